"""Pinned files: taken from a mirror or their public address, and kept only if the checksum fits."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from previsio.runtime.errors import DataUnavailableError, PrevisioError
from previsio.runtime.files import hash_sha256, write_bytes
from previsio.sources.http import Limits, RequestError, download

#: Where a project keeps each file that it has downloaded, named by its checksum.
DOWNLOADS = Path("data/cache/downloads")
#: With waits that double from 2 s, these outlast a minute in which the host is busy.
_RETRIES = 5


@dataclass(frozen=True)
class PinnedFile:
    """A public file of real data, with its size and checksum, so that it can never change."""

    name: str
    url: str
    bytes: int
    sha256: str
    credit: str
    #: Whether it is needed with `source: live` too.
    also_live: bool = False


def find_mirror(default: Path) -> Path | None:
    """Return the folder of local copies: `$PREVISIO_MIRROR`, else `default` if it exists."""
    if chosen := os.environ.get("PREVISIO_MIRROR"):
        return Path(chosen).expanduser()
    return default if default.is_dir() else None


def fetch(files: Sequence[PinnedFile], folder: Path, mirror: Path | None, downloads: Path) -> None:
    """Put a copy of each of `files` in `folder`, once it has passed its SHA-256 checksum.

    A file comes from the local folder `mirror` if it is there, else from the cache `downloads`,
    else from its URL, and is then cached. A wrong checksum raises a PrevisioError, and a failed
    download a DataUnavailableError.
    """
    for file in files:
        if mirror and (mirror / file.name).is_file():
            origin = str(mirror / file.name)
            content = Path(origin).read_bytes()
            _require_checksum(content, file, origin, fix=f"Replace it with a copy from {file.url}")
        else:
            origin = file.url
            content = _download_verified(file, mirror, downloads)
        write_bytes(content, folder / file.name)
        print(f"{file.name}: verified, from {origin}")


def require_reachable(
    files: Sequence[PinnedFile], folder: Path, mirror: Path | None, downloads: Path
) -> None:
    """Check that all `files` can be had, by downloading those in neither `folder` nor `mirror`.

    They go to the cache `downloads`, and not to `folder`. A failed download raises a
    DataUnavailableError.
    """
    for file in files:
        if not any(place and (place / file.name).is_file() for place in (folder, mirror)):
            _download_verified(file, mirror, downloads)


def _download_verified(file: PinnedFile, mirror: Path | None, downloads: Path) -> bytes:
    """Return a file's content from `downloads`, or else download it, check it and keep it there.

    `mirror` is only named in the error, if the download fails.
    """
    cached = downloads / file.sha256
    if cached.is_file() and hash_sha256(cached) == file.sha256:
        return cached.read_bytes()
    # A cut or overlong reply is accepted here, as the checksum then refuses it with its size.
    limits = Limits(2 * file.bytes, retries=_RETRIES, accept_cut=True, waits_for_network=False)
    try:
        content = download(file.url, file.name, limits)
    except RequestError as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        raise _make_unavailable_error(file, mirror, cause) from error
    _require_checksum(
        content, file, origin=file.url, fix="Run again, or put a good copy in $PREVISIO_MIRROR."
    )
    write_bytes(content, cached)
    return content


def _require_checksum(content: bytes, file: PinnedFile, origin: str, fix: str) -> None:
    """Raise unless `content` has the pinned checksum. `origin` and `fix` go in the message."""
    checksum = hashlib.sha256(content).hexdigest()
    if checksum != file.sha256:
        raise PrevisioError(
            f"{file.name} fails its checksum, so it is truncated or altered.\n"
            f"  from:     {origin}\n"
            f"  expected: {file.bytes} bytes, sha256 {file.sha256}\n"
            f"  found:    {len(content)} bytes, sha256 {checksum}\n"
            f"Nothing was kept. {fix}"
        )


def _make_unavailable_error(
    file: PinnedFile, mirror: Path | None, reason: str
) -> DataUnavailableError:
    """Build the error that says how to supply `file` by hand, after a failure for `reason`."""
    mirror_state = f"it is not in the mirror {mirror}" if mirror else "no mirror is set"
    return DataUnavailableError(
        f"The real data is out of reach. {file.name} is needed, but {mirror_state} and "
        f"{reason}.\n"
        f"To supply it, download {file.url}\n"
        f"and save it as {file.name} in a folder, then set PREVISIO_MIRROR to that folder.\n"
        "`make demo` runs the same stages on generated data."
    )
