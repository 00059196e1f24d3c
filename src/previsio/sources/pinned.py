"""Pinned files: taken from a mirror or their public address, and kept only if the checksum fits."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from previsio.runtime.errors import DataUnavailableError, PrevisioError
from previsio.runtime.files import atomic, sha256
from previsio.sources.http import Limits, RequestError, download


@dataclass(frozen=True)
class PinnedFile:
    name: str
    url: str
    bytes: int
    sha256: str
    credit: str
    #: Whether it is needed with `source: live` too.
    also_live: bool = False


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
                draft.write_bytes(_download(file, mirror))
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
            _download(file, mirror)
            return  # One download shows that the network is there.


def _download(file: PinnedFile, mirror: Path | None) -> bytes:
    try:
        return download(file.url, file.name, Limits(2 * file.bytes, accept_cut=True))
    except RequestError as error:
        raise _unavailable(file, mirror, str(error).partition(". ")[0].rstrip(".")) from error


def _unavailable(file: PinnedFile, mirror: Path | None, reason: str) -> DataUnavailableError:
    looked = f"it is not in the mirror {mirror}" if mirror else "no mirror is set"
    return DataUnavailableError(
        f"The real data is out of reach. {file.name} is needed, but {looked} and {reason}.\n"
        f"To supply it, download {file.url}\n"
        f"and save it as {file.name} in a folder, then set PREVISIO_MIRROR to that folder.\n"
        "`make demo` runs the same stages on generated data."
    )
