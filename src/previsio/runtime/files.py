"""Atomic writes and checked reads.

A claim on a place, so that two runs never work in it at once.
"""

import errno
import glob
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import pandas as pd

from previsio.runtime.errors import MachineError, PrevisioError

_REPAIR = "Delete it, then run `python stages/repair.py` and `dvc repro`."
_RESTORE = "Make it again, or restore a copy."
_STAGE_OUTPUTS = {"data", "models", "metrics"}
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FORMULA = r"^(\s*[=+@-]|[\t\r])"
_DRAFT = re.compile(r"\.([^/\\]+)\.\d+\.partial")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a draft path, for a file or a folder, that replaces `path` only on success.

    A file keeps its permissions, and a link stays a link.
    """
    # A link into DVC's cache is the exception: writing through it would damage the cache.
    if path.is_symlink() and ".dvc" not in (linked := Path(os.path.realpath(path))).parts:
        path = linked
    draft, old = (path.with_name(f".{path.name}.{os.getpid()}.{end}") for end in ("partial", "old"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        recover(path)
        _remove_abandoned_drafts(path)
        _clear_up(draft, path)  # A killed process may have had this one's number.
        _clear_up(old, path)
        if path.is_file():
            draft.touch(0o600)
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:  # Or a power cut could keep the name and not the bytes.
                os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        if path.is_dir():
            path.replace(old)
        draft.replace(path)
    except OSError as error:
        if error.errno not in _FULL:
            raise
        final = _DRAFT.sub(r"\1", str(path))
        raise MachineError(
            f"{final} cannot be written: {os.strerror(error.errno)}. Free some disk space and run "
            "again. Nothing was left half-written."
        ) from error
    finally:
        _clear_up(old, path)
        _clear_up(draft, path)


def recover(path: Path) -> None:
    """Finish a replacement of the folder `path` that was killed between its two renames.

    The earlier folder is moved aside only once the draft is whole, so the draft takes its place.
    """
    path = Path(os.path.realpath(path))
    for old in () if path.exists() else path.parent.glob(f".{glob.escape(path.name)}.*.old"):
        if old.name[len(path.name) + 2 : -len(".old")].isdecimal() and not path.exists():
            draft = old.with_suffix(".partial")
            (draft if draft.is_dir() else old).replace(path)
            _clear_up(old, path)


def require_writable(path: Path) -> None:
    """Trying is the only sure test: permissions say nothing of a disk that is read-only."""
    try:
        folder = next(own for own in Path(os.path.realpath(path)).parents if own.exists())
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise PrevisioError(
            f"{path} cannot be written: {error.strerror}. Choose another folder."
        ) from error


def _remove_abandoned_drafts(path: Path) -> None:
    """A killed process cannot tidy up after itself."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*"):
        found = re.fullmatch(r"(\d+)\.(partial|old)", draft.name[len(path.name) + 2 :])
        if found and not _is_running(int(found[1])):
            _clear_up(draft, path)


def _is_running(pid: int) -> bool:
    """A killed process stays listed until it is reaped, which in a container may be never."""
    import psutil  # Here, so that a model logged to MLflow loads without it.

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.AccessDenied)


def _clear_up(leftover: Path, path: Path) -> None:
    """An old folder that nothing has replaced goes back to its place."""
    with suppress(OSError):
        if leftover.suffix == ".old" and not path.exists():
            leftover.replace(path)
        elif leftover.is_dir():
            shutil.rmtree(leftover)
        else:
            leftover.unlink()


def digest(path: Path, algorithm: str) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, algorithm).hexdigest()


def sha256(path: Path) -> str:
    return digest(path, "sha256")


def tree_checksum(path: Path) -> str:
    """Of a file, or of the names and contents of a folder's files, without Python's caches."""
    if not path.is_dir():
        return sha256(path)
    files = [file for file in path.rglob("*") if file.is_file() and "__pycache__" not in file.parts]
    lines = sorted(f"{file.relative_to(path).as_posix()} {sha256(file)}" for file in files)
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def write_text(text: str, path: Path) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_bytes(content: bytes | bytearray, path: Path) -> None:
    with atomic(path) as draft:
        draft.write_bytes(content)


