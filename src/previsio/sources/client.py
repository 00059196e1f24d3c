"""Replies as tables, through a cache that a bad reply never enters.

Numbers that a weather service writes where it has no reading.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar
from urllib.parse import urlencode, urlsplit

import pandas as pd

from previsio.runtime.environment import is_offline
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.files import write_bytes, write_json
from previsio.runtime.progress import inform
from previsio.sources.http import ForbiddenError, Limits, UnreachableError, download
from previsio.sources.open_meteo_plans import PLAN_NEEDED, Quota, Route, route_of
from previsio.sources.settings import WeatherServices

S = TypeVar("S", bound=WeatherServices, covariant=True)
Parser = Callable[[bytes], pd.DataFrame]
_FORMAT, _LEAST_KEPT = 1, 0.9


class NoValuesError(PrevisioError):
    """The reply is in the right form, and blank."""


class Client(Generic[S]):
    def __init__(self, services: S, cache: Path, waits_for_network: bool = True) -> None:
        self.services, self._cache = services, cache / f"v{_FORMAT}"
        self._limits = Limits(
            services.max_megabytes * 10**6,
            services.timeout_seconds,
            services.retries,
            services.backoff_seconds,
            waits_for_network=waits_for_network,
        )
        self._requests: list[dict[str, str | int]] = []
        self._quota = Quota(self._cache / "quota.txt")
        #: By host, why it could not be reached.
        self._unreachable: dict[str, UnreachableError] = {}

    @property
    def used_stale_replies(self) -> bool:
        return any(request["state"] == "stale" for request in self._requests)

    def place_of(self, url: str, query: Mapping[str, object]) -> Path:
        """Where in the cache a request's reply is kept."""
        return self._cache / hashlib.sha256(_address(url, query).encode()).hexdigest()

    def table(
        self,
        label: str,
        url: str,
        query: Mapping[str, object],
        parse: Parser,
        version: Callable[[pd.DataFrame], str] | str = "",
        cost: float = 0,
        announced_bytes: int = 0,
        headers: Mapping[str, str] | None = None,
        path: Path | None = None,
        needs: Sequence[str] = (),
    ) -> pd.DataFrame:
        """The reply as `parse` reads it. It must have a value in each column that it `needs`.

        A cached reply is checked as a new one is. It is used without asking if it was stored under
        this `version`, which may depend on the table. Otherwise it stands in when asking fails.
        `cost` is in calls of Open-Meteo's quota, and `path` is another place to keep the reply.
        """
        url, path = _address(url, query), path or self.place_of(url, query)
        checked = partial(_checked, parse, needs)
        version_of = version if callable(version) else lambda _: version
        stored, body, cached = self._read(path, checked)
        if cached is not None and stored and stored == version_of(cached):
            return self._noted(label, url, body, cached, "current")
        try:
            fresh = self._download(url, label, cost, headers)
            table = checked(fresh)
            if len(fresh) < _LEAST_KEPT * announced_bytes:
                raise PrevisioError(
                    f"only {len(fresh):,} of its {announced_bytes:,} bytes came. Run again."
                )
            if cached is not None and len(table) < _LEAST_KEPT * len(cached):
                raise PrevisioError(
                    f"the reply has {len(table):,} rows, and the last had {len(cached):,}. If the "
                    f"publisher did withdraw them, delete {path}."
                )
        except PrevisioError as error:
            if cached is None:
                kind = NoValuesError if isinstance(error, NoValuesError) else PrevisioError
                raise kind(f"{label}: {error}\n  from: {url}") from error
            warn(f"{label}: {error} The copy from an earlier run is used.")
            return self._noted(label, url, body, cached, "stale")
        tag = version_of(table)
        write_bytes(f"{hashlib.sha256(fresh).hexdigest()} {tag}\n".encode() + fresh, path)
        inform(f"{label}: fetched {len(table):,} rows")
        return self._noted(label, url, fresh, table, "current")

    def write_manifest(self, folder: Path) -> None:
        write_json({"requests": self._requests}, folder / "requests.json", _FORMAT)

    def _download(
        self, url: str, label: str, cost: float, headers: Mapping[str, str] | None
    ) -> bytes:
        host = urlsplit(url).netloc
        if host in self._unreachable:
            raise self._unreachable[host]
        route = route_of(url) if cost else Route(url, dict(headers or {}), has_quota=False)
        if route.has_quota and not is_offline():
            self._quota.spend(cost)
        try:
            return download(route.url, label, self._limits, route.headers)
        except UnreachableError as error:
            self._unreachable[host] = error
            raise
        except ForbiddenError as error:
            if cost and route.headers:
                raise ForbiddenError(error.cause, PLAN_NEEDED) from error
            raise

    def _read(self, path: Path, parse: Parser) -> tuple[str, bytes, pd.DataFrame | None]:
        """A damaged entry counts as none."""
        with suppress(FileNotFoundError, PrevisioError):
            head, _, body = path.read_bytes().partition(b"\n")
            checksum, _, version = head.decode(errors="replace").partition(" ")
            if checksum == hashlib.sha256(body).hexdigest():
                return version, body, parse(body)
        return "", b"", None

    def _noted(
        self, label: str, url: str, body: bytes, table: pd.DataFrame, state: str
    ) -> pd.DataFrame:
        checksum = hashlib.sha256(body).hexdigest()
        self._requests.append(
            {"what": label, "url": url, "sha256": checksum, "rows": len(table), "state": state}
        )
        return table


def _address(url: str, query: Mapping[str, object]) -> str:
    return f"{url}?{urlencode(query)}" if query else url


def _checked(parse: Parser, needs: Sequence[str], body: bytes) -> pd.DataFrame:
    if body.lstrip()[:1] == b"<":
        raise PrevisioError("the reply is a web page, probably a captcha, and not data.")
    if not body.strip():
        raise PrevisioError("the reply is empty. Try later.")
    try:
        table = parse(body)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise PrevisioError(
            f"the reply is not in the expected form ({type(error).__name__}: {str(error)[:80]}). "
            "Try later, and check the service's address."
        ) from error
    if absent := [name for name in needs if name not in table]:
        raise PrevisioError(f"the reply lacks {', '.join(absent)}. Try later.")
    if blank := [name for name in needs if table[name].isna().all()]:
        raise NoValuesError(f"the reply has no value of {', '.join(blank)}. Try later.")
    return table


#: No temperature in °C is lower, and no other measure is negative.
_LEAST = -99
_NINES, _HUGE = (999.9, 9999, 9999.9, 99999), 1e6


def are_fill_values(values: pd.Series) -> pd.Series:
    # The sun may give 999.9 W/m², so nines count only where they stand far out.
    are_nines = values.isin(_NINES) & ~(values <= 2 * values[~values.isin(_NINES)].max())
    return (values <= _LEAST) | are_nines | (values >= _HUGE)
