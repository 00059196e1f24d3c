"""Atomic writes and checked reads."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.errors import PrevisioError

_REBUILD = "Run `dvc repro` to rebuild it."


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a draft path, for a file or a folder, that replaces `path` only on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield draft
        if path.is_dir():
            shutil.rmtree(path)
        draft.replace(path)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        draft.unlink(missing_ok=True)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_text(text: str, path: Path) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as draft:
        table.to_parquet(draft, index=False, compression="zstd")


def write_csv(table: pd.DataFrame, path: Path, decimals: int = 4) -> None:
    """Write a result table, rounded so that the last bits of a float never show in a diff."""
    rounded = table.copy()
    floats = table.select_dtypes(["float32", "float64"]).columns
    rounded[floats] = table[floats].astype(float).round(decimals) + 0.0  # + 0.0 turns -0.0 to 0.0
    write_text(rounded.to_csv(index=False, lineterminator="\n"), path)


def write_json(content: dict[str, Any], path: Path, version: int) -> None:
    write_text(json.dumps({"format": version, **content}, indent=1) + "\n", path)


@contextmanager
def reading(path: Path) -> Iterator[Path]:
    """Explain a missing or damaged output of an earlier stage."""
    if not path.exists():
        raise PrevisioError(f"{path} is missing. {_REBUILD}")
    try:
        yield path
    except ValueError as error:
        raise PrevisioError(f"{path} is damaged ({error}). {_REBUILD}") from error


def read_parquet(path: Path) -> pd.DataFrame:
    with reading(path):
        return pd.read_parquet(path)


def read_csv(path: Path) -> pd.DataFrame:
    with reading(path):
        return pd.read_csv(path, dtype={"unique_id": str, "period": str, "model": str})


def read_json(path: Path, version: int) -> dict[str, Any]:
    """Read what `write_json` stored, refusing a format that this release does not know."""
    with reading(path):
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    found = content.pop("format", None)
    if found != version:
        raise PrevisioError(
            f"{path} has format {found}, and this release reads format {version}. "
            "Upgrade previsio, or delete the file and run `dvc repro`."
        )
    return content
