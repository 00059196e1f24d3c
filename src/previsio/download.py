"""Pinned files: taken from a mirror or their public address, and kept only if the checksum fits."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import requests

from previsio.errors import DataUnavailableError, PrevisioError
from previsio.files import atomic, sha256
from previsio.progress import progress

_CONNECT_SECONDS, _READ_SECONDS = 5, 30
_CHUNK_BYTES = 1 << 16


@dataclass(frozen=True)
class PinnedFile:
    name: str
    url: str
    bytes: int
    sha256: str
    credit: str


def find_mirror(default: Path) -> Path | None:
    """`$PREVISIO_MIRROR`, else `default` where it exists."""
    if chosen := os.environ.get("PREVISIO_MIRROR"):
        return Path(chosen).expanduser()
    return default if default.is_dir() else None


def fetch(files: Sequence[PinnedFile], folder: Path, mirror: Path | None) -> None:
    """Put verified copies of `files` in `folder`."""
    for file in files:
        with atomic(folder / file.name) as draft:
            if mirror and (mirror / file.name).is_file():
                origin, fix = str(mirror / file.name), f"Replace it with a copy from {file.url}"
                shutil.copyfile(origin, draft)
            else:
                origin, fix = file.url, "Run again, or put a good copy in $PREVISIO_MIRROR."
                _download(file, draft, mirror)
            if (found := sha256(draft)) != file.sha256:
                raise PrevisioError(
                    f"{file.name} fails its checksum, so it is truncated or altered.\n"
                    f"  from:     {origin}\n"
                    f"  expected: {file.bytes} bytes, sha256 {file.sha256}\n"
                    f"  found:    {draft.stat().st_size} bytes, sha256 {found}\n"
                    f"Nothing was kept. {fix}"
                )
        print(f"{file.name}: verified, from {origin}")


def require_reachable(files: Sequence[PinnedFile], folder: Path, mirror: Path | None) -> None:
    """Raise unless each file is already in `folder`, is in the mirror, or can be downloaded."""
    for file in files:
        if not any(place and (place / file.name).is_file() for place in (folder, mirror)):
            with _request(file, mirror):
                pass


def _download(file: PinnedFile, target: Path, mirror: Path | None) -> None:
    with _request(file, mirror) as response, target.open("wb") as output:
        chunks = response.iter_content(_CHUNK_BYTES)
        try:
            for chunk in progress(chunks, file.name, -(-file.bytes // _CHUNK_BYTES)):
                output.write(chunk)
                if output.tell() > file.bytes:
                    break
        except requests.RequestException:
            return  # The checksum reports a cut connection, with the size that did arrive.


@contextmanager
def _request(file: PinnedFile, mirror: Path | None) -> Iterator[requests.Response]:
    if os.environ.get("PREVISIO_OFFLINE", "") not in ("", "0"):
        raise _unavailable(file, mirror, "PREVISIO_OFFLINE forbids the network")
    try:
        response = requests.get(file.url, stream=True, timeout=(_CONNECT_SECONDS, _READ_SECONDS))
    except requests.RequestException as error:
        reason = f"its address cannot be reached ({type(error).__name__})"
        raise _unavailable(file, mirror, reason) from error
    with response:
        if not response.ok:
            raise _unavailable(file, mirror, f"its address answers HTTP {response.status_code}")
        yield response


def _unavailable(file: PinnedFile, mirror: Path | None, reason: str) -> DataUnavailableError:
    looked = f"it is not in the mirror {mirror}" if mirror else "no mirror is set"
    return DataUnavailableError(
        f"The real data is out of reach. {file.name} is needed, but {looked} and {reason}.\n"
        f"To supply it, download {file.url}\n"
        f"and save it as {file.name} in a folder, then set PREVISIO_MIRROR to that folder.\n"
        "`make demo` runs the same stages on generated data."
    )
