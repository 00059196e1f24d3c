"""Files: atomic writes (a draft, then a rename), checked reads, checksums and locks."""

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

#: How long a weekly run waits for another that uses the same journal or model.
LONGEST_WAIT_SECONDS = 600
_REPAIR_ADVICE = "Delete it, then run `python stages/repair.py` and `dvc repro`."
_RESTORE_ADVICE = "Make it again, or restore a copy."
_STAGE_OUTPUT_FOLDERS = {"data", "models", "metrics"}
_DISK_FULL_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: A spreadsheet runs a cell that starts like this.
_FORMULA_START = r"^(\s*[=+@-]|[\t\r])"
_DRAFT_NAME = re.compile(r"\.([^/\\]+)\.\d+\.partial")


@contextmanager
def replace_atomically(path: Path) -> Iterator[Path]:
    """Yield a draft path, for a file or a folder, that replaces `path` only on success.

    A file keeps its permissions, and a link stays a link.
    """
    # A link into DVC's cache is the exception: writing through it would damage the cache.
    if path.is_symlink():
        target = Path(os.path.realpath(path))
        if ".dvc" not in target.parts:
            path = target
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    backup = draft.with_suffix(".old")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        finish_interrupted_replacement(path)
        _remove_abandoned_drafts(path)
        _remove_or_restore(draft, path)  # A killed process may have had this one's number.
        _remove_or_restore(backup, path)
        if path.is_file():
            draft.touch(0o600)
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:  # Or a power cut could keep the name and not the bytes.
                os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        if path.is_dir():
            path.replace(backup)
        draft.replace(path)
    except OSError as error:
        if error.errno not in _DISK_FULL_ERRORS:
            raise
        destination = _DRAFT_NAME.sub(r"\1", str(path))
        raise MachineError(
            f"{destination} cannot be written: {os.strerror(error.errno)}. Free some disk space "
            "and run again. Nothing was left half-written."
        ) from error
    finally:
        _remove_or_restore(backup, path)
        _remove_or_restore(draft, path)


def finish_interrupted_replacement(path: Path) -> None:
    """Finish a replacement of the folder `path` that was killed between its two renames.

    The earlier folder is moved aside only once the draft is whole, so the draft takes its place.
    """
    path = Path(os.path.realpath(path))
    if path.exists():
        return
    for backup in path.parent.glob(f".{glob.escape(path.name)}.*.old"):
        pid = backup.name[len(path.name) + 2 : -len(".old")]
        if pid.isdecimal() and not path.exists():
            draft = backup.with_suffix(".partial")
            (draft if draft.is_dir() else backup).replace(path)
            _remove_or_restore(backup, path)


def require_writable(path: Path) -> None:
    """Raise a PrevisioError unless a file can be made in the nearest existing folder above `path`.

    Trying is the only sure test: permissions say nothing of a disk that is read-only.
    """
    try:
        folder = next(parent for parent in Path(os.path.realpath(path)).parents if parent.exists())
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise PrevisioError(
            f"{path} cannot be written: {error.strerror}. Choose another folder."
        ) from error


def _remove_abandoned_drafts(path: Path) -> None:
    """Clear the temporary files that killed processes left while they replaced `path`.

    They are named `.<name>.<pid>.partial` or `.old`. Those of a process that still runs stay.
    """
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*"):
        match = re.fullmatch(r"(\d+)\.(partial|old)", draft.name[len(path.name) + 2 :])
        if match and not _is_running(int(match[1])):
            _remove_or_restore(draft, path)


def _is_running(pid: int) -> bool:
    """Tell whether a process is alive. A zombie is not: in a container it may never be reaped."""
    import psutil  # Here, so that a model logged to MLflow loads without it.

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.AccessDenied)


def _remove_or_restore(leftover: Path, path: Path) -> None:
    """Clear away a temporary file or folder that an atomic write of `path` may have left.

    `leftover` is the draft (`.partial`) or the backup of the earlier content (`.old`). It is
    deleted, except that a backup is moved back if `path` is missing.
    """
    if not os.path.lexists(leftover):
        return
    with suppress(OSError):
        if leftover.suffix == ".old" and not path.exists():
            leftover.replace(path)
        elif leftover.is_dir():
            shutil.rmtree(leftover)
        else:
            leftover.unlink()


