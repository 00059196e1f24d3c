"""Split a text file's lines into cells, at a delimiter or at the spaces between columns."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.reading.cells.aligned import is_aligned_by_spaces, split_aligned_lines
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _FEWEST_SAMPLE_LINES = 300, 2_000_000, 5
_DELIMITERS = ["\t", ";", ",", "|"]
#: Shorter runs of empty lines cost too little to be worth cutting out.
_EMPTY_RUN = re.compile(r'\n[\n \t,;|"\xa0]{200,}')
#: Every line is padded to the widest. This many cells of padding take about a second.
_MOST_PADDING = 20_000_000


@dataclass(frozen=True)
class TextGrid:
    #: A row for each line, indexed by the line's number minus one.
    cells: pd.DataFrame
    delimiter: str
    #: How many cells each line has, before it is padded. Indexed by the line's number.
    widths: pd.Series


def split_text(text: str, path: Path) -> TextGrid:
    """Find what parts the columns of `text`, and split its lines there."""
    text, cut_rows, cut_lengths = _cut_empty_runs(text)
    sample = _sample_lines(text)
    is_aligned = is_aligned_by_spaces(sample)
    if is_aligned:
        lines = text.split("\n")
        numbers = _line_positions(len(lines), cut_rows, cut_lengths) + 1
        rows = split_aligned_lines(lines, numbers.tolist(), path)
        delimiter, widths = " ", np.array([len(row) for row in rows])
        _refuse_overlong_line(widths, numbers, path)
        width = widths.max(initial=1)
        cells = pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=str)
    else:
        delimiter = _find_delimiter(sample, path)
        widths = _count_cells(text, delimiter, path)
        numbers = _line_positions(len(widths), cut_rows, cut_lengths) + 1
        _refuse_overlong_line(widths, numbers, path)
        cells = _read_delimited(text, delimiter, int(widths.max(initial=1)), path)
    positions = _line_positions(len(cells), cut_rows, cut_lengths)
    return TextGrid(cells.fillna("").set_axis(positions), delimiter, pd.Series(widths, numbers))


def _cut_empty_runs(text: str) -> tuple[str, list[int], list[int]]:
    """Cut out long runs of empty lines, such as a spreadsheet saves under its table.

    Return the rest, and for each cut the row that follows it and the number of lines that it took.
    """
    parts, cut_rows, cut_lengths = [], [], []
    position = row = 0
    for run in _EMPTY_RUN.finditer(text):
        start, stop = run.start() + 1, text.rfind("\n", *run.span()) + 1
        closes_a_quote = text.count('"', start, stop) % 2
        if stop > start and not closes_a_quote:
            parts.append(text[position:start])
            row += parts[-1].count("\n")
            cut_rows.append(row)
            cut_lengths.append(text.count("\n", start, stop))
            position = stop
    return "".join([*parts, text[position:]]), cut_rows, cut_lengths


def _line_positions(count: int, cut_rows: list[int], cut_lengths: list[int]) -> Integers:
    """Return where each of the remaining rows stood before the cuts."""
    rows = np.arange(count)
    return rows + np.cumsum([0, *cut_lengths])[np.searchsorted(cut_rows, rows, side="right")]


def _sample_lines(text: str) -> list[str]:
    """Return the first whole lines that are not blank."""
    lines: list[str] = []
    for line in re.finditer(r".+", text):
        is_enough = line.start() > _SAMPLE_CHARACTERS and len(lines) >= _FEWEST_SAMPLE_LINES
        if is_enough or len(lines) == _SAMPLE_LINES:
            break
        if not line[0].isspace():
            lines.append(line[0])
    return lines


def _find_delimiter(sample: list[str], path: Path) -> str:
    """Choose the delimiter that gives the most lines one width."""
    agreement, failure = dict.fromkeys(_DELIMITERS, 0), None
    for mark in _DELIMITERS:
        try:
            widths = Counter(len(row) for row in csv.reader(sample, delimiter=mark) if len(row) > 1)
        except csv.Error as error:
            # With the wrong delimiter, a long line is one cell, which may pass the parser's limit.
            failure = error
            continue
        # Rounding lets a semicolon win over the decimal commas in the same lines.
        agreement[mark] = round(2 * max(widths.values(), default=0) / max(len(sample), 1) + 0.2)
    if failure and not any(agreement.values()):
        raise PrevisioError(f"{path} is not CSV ({failure}). Check its quotes.") from failure
    return max(_DELIMITERS, key=agreement.__getitem__)


def _count_cells(text: str, delimiter: str, path: Path) -> Integers:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    widths: list[int] = []
    try:
        widths.extend(map(len, reader))
    except csv.Error as error:
        raise PrevisioError(
            f"{path}, line {len(widths) + 1}: this is not CSV ({error}). Check its quotes."
        ) from error
    return np.array(widths, int)


def _refuse_overlong_line(widths: Integers, line_numbers: Integers, path: Path) -> None:
    padding = widths.max(initial=0) * len(widths) - widths.sum()
    if padding > max(_MOST_PADDING, widths.sum()):
        raise PrevisioError(
            f"{path}, line {line_numbers[widths.argmax()]}: it has {widths.max():,} cells, and "
            f"most lines have {np.median(widths):,.0f}. Check that line's delimiters and quotes."
        )


def _read_delimited(text: str, delimiter: str, width: int, path: Path) -> pd.DataFrame:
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
