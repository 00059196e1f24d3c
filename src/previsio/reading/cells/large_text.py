"""A very large CSV file, read as a stream with each distinct cell held once."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from previsio.reading.cells.containers import read_blocks
from previsio.reading.cells.green_button import is_xml
from previsio.reading.cells.records import is_json

LARGE_BYTES, START_BYTES = 50_000_000, 2_000_000
_BLOCK_BYTES = 32_000_000


def first_lines(path: Path) -> bytes:
    """The whole lines at the start of a large file. Empty for any other."""
    if not path.is_file() or path.stat().st_size <= LARGE_BYTES:
        return b""
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    is_packed = start.startswith((b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"))
    opening = start[:4000].decode("utf-8-sig", errors="replace")
    if is_packed or is_json(opening) or is_xml(opening):
        return b""
    with path.open("rb") as file:
        for _ in read_blocks(file, path, is_streamed=True):
            pass  # It refuses a file that is large only by its empty lines.
    return start[: start.rfind(b"\n") + 1]


def plain_rows(path: Path, names: list[str], delimiter: str) -> pd.DataFrame | None:
    """The rows after the first line, indexed by line. None unless all are UTF-8, and as wide."""
    coded = dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
    try:
        with pa.OSFile(str(path)) as file:
            table = csv.open_csv(
                file,
                csv.ReadOptions(column_names=names, skip_rows=1, block_size=_BLOCK_BYTES),
                csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=coded),
            ).read_all()
    except pa.ArrowInvalid:
        return None
    rows = pd.DataFrame({name: _stripped(table[name].to_pandas().array) for name in names})
    del table
    pa.default_memory_pool().release_unused()
    rows.index += 2
    return rows[(rows != "").any(axis="columns")]


def _stripped(cells: pd.Categorical) -> pd.Categorical:
    codes, distinct = pd.factorize(cells.categories.str.strip())
    return pd.Categorical.from_codes(codes.astype(np.int32)[cells.codes], distinct)
