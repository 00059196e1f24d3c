"""Step 2 for text: find the delimiter, and split the lines into a grid of cells.

A very large plain CSV file is instead streamed through Arrow, with each distinct cell held once.
"""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from previsio.reading.aligned import is_aligned_by_spaces, split_aligned_lines
from previsio.reading.files import read_blocks
from previsio.reading.green_button import is_xml
from previsio.reading.json_records import is_json
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError

#: The delimiter is judged from so many lines, or fewer if they are very long.
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 2_000_000
_FEWEST_SAMPLE_LINES = 5
_DELIMITERS = ["\t", ";", ",", "|"]
#: Shorter runs of empty lines cost too little to be worth cutting out.
_EMPTY_RUN = re.compile(r'\n[\n \t,;|"\xa0]{200,}')
#: Every line is padded to the widest. This many cells of padding take about a second.
_MOST_PADDING = 20_000_000
#: A larger file is streamed, to save memory.
LARGE_BYTES = 50_000_000
#: So much of a large file's start shows its header and delimiter.
START_BYTES = 2_000_000
_BLOCK_BYTES = 32_000_000


@dataclass(frozen=True)
class TextGrid:
    """The cells of a text file, with how its lines were split."""

    #: A row for each line, indexed by the line's number minus one.
    cells: pd.DataFrame
    delimiter: str
    #: How many cells each line has, before it is padded. Indexed by the line's number.
    widths: pd.Series


def split_text(text: str, path: Path) -> TextGrid:
    """Split a file's `text` into cells, at its delimiter or at the spaces that align its columns.

    Return the cells as lines x columns of text, indexed by line from 0; the delimiter; and each
    line's number of cells before padding, indexed by line from 1. `path` is for messages.
    """
    text, cut_rows, cut_lengths = _cut_empty_runs(text)
    sample = _sample_lines(text)
    is_aligned = is_aligned_by_spaces(sample)
    if is_aligned:
        lines = text.split("\n")
        line_numbers = _restore_line_positions(len(lines), cut_rows, cut_lengths) + 1
        rows = split_aligned_lines(lines, line_numbers.tolist(), path)
        delimiter = " "
        widths = np.array([len(row) for row in rows])
        _refuse_overlong_line(widths, line_numbers, path)
        width = widths.max(initial=1)
        cells = pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=str)
    else:
        delimiter = _find_delimiter(sample, path)
        widths = _count_cells(text, delimiter, path)
        line_numbers = _restore_line_positions(len(widths), cut_rows, cut_lengths) + 1
        _refuse_overlong_line(widths, line_numbers, path)
        cells = _read_delimited(text, delimiter, width=int(widths.max(initial=1)), path=path)
    positions = _restore_line_positions(len(cells), cut_rows, cut_lengths)
    return TextGrid(
        cells.fillna("").set_axis(positions), delimiter, pd.Series(widths, line_numbers)
    )


def read_start_if_large(path: Path) -> bytes:
    """Return the first whole lines of a large delimited file, and no bytes for any other file.

    Those lines show the file's format, so that its rows can be streamed and not held whole as text.
    """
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


def stream_rows(path: Path, names: list[str], delimiter: str) -> pd.DataFrame | None:
    """Read the rows after the first line as categorical columns, indexed by line number.

    Return None unless every line is UTF-8 and has one cell for each of `names`.
    """
    column_types = dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
    try:
        with pa.OSFile(str(path)) as file:
            table = arrow_csv.open_csv(
                file,
                arrow_csv.ReadOptions(column_names=names, skip_rows=1, block_size=_BLOCK_BYTES),
                arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=column_types),
            ).read_all()
    except pa.ArrowInvalid:
        return None
    rows = pd.DataFrame({name: _strip_categories(table[name].to_pandas().array) for name in names})
    del table
    pa.default_memory_pool().release_unused()
    rows.index += 2
    return rows[(rows != "").any(axis="columns")]


