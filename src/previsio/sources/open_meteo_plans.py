"""Which Open-Meteo server gets a request: the free one, the paid one, or the user's own.

Open-Meteo's free quota, the strictest that any of the services publishes.
"""

import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import write_text
from previsio.runtime.progress import inform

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


#: Calls, a little under the 600, 5,000 and 10,000 that it allows.
_A_MINUTE, _AN_HOUR, _A_DAY = 500, 4500, 9000


class Quota:
    """What has been spent is kept in a file, so that one run knows of those before it."""

    def __init__(self, ledger: Path) -> None:
        self._ledger = ledger

    def spend(self, cost: float) -> None:
        spent = self._read()

        def would_pass(limit: int, seconds: int) -> bool:
            recent = [amount for when, amount in spent if when > time.time() - seconds]
            return bool(recent) and sum(recent) + cost > limit

        for limit, seconds, later in ((_A_DAY, 86_400, "tomorrow"), (_AN_HOUR, 3600, "in an hour")):
            if would_pass(limit, seconds):
                raise PrevisioError(
                    f"this would pass the free quota. What was fetched is kept: run again {later}."
                )
        if would_pass(_A_MINUTE, 60):
            inform("Waiting a minute, to keep within the service's quota.")
            time.sleep(60)
        lines = [f"{when:.0f} {amount:.2f}\n" for when, amount in [*spent, (time.time(), cost)]]
        write_text("".join(lines), self._ledger)

    def _read(self) -> list[tuple[float, float]]:
        with suppress(FileNotFoundError, ValueError):
            lines = map(str.split, self._ledger.read_text(encoding="utf-8").splitlines())
            spent = [(float(when), float(amount)) for when, amount in lines]
            return [(when, amount) for when, amount in spent if when > time.time() - 86_400]
        return []