def write_zip(members: Mapping[str, bytes], path: Path) -> None:
    """Without dates, so that the same members give the same bytes."""
    with atomic(path) as draft, ZipFile(draft, "w") as archive:
        for name, content in members.items():
            archive.writestr(ZipInfo(name), content, ZIP_DEFLATED)


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as draft:
        table.to_parquet(draft, index=False, compression="zstd", write_page_checksum=True)


def write_csv(table: pd.DataFrame, path: Path, decimals: int | None = 4) -> None:
    """Write a table, rounded so that the last bits of a float never show in a diff.

    `decimals` None keeps ten significant digits. Text that a spreadsheet would run as a formula
    gets an apostrophe before it.
    """
    shown = table.copy()
    floats = table.select_dtypes(["float32", "float64"]).columns
    if decimals is not None:
        shown[floats] = table[floats].astype(float).round(decimals) + 0.0  # Turns -0.0 to 0.0.
    for name in table.select_dtypes(["str", "object"]).columns:
        shown[name] = table[name].astype(str).str.replace(_FORMULA, r"'\1", regex=True)
    shown.columns = shown.columns.astype(str).str.replace(_FORMULA, r"'\1", regex=True)
    digits = "%.10g" if decimals is None else None
    write_text(shown.to_csv(index=False, lineterminator="\n", float_format=digits), path)


def write_json(content: dict[str, Any], path: Path, version: int) -> None:
    write_text(json.dumps({"format": version, **content}, indent=1) + "\n", path)


@contextmanager
def reading(path: Path) -> Iterator[Path]:
    """Explain a stored file that is missing or damaged."""
    if not path.exists():
        fix = "Run `dvc repro` to rebuild it." if _is_in_a_pipeline(path) else _RESTORE
        raise PrevisioError(f"{path} is missing. {fix}")
    try:
        yield path
    except (PermissionError, PrevisioError):
        raise
    except Exception as error:  # Each format's library has errors of its own.
        reason = str(error).strip().partition("\n")[0][:200]
        fix = _REPAIR if _is_in_a_pipeline(path) else _RESTORE
        raise PrevisioError(f"{path} is damaged ({reason}). {fix}") from error


def _is_in_a_pipeline(path: Path) -> bool:
    return Path("dvc.yaml").exists() and not _STAGE_OUTPUTS.isdisjoint(path.parts)


def read_parquet(path: Path) -> pd.DataFrame:
    with reading(path):
        return pd.read_parquet(path, page_checksum_verification=True)


def read_csv(path: Path) -> pd.DataFrame:
    with reading(path):
        return pd.read_csv(path, dtype={"unique_id": str, "period": str, "model": str})


def stored_format(path: Path) -> object:
    """That of a file which `write_json` stored."""
    with reading(path):
        return json.loads(path.read_text(encoding="utf-8")).get("format")


def read_json(path: Path, version: int, oldest: int | None = None) -> dict[str, Any]:
    """Read what `write_json` stored, in the format `version` or any from `oldest` up to it."""
    with reading(path):
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        found = content.pop("format", None)
    if found not in range(oldest or version, version + 1):
        fix = "delete the file and run `dvc repro`" if _is_in_a_pipeline(path) else "make it again"
        raise PrevisioError(
            f"{path} has format {found}, and this release reads format {version}. "
            f"Upgrade previsio, or {fix}."
        )
    return content


#: How long a weekly run waits for another that uses the same journal or model.
LONGEST_WAIT_SECONDS = 600


@contextmanager
def claimed(lock: Path, refusal: str, seconds: float = 0) -> Iterator[None]:
    """Hold that file's lock, or stop with `refusal` if another process keeps it for `seconds`."""
    from filelock import FileLock, Timeout  # Slow to import.

    lock.parent.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(lock, timeout=seconds).acquire()
    except Timeout as error:
        raise PrevisioError(refusal) from error
    with held:
        yield
