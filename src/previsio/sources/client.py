"""A service's replies as tables, through a cache on disk that a bad reply never enters.

A cache file has a line with the reply's SHA-256 checksum and its version, and then the reply.
"""

import hashlib
import os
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
from previsio.runtime.progress import print_status
from previsio.sources.http import ForbiddenError, Limits, UnreachableError, download
from previsio.sources.open_meteo_plans import PLAN_NEEDED, Quota, Route, choose_route
from previsio.sources.settings import WeatherServices

S = TypeVar("S", bound=WeatherServices, covariant=True)
Parser = Callable[[bytes], pd.DataFrame]

#: The version of the cache's and the manifest's format.
_FORMAT = 1
#: A reply with under this share of its announced bytes, or of the last one's rows, is cut short.
_LEAST_COMPLETE = 0.9
#: No temperature in °C is this low, and no other measure is negative.
_LOW_FILL_VALUE = -99
_HIGH_FILL_VALUE = 1e6
_NINES = (999.9, 9999, 9999.9, 99999)


class NoValuesError(PrevisioError):
    """A reply that is in the right form, but blank."""


class Client(Generic[S]):
    """Cached access to the publishers' services, with a record of every request."""

    def __init__(self, services: S, cache: Path, waits_for_network: bool = True) -> None:
        """Set up a client of web services that keeps their replies in the folder `cache`.

        `services` has their addresses, and the limits on a request's size, time and retries.
        Without `waits_for_network`, having no connection is not retried.
        """
        self.services = services
        self._cache = cache / f"v{_FORMAT}"
        self._limits = Limits(
            max_bytes=services.max_megabytes * 10**6,
            timeout_seconds=services.timeout_seconds,
            retries=services.retries,
            backoff_seconds=services.backoff_seconds,
            waits_for_network=waits_for_network,
        )
        self._requests: list[dict[str, str | int]] = []
        self._quota = Quota(self._cache / "quota.txt")
        #: By host, why it could not be reached.
        self._unreachable: dict[str, UnreachableError] = {}

    @property
    def used_stale_replies(self) -> bool:
        """Whether a cached reply has stood in for a request that failed."""
        return any(request["state"] == "stale" for request in self._requests)

    def fetch_table(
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
        """Return the reply to a GET request as a table, from the cache or else from the service.

        If the request fails, any valid cached reply stands in for it, with a warning.

        Parameters
        ----------
        label
            What is asked for, in messages and in the manifest.
        url, query, headers
            The request. Headers are never stored or shown.
        parse
            Turns the reply's bytes into a table.
        version
            A tag, or a function of the table that gives one. A reply that was cached under the
            same tag is used without asking. With an empty tag, the service is always asked.
        cost
            How many calls of Open-Meteo's quota the request counts as; 0 for other services.
        announced_bytes
            The size that a catalogue gives for the reply, if any.
        path
            Where to cache the reply, in place of `locate_in_cache`.
        needs
            The columns that must each have a value.
        """
        path = path or self.locate_in_cache(url, query)
        url = _build_url(url, query)
        parse_checked = partial(_parse_and_check, parse, needs)
        compute_version = version if callable(version) else lambda _: version
        cached_version, cached_body, cached = _read_cache_file(path, parse_checked)
        if cached is not None and cached_version and cached_version == compute_version(cached):
            self._record_request(label, url, cached_body, table=cached, state="current")
            return cached
        try:
            body = self._download(url, label, cost, headers)
            table = parse_checked(body)
            if len(body) < _LEAST_COMPLETE * announced_bytes:
                raise PrevisioError(
                    f"only {len(body):,} of its {announced_bytes:,} bytes came. Run again."
                )
            if cached is not None and len(table) < _LEAST_COMPLETE * len(cached):
                raise PrevisioError(
                    f"the reply has {len(table):,} rows, and the last had {len(cached):,}. If the "
                    f"publisher did withdraw them, delete {path}."
                )
        except PrevisioError as error:
            if cached is None:
                error_type = NoValuesError if isinstance(error, NoValuesError) else PrevisioError
                raise error_type(f"{label}: {error}\n  from: {url}") from error
            warn(f"{label}: {error} The copy from an earlier run is used.")
            self._record_request(label, url, cached_body, table=cached, state="stale")
            return cached
        header = f"{hashlib.sha256(body).hexdigest()} {compute_version(table)}\n"
        write_bytes(header.encode() + body, path)
        print_status(f"{label}: fetched {len(table):,} rows")
        self._record_request(label, url, body, table, state="current")
        return table

    def locate_in_cache(self, url: str, query: Mapping[str, object]) -> Path:
        """Return the path in the cache for a request's reply, named by a hash of its address."""
        return self._cache / hashlib.sha256(_build_url(url, query).encode()).hexdigest()

    def write_manifest(self, folder: Path) -> None:
        """Write `requests.json` in `folder`: each request's address, checksum, rows and state."""
        write_json({"requests": self._requests}, folder / "requests.json", _FORMAT)

    def _download(
        self, url: str, label: str, cost: float, headers: Mapping[str, str] | None
    ) -> bytes:
        """Return the body of a GET request. A host that has proved unreachable is not tried again.

        `cost` is how many of Open-Meteo's calls the request counts as, and 0 for any other service.
        A request with a cost to Open-Meteo's free host goes to the paid one if the user has a key,
        and else spends the free quota. `label` names it in the progress.
        """
        host = urlsplit(url).netloc
        if host in self._unreachable:
            raise self._unreachable[host]
        route = choose_route(url) if cost else Route(url, dict(headers or {}), has_quota=False)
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

    def _record_request(
        self, label: str, url: str, body: bytes, table: pd.DataFrame, state: str
    ) -> None:
        """Remember a request for `requests.json`: its address, and its reply's checksum and rows.

        `body` is the reply, and `table` what was parsed from it. `state` is "current", or "stale"
        if a cached reply stood in for a request that failed.
        """
        checksum = hashlib.sha256(body).hexdigest()
        self._requests.append(
            {"what": label, "url": url, "sha256": checksum, "rows": len(table), "state": state}
        )


def find_user_cache() -> Path:
    """Return the folder of the user's downloads: `$PREVISIO_CACHE`, else `~/.cache/previsio`."""
    user_caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("PREVISIO_CACHE") or user_caches / "previsio")


