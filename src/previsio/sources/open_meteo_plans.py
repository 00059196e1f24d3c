"""Which Open-Meteo server gets a request: the free one, the paid one, or the user's own."""

import os
import re
from typing import NamedTuple
from urllib.parse import urlsplit

_KEY = "PREVISIO_OPEN_METEO_KEY"
PLAN_NEEDED = (
    f"Check {_KEY}. Open-Meteo's archive and past forecasts need its Professional plan (5 "
    "million calls a month), or a larger one."
)
_FREE_HOST = re.compile(r"(?!customer-)([\w-]+\.open-meteo\.com)")


class Route(NamedTuple):
    url: str
    headers: dict[str, str]
    has_quota: bool


def route_of(url: str) -> Route:
    """The key goes in a header, as addresses are shown and stored."""
    is_free, key = (
        bool(_FREE_HOST.fullmatch(urlsplit(url).netloc)),
        os.environ.get(_KEY, "").strip(),
    )
    if not key:
        return Route(url, {}, is_free)
    return Route(url.replace("://", "://customer-", int(is_free)), {"X-Api-Key": key}, False)