def hash_file(path: Path, algorithm: str) -> str:
    """Return the hexadecimal digest of a file, by one of hashlib's algorithms."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, algorithm).hexdigest()


def hash_sha256(path: Path) -> str:
    """Return the SHA-256 digest of a file, in hexadecimal."""
    return hash_file(path, "sha256")


def hash_tree(path: Path) -> str:
    """Return the SHA-256 digest of a file, or of the names and contents of a folder's files.

    Python's caches are left out.
    """
    if not path.is_dir():
        return hash_sha256(path)
    files = [file for file in path.rglob("*") if file.is_file() and "__pycache__" not in file.parts]
    lines = sorted(f"{file.relative_to(path).as_posix()} {hash_sha256(file)}" for file in files)
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def write_text(text: str, path: Path) -> None:
    """Write `text` atomically, in UTF-8 and with Unix line endings."""
    with replace_atomically(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_bytes(content: bytes | bytearray, path: Path) -> None:
    """Write `content` atomically."""
    with replace_atomically(path) as draft:
        draft.write_bytes(content)


def write_zip(members: Mapping[str, bytes], path: Path) -> None:
    """Write a ZIP archive atomically. It has no dates, so equal members give equal bytes."""
    with replace_atomically(path) as draft, ZipFile(draft, "w") as archive:
        for name, content in members.items():
            archive.writestr(ZipInfo(name), content, ZIP_DEFLATED)


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    """Write a table atomically as Parquet, with page checksums and without its index."""
    with replace_atomically(path) as draft:
        table.to_parquet(draft, index=False, compression="zstd", write_page_checksum=True)


def write_csv(table: pd.DataFrame, path: Path, decimals: int | None = 4) -> None:
    """Write a table atomically as CSV, without its index, and with floats rounded to `decimals`.

    The rounding keeps the last bits of a float out of a diff. `decimals` None keeps ten significant
    digits. Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    formatted = table.copy()
    floats = table.select_dtypes(["float32", "float64"]).columns
    if decimals is not None:
        formatted[floats] = table[floats].astype(float).round(decimals) + 0.0  # Turns -0.0 to 0.0.
    for name in table.select_dtypes(["str", "object"]).columns:
        formatted[name] = table[name].astype(str).str.replace(_FORMULA_START, r"'\1", regex=True)
    formatted.columns = formatted.columns.astype(str).str.replace(
        _FORMULA_START, r"'\1", regex=True
    )
    float_format = "%.10g" if decimals is None else None
    write_text(formatted.to_csv(index=False, lineterminator="\n", float_format=float_format), path)


def write_json(content: dict[str, Any], path: Path, version: int) -> None:
    """Write `content` atomically as JSON, with `version` under the key `format`."""
    write_text(json.dumps({"format": version, **content}, indent=1) + "\n", path)


@contextmanager
def explain_read_errors(path: Path) -> Iterator[Path]:
    """Raise a PrevisioError with the fix if `path` is missing, or the block fails to read it."""
    if not path.exists():
        fix = "Run `dvc repro` to rebuild it." if _is_stage_output(path) else _RESTORE_ADVICE
        raise PrevisioError(f"{path} is missing. {fix}")
    try:
        yield path
    except (PermissionError, PrevisioError):
        raise
    except Exception as error:  # Each format's library has errors of its own.
        reason = str(error).strip().partition("\n")[0][:200]
        fix = _REPAIR_ADVICE if _is_stage_output(path) else _RESTORE_ADVICE
        raise PrevisioError(f"{path} is damaged ({reason}). {fix}") from error


def _is_stage_output(path: Path) -> bool:
    """Tell whether `path` is under data, models or metrics, and this is a DVC project."""
    return Path("dvc.yaml").exists() and not _STAGE_OUTPUT_FOLDERS.isdisjoint(path.parts)


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a stored Parquet table. A missing or damaged file raises a PrevisioError."""
    with explain_read_errors(path):
        return pd.read_parquet(path, page_checksum_verification=True)


def read_csv(path: Path) -> pd.DataFrame:
    """Read a stored CSV table, with `unique_id`, `period` and `model` as text."""
    with explain_read_errors(path):
        return pd.read_csv(path, dtype={"unique_id": str, "period": str, "model": str})


def read_format_version(path: Path) -> object:
    """Return the format version of a file that `write_json` stored, or None if it has none."""
    with explain_read_errors(path):
        return json.loads(path.read_text(encoding="utf-8")).get("format")


def read_json(path: Path, version: int, oldest: int | None = None) -> dict[str, Any]:
    """Read what `write_json` stored, in the format `version` or any from `oldest` up to it.

    Return the content without its key `format`. Any other format, or a missing or damaged file,
    raises a PrevisioError.
    """
    with explain_read_errors(path):
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        stored_version = content.pop("format", None)
    if stored_version not in range(oldest or version, version + 1):
        fix = "delete the file and run `dvc repro`" if _is_stage_output(path) else "make it again"
        raise PrevisioError(
            f"{path} has format {stored_version}, and this release reads format {version}. "
            f"Upgrade previsio, or {fix}."
        )
    return content


@contextmanager
def hold_lock(lock: Path, refusal: str, seconds: float = 0) -> Iterator[None]:
    """Hold the file lock `lock` during the block, so that two runs never work in one place.

    If another process still has it after `seconds`, raise a PrevisioError that says `refusal`.
    """
    from filelock import FileLock, Timeout  # Slow to import.

    lock.parent.mkdir(parents=True, exist_ok=True)
    try:
        acquired_lock = FileLock(lock, timeout=seconds).acquire()
    except Timeout as error:
        raise PrevisioError(refusal) from error
    with acquired_lock:
        yield