def flag_fill_values(values: pd.Series) -> pd.Series:
    """Flag the numbers that a weather service writes where it has no reading, such as -999."""
    is_nines = values.isin(_NINES)
    # The sun may give 999.9 W/m², so nines count only where they stand far out.
    is_plausible = values <= 2 * values[~is_nines].max()
    return (values <= _LOW_FILL_VALUE) | (is_nines & ~is_plausible) | (values >= _HIGH_FILL_VALUE)


def _build_url(url: str, query: Mapping[str, object]) -> str:
    return f"{url}?{urlencode(query)}" if query else url


def _read_cache_file(path: Path, parse: Parser) -> tuple[str, bytes, pd.DataFrame | None]:
    """Return a cached reply's version tag, its bytes, and the table that `parse` makes of them.

    A file that is missing, fails its checksum or cannot be parsed gives `("", b"", None)`.
    """
    with suppress(FileNotFoundError, PrevisioError):
        header, _, body = path.read_bytes().partition(b"\n")
        checksum, _, version = header.decode(errors="replace").partition(" ")
        if checksum == hashlib.sha256(body).hexdigest():
            return version, body, parse(body)
    return "", b"", None


def _parse_and_check(parse: Parser, needs: Sequence[str], body: bytes) -> pd.DataFrame:
    """Return the table that `parse` makes of a web service's reply `body`, if it is usable.

    Raise a PrevisioError if the reply is empty, a web page or malformed, or if a column that is
    named in `needs` is absent or has no value.
    """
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