def _cut_empty_runs(text: str) -> tuple[str, list[int], list[int]]:
    """Cut out long runs of empty lines, such as a spreadsheet saves under its table.

    Return the shortened text, and two lists with an entry for each cut: the line number, from 0 in
    the shortened text, of the line after it, and the number of lines that it removed.
    """
    parts = []
    cut_rows = []
    cut_lengths = []
    position = row = 0
    for run in _EMPTY_RUN.finditer(text):
        start = run.start() + 1
        stop = text.rfind("\n", *run.span()) + 1
        closes_a_quote = text.count('"', start, stop) % 2
        if stop > start and not closes_a_quote:
            parts.append(text[position:start])
            row += parts[-1].count("\n")
            cut_rows.append(row)
            cut_lengths.append(text.count("\n", start, stop))
            position = stop
    return "".join([*parts, text[position:]]), cut_rows, cut_lengths


def _sample_lines(text: str) -> list[str]:
    """Return the first 300 lines that are not blank, or fewer if they are very long."""
    lines: list[str] = []
    for line in re.finditer(r".+", text):
        is_enough = line.start() > _SAMPLE_CHARACTERS and len(lines) >= _FEWEST_SAMPLE_LINES
        if is_enough or len(lines) == _SAMPLE_LINES:
            break
        if not line[0].isspace():
            lines.append(line[0])
    return lines


def _restore_line_positions(count: int, cut_rows: list[int], cut_lengths: list[int]) -> Integers:
    """Return the original line number, from 0, of each of the `count` lines that remain.

    Runs of empty lines were cut out of a text. For each cut, `cut_rows` has the line number, from 0
    in the shortened text, of the line after it, and `cut_lengths` the number of lines removed.
    """
    rows = np.arange(count)
    return rows + np.cumsum([0, *cut_lengths])[np.searchsorted(cut_rows, rows, side="right")]


def _refuse_overlong_line(widths: Integers, line_numbers: Integers, path: Path) -> None:
    """Refuse a line so much wider than the others that padding them to it would fill memory.

    `widths` has the number of cells in each line, and `line_numbers` each line's number in the
    file, for the message.
    """
    padding = widths.max(initial=0) * len(widths) - widths.sum()
    if padding > max(_MOST_PADDING, widths.sum()):
        raise PrevisioError(
            f"{path}, line {line_numbers[widths.argmax()]}: it has {widths.max():,} cells, and "
            f"most lines have {np.median(widths):,.0f}. Check that line's delimiters and quotes."
        )


def _find_delimiter(sample: list[str], path: Path) -> str:
    """Choose the delimiter that splits most of the `sample` lines into equally many cells.

    A near tie goes to the first of tab, semicolon, comma and bar.
    """
    agreement = dict.fromkeys(_DELIMITERS, 0)
    failure = None
    for mark in _DELIMITERS:
        try:
            widths = Counter(len(row) for row in csv.reader(sample, delimiter=mark) if len(row) > 1)
        except csv.Error as error:
            # With the wrong delimiter, a long line is one cell, which may pass the parser's limit.
            failure = error
            continue
        agreeing_lines = max(widths.values(), default=0)
        # A score of 0, 1 or 2. Rounding lets a semicolon win over the decimal commas beside it.
        agreement[mark] = round(2 * agreeing_lines / max(len(sample), 1) + 0.2)
    if failure and not any(agreement.values()):
        raise PrevisioError(f"{path} is not CSV ({failure}). Check its quotes.") from failure
    return max(_DELIMITERS, key=agreement.__getitem__)


def _count_cells(text: str, delimiter: str, path: Path) -> Integers:
    """Return the number of cells in each line."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    widths: list[int] = []
    try:
        widths.extend(map(len, reader))
    except csv.Error as error:
        raise PrevisioError(
            f"{path}, line {len(widths) + 1}: this is not CSV ({error}). Check its quotes."
        ) from error
    return np.array(widths, int)


def _read_delimited(text: str, delimiter: str, width: int, path: Path) -> pd.DataFrame:
    """Return all cells as text, with each line padded to `width` cells, and blank lines kept."""
    try:
        return pd.read_csv(
            io.StringIO(text),
            sep=delimiter,
            names=range(width),
            index_col=False,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        reason = str(error).rpartition("error: ")[2].strip()
        raise PrevisioError(
            f"{path}: {reason}. Check that line's delimiters and quotes."
        ) from error


def _strip_categories(cells: pd.Categorical) -> pd.Categorical:
    """Strip the spaces around each category of a text column, and merge those that become equal."""
    codes, distinct = pd.factorize(cells.categories.str.strip())
    return pd.Categorical.from_codes(codes.astype(np.int32)[cells.codes], distinct)
