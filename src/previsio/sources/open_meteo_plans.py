"""Open-Meteo's plans: which server gets a request, and keeping within the free quota."""

import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import write_text
from previsio.runtime.progress import print_status

_KEY_VARIABLE = "PREVISIO_OPEN_METEO_KEY"
PLAN_NEEDED = (
    f"Check {_KEY_VARIABLE}. Open-Meteo's archive and past forecasts need its Professional plan (5 "
    "million calls a month), or a larger one."
)
_FREE_HOST = re.compile(r"(?!customer-)([\w-]+\.open-meteo\.com)")
#: A little under the 600, 5,000 and 10,000 that the free plan allows.
_CALLS_A_MINUTE = 500
_CALLS_AN_HOUR = 4500
_CALLS_A_DAY = 9000
_DAY_SECONDS = 86_400


class Route(NamedTuple):
    """The address and headers of a request, and whether it counts against the free quota."""

    url: str
    headers: dict[str, str]
    has_quota: bool


def choose_route(url: str) -> Route:
    """Route a request: with a key, Open-Meteo's free host is replaced by its paid one.

    A user's own server keeps its address. The key goes in a header, as addresses are shown.
    """
    is_free_host = bool(_FREE_HOST.fullmatch(urlsplit(url).netloc))
    key = os.environ.get(_KEY_VARIABLE, "").strip()
    if not key:
        return Route(url, {}, has_quota=is_free_host)
    if is_free_host:
        url = url.replace("://", "://customer-", 1)
    return Route(url, {"X-Api-Key": key}, has_quota=False)


class Quota:
    """The free quota. Calls are recorded in the file `ledger`, so a run knows of those before."""

    def __init__(self, ledger: Path) -> None:
        self._ledger = ledger

    def spend(self, cost: float) -> None:
        """Count a request as `cost` calls against a web service's free quota, before it is sent.

        Sleep for a minute if it would pass the minute's limit, and raise a PrevisioError if it
        would pass the hour's or the day's. The calls are kept in a file, so later runs know of
        them.
        """
        entries = self._read_last_day()

        def would_exceed(limit: int, seconds: int) -> bool:
            """Tell whether the last `seconds` had calls, and `cost` takes them over `limit`."""
            recent_calls = [calls for when, calls in entries if when > time.time() - seconds]
            return bool(recent_calls) and sum(recent_calls) + cost > limit

        for limit, seconds, when_to_retry in (
            (_CALLS_A_DAY, _DAY_SECONDS, "tomorrow"),
            (_CALLS_AN_HOUR, 3600, "in an hour"),
        ):
            if would_exceed(limit, seconds):
                raise PrevisioError(
                    "this would pass the free quota. What was fetched is kept: run again "
                    f"{when_to_retry}."
                )
        if would_exceed(_CALLS_A_MINUTE, 60):
            print_status("Waiting a minute, to keep within the service's quota.")
            time.sleep(60)
        entries.append((time.time(), cost))
        write_text("".join(f"{when:.0f} {calls:.2f}\n" for when, calls in entries), self._ledger)

    def _read_last_day(self) -> list[tuple[float, float]]:
        """Return (Unix time, calls that it counted as) for each request of the last 24 hours.

        They are read from the file that tracks the quota. A missing or damaged file gives [].
        """
        with suppress(FileNotFoundError, ValueError):
            lines = map(str.split, self._ledger.read_text(encoding="utf-8").splitlines())
            entries = [(float(when), float(calls)) for when, calls in lines]
            return [(when, calls) for when, calls in entries if when > time.time() - _DAY_SECONDS]
        return []
