"""Split a text file's lines into cells, at a delimiter or at the spaces between columns.

Read a table whose columns are parted by spaces, as weather services and programs print them.

Where the rows line up, a cell's position gives its column, so cells may be blank or hold spaces.
Where they do not, its order does, and every row must be complete.

A very large CSV file, read as a stream with each distinct cell held once.
"""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from previsio.reading.files import read_blocks
from previsio.reading.json_records import is_json
from previsio.reading.meter_formats import is_xml
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError

#: A piece of a line, with its position.
Word = re.Match[str]
#: A column's first character, and the one after its last.
Span = tuple[int, int]

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_DATE = (
    rf"\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{1,4}}|\d\d? {_MONTH} \d{{4}}|{_MONTH} \d\d?, \d{{4}}"
    rf"|^{_MONTH} (?:19|20)\d\d"
)
_CLOCK = r" \d\d?:\d\d\S*(?: [ap]m\b)?"
#: A quoted text, a time with the spaces in it, or else whatever stands between two spaces.
_WORD = re.compile(rf'(?i)"[^"]*"|(?:{_DATE})(?:{_CLOCK})?(?!\S)|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
_VALUE = re.compile(rf'(?i)"?(?:[-+(.$€£]*\d.*|{_DATE}.*|{_MONTH} \d.*|-+|na|nan|n/a)"?')
_NUMBER_WITH_COMMA = re.compile(r"(?<!\S)[-+]?\d[\d.]*(?:,\d+)+[\d.]*(?!\S)|(?<=\d),(?= \d{4}\b)")
_GROUPED_NUMBER = re.compile(r"  -?\d{1,3}(?: \d{3})+(?:[.,]\d+)?(?:  | ?$)")
_RULE = re.compile(r"[-=_*~+#\s]*")
_UNIT = re.compile(r"(?i)[\[(].*[\])]|[kmg]?wh?|.*[°%/].*|deg.*|[cm]m|m3|hpa|days|hours")
#: Names and units stand within so many lines of the first row.
_HEADER_LINES = 2


def is_aligned_by_spaces(sample: list[str]) -> bool:
    """Tell whether most lines with a digit have spaces between their cells, and no delimiter."""
    lines = [line.strip() for line in sample if re.search(r"\d", line)]
    count = 0
    for line in lines:
        # Between wide gaps, a comma among digits is part of a number.
        bare = _NUMBER_WITH_COMMA.sub("0", line) if "  " in line else line
        count += not re.search(r"[\t;,|]", bare) and len(_WORD.findall(line)) > 1
    return count > 0.6 * len(lines)


def split_aligned_lines(lines: list[str], line_numbers: list[int], path: Path) -> list[list[str]]:
    """Return each line's cells. A title or a note is one cell, and a line of units has none."""
    words = {n: list(_WORD.finditer(line)) for n, line in enumerate(lines) if not _is_rule(line)}
    rows = [[lines[n].strip()] if n in words else [] for n in range(len(lines))]
    data_lines = _find_data_lines(words)
    if not data_lines:
        return rows
    above = [n for n in words if n < data_lines[0]][-_HEADER_LINES:]
    if len(above) == _HEADER_LINES and _is_units_line(lines[above[1]], lines[above[0]]):
        rows[above.pop()] = []
    data = [words[n] for n in data_lines]
    if above and _has_spaces_within_cells(lines[above[-1]], data):
        data = [list(_PHRASE.finditer(lines[n])) for n in data_lines]
    spans = _find_column_spans(data)
    for n, pieces in zip(data_lines, data, strict=True):
        rows[n] = _cells_by_position(pieces, spans) if spans else _texts(pieces)

    names: list[str] = []
    if above:
        header = lines[above[-1]]
        names = _column_names(header, [rows[n] for n in data_lines], spans)
        for n in words:
            if names and lines[n] == header:
                rows[n] = names
    if not spans:
        usual_width = Counter(map(len, data)).most_common(1)[0][0]
        for n in data_lines:
            if len(rows[n]) < max(usual_width, len(names)):
                raise PrevisioError(
                    f"{path}, line {line_numbers[n]}: it lacks a cell, and the columns do not line "
                    "up to show which. Write NA in its place."
                )
    return rows


def _is_rule(line: str) -> bool:
    return bool(_RULE.fullmatch(line))


def _texts(words: list[Word]) -> list[str]:
    return [word[0].strip('"') for word in words]


def _is_value(word: Word) -> bool:
    return bool(_VALUE.fullmatch(word[0]))


def _find_data_lines(words: dict[int, list[Word]]) -> list[int]:
    """Return the longest run of lines that hold values, and other lines that start as those do."""

    def holds_values(n: int) -> bool:
        is_comment = words[n][0][0].startswith("#")
        return not is_comment and (_is_value(words[n][0]) or sum(map(_is_value, words[n])) > 1)

    def opening(n: int) -> tuple[bool, ...]:
        return tuple(map(_is_value, words[n][:3]))

    runs = [list(run) for is_data, run in groupby(words, holds_values) if is_data]
    if not runs:
        return []
    longest = max(runs, key=len)
    openings = set(map(opening, longest))
    # A run that has the table's shape may hold a row with a slip, which must not pass for a note.
    alike = [run for run in runs if any(opening(n) in openings for n in run)]
    return [n for run in alike for n in run]


def _has_spaces_within_cells(header: str, data: list[list[Word]]) -> bool:
    """Tell whether only wide gaps part the cells, so that one may hold a number such as 1 234."""
    width = len(_PHRASE.findall(header))
    widths = Counter(len(_PHRASE.findall(row[0].string)) for row in data)
    has_groups = any(_GROUPED_NUMBER.search(row[0].string) for row in data)
    return has_groups and widths.most_common(1)[0][0] == width


def _find_column_spans(data: list[list[Word]]) -> list[Span]:
    """Return the stretches between the gutters that run through all rows.

    The list is empty if the rows do not line up, which shows as two values in one stretch.
    """
    is_used = np.zeros(max(row[-1].end() for row in data) + 1, bool)
    for start, stop in {word.span() for row in data for word in row}:
        is_used[start:stop] = True
    for row in data:
        for left, right in pairwise(row):
            if right.start() - left.end() == 1 and not (_is_value(left) or _is_value(right)):
                is_used[left.end()] = True  # The space in a name such as New York.
    edges = np.flatnonzero(np.diff(is_used, prepend=False)).tolist()
    column_at = np.cumsum(~is_used).tolist()
    for row in data:
        for left, right in pairwise(row):
            is_one_cell = column_at[left.start()] == column_at[right.start()]
            is_apart = right.start() - left.end() > 1
            if is_one_cell and (is_apart or (_is_value(left) and _is_value(right))):
                return []
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    # With single spaces throughout, equal widths line up by chance, and hide a missing cell.
    has_wide_gap = any("  " in row[0].string.strip() for row in data)
    return spans if has_wide_gap else []


def _cells_by_position(words: list[Word], spans: list[Span]) -> list[str]:
    line = words[0].string
    return [line[start:stop].strip().strip('"') for start, stop in spans]


def _is_units_line(line: str, line_above: str) -> bool:
    units = line.lstrip("# ").split()
    are_comments = line.startswith("#") and line_above.startswith("#")
    if are_comments and len(units) == len(line_above.lstrip("# ").split()) > 3:
        return True
    return sum(bool(_UNIT.fullmatch(unit)) for unit in units) > 0.6 * len(units)


def _column_names(header: str, rows: list[list[str]], spans: list[Span]) -> list[str]:
    """Return a name for each column, or none if the line is a title."""
    header = re.sub(r"^\s*#", lambda mark: " " * len(mark[0]), header)
    words, phrases = list(_WORD.finditer(header)), list(_PHRASE.finditer(header))
    width = len(spans) or Counter(map(len, rows)).most_common(1)[0][0]
    # pandas and R print no name over the row numbers.
    is_numbered = [row[0] for row in rows[:2]] in (["0", "1"], ["1", "2"])
    placed = _names_by_position(words, phrases, spans) if spans else []
    if placed and all(placed[is_numbered:]):
        return placed
    for pieces in (phrases, words):
        if len(pieces) == width:
            return _texts(pieces)
    if placed:
        return placed
    names = _texts(words)
    for column, cell in enumerate(rows[0]):
        # A date and its clock are one cell, and may have a name each.
        if len(names) > width and re.search(_CLOCK, cell):
            names[column : column + 2] = [" ".join(names[column : column + 2])]
    names = ["", *names] if is_numbered and len(names) == width - 1 else names
    return names if len(names) == width else []


def _names_by_position(words: list[Word], phrases: list[Word], spans: list[Span]) -> list[str]:
    """Give each phrase to the nearest column. One over several columns is split into its words."""

    def overlaps(piece: Word) -> list[int]:
        return [min(piece.end(), stop) - max(piece.start(), start) for start, stop in spans]

    names: list[list[str]] = [[] for _ in spans]
    for phrase in phrases:
        is_shared = sum(overlap > 0 for overlap in overlaps(phrase)) > 1
        inside = [word for word in words if phrase.start() <= word.start() < phrase.end()]
        for piece in inside if is_shared else [phrase]:
            # A name beyond every column heads one that is empty.
            if piece.start() <= spans[-1][1]:
                names[int(np.argmax(overlaps(piece)))] += _texts([piece])
    return [" ".join(parts) for parts in names]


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
            table = arrow_csv.open_csv(
                file,
                arrow_csv.ReadOptions(column_names=names, skip_rows=1, block_size=_BLOCK_BYTES),
                arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=coded),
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
