"""Replies as tables, through a cache that a bad reply never enters."""

import hashlib
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import pandas as pd

from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.files import write_bytes, write_json
from previsio.sources.http import Limits, download
from previsio.sources.settings import Services

Parser = Callable[[bytes], pd.DataFrame]
_FORMAT, _COST_PER_MINUTE, _LEAST_KEPT = 1, 500, 0.9


class Client:
    def __init__(self, services: Services, cache: Path) -> None:
        self.services, self._cache = services, cache / f"v{_FORMAT}"
        self._limits = Limits(
            services.max_megabytes * 10**6,
            services.timeout_seconds,
            services.retries,
            services.backoff_seconds,
        )
        self._requests: list[dict[str, str | int]] = []
        self._spent: list[tuple[float, float]] = []

    def table(
        self,
        label: str,
        url: str,
        query: Mapping[str, object],
        parse: Parser,
        version: Callable[[pd.DataFrame], str] | str = "",
        cost: float = 1,
        announced_bytes: int = 0,
        headers: Mapping[str, str] | None = None,
    ) -> pd.DataFrame:
        """The reply as `parse` reads it.

        A cached reply is used without asking if it was stored under this `version`, or, where that
        is a function of the table, under any. Without one it only stands in when asking fails.
        """
        url += f"?{urlencode(query)}" if query else ""
        path = self._cache / hashlib.sha256(url.encode()).hexdigest()
        stored, body, cached = self._read(path, parse)
        if cached is not None and stored and (callable(version) or stored == version):
            return self._noted(label, url, body, cached, "current")
        try:
            self._respect_quota(cost)
            fresh = download(url, label, self._limits, headers)
            table = _parsed(fresh, parse)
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
                raise PrevisioError(f"{label}: {error}\n  from: {url}") from error
            warn(f"{label}: {error} The copy from an earlier run is used.")
            return self._noted(label, url, body, cached, "stale")
        tag = version(table) if callable(version) else version
        write_bytes(f"{hashlib.sha256(fresh).hexdigest()} {tag}\n".encode() + fresh, path)
        print(f"{label}: fetched {len(table):,} rows")
        return self._noted(label, url, fresh, table, "current")

    def write_manifest(self, folder: Path) -> None:
        write_json({"requests": self._requests}, folder / "requests.json", _FORMAT)

    def _read(self, path: Path, parse: Parser) -> tuple[str, bytes, pd.DataFrame | None]:
        """A damaged entry counts as none."""
        with suppress(FileNotFoundError, PrevisioError):
            head, _, body = path.read_bytes().partition(b"\n")
            checksum, _, version = head.decode(errors="replace").partition(" ")
            if checksum == hashlib.sha256(body).hexdigest():
                return version, body, _parsed(body, parse)
        return "", b"", None

    def _noted(
        self, label: str, url: str, body: bytes, table: pd.DataFrame, state: str
    ) -> pd.DataFrame:
        checksum = hashlib.sha256(body).hexdigest()
        self._requests.append(
            {"what": label, "url": url, "sha256": checksum, "rows": len(table), "state": state}
        )
        return table

    def _respect_quota(self, cost: float) -> None:
        """Stay under Open-Meteo's 600 calls a minute, the strictest limit that is published."""
        self._spent = [(when, spent) for when, spent in self._spent if when > time.monotonic() - 60]
        if self._spent and sum(spent for _, spent in self._spent) + cost > _COST_PER_MINUTE:
            print("Waiting a minute, to keep within the service's quota.", flush=True)
            time.sleep(60)
        self._spent.append((time.monotonic(), cost))


def _parsed(body: bytes, parse: Parser) -> pd.DataFrame:
    if body.lstrip()[:1] == b"<":
        raise PrevisioError("the reply is a web page, probably a captcha, and not data.")
    if not body.strip():
        raise PrevisioError("the reply is empty. Try later.")
    try:
        return parse(body)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise PrevisioError(
            f"the reply is not in the expected form ({type(error).__name__}: {str(error)[:80]}). "
            "Try later, and check the address under services in params.yaml."
        ) from error
