"""Step 2 for text whose columns are parted by spaces, as weather services and programs print it.

Where the rows line up, a cell's position gives its column, so cells may be blank or hold spaces.
Where they do not, its order does, and every row must be complete.
"""

import re
from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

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
    """Tell whether a text file's columns are parted by spaces, from a `sample` of its lines.

    Over 60% of the lines with a digit must have several words, and no tab, semicolon, comma or bar.
    """
    lines = [line.strip() for line in sample if re.search(r"\d", line)]
    spaced_count = 0
    for line in lines:
        # Between wide gaps, a comma among digits is part of a number.
        bare = _NUMBER_WITH_COMMA.sub("0", line) if "  " in line else line
        has_delimiter = re.search(r"[\t;,|]", bare)
        spaced_count += not has_delimiter and len(_WORD.findall(line)) > 1
    return spaced_count > 0.6 * len(lines)


def split_aligned_lines(lines: list[str], line_numbers: list[int], path: Path) -> list[list[str]]:
    """Split lines of space-separated columns into a list of cells for each line.

    A title or a note stays one cell. A blank line, a drawn rule or a line of units has none.
    `line_numbers` and `path` are for the error about a row that lacks a cell.
    """
    words = {
        n: list(_WORD.finditer(line))
        for n, line in enumerate(lines)
        if not _is_blank_or_drawn(line)
    }
    rows = [[lines[n].strip()] if n in words else [] for n in range(len(lines))]
    data_lines = _find_data_lines(words)
    if not data_lines:
        return rows
    header_lines = [n for n in words if n < data_lines[0]][-_HEADER_LINES:]
    if len(header_lines) == _HEADER_LINES and _is_units_line(
        lines[header_lines[1]], lines[header_lines[0]]
    ):
        rows[header_lines.pop()] = []
    data = [words[n] for n in data_lines]
    if header_lines and _has_spaces_within_cells(lines[header_lines[-1]], data):
        data = [list(_PHRASE.finditer(lines[n])) for n in data_lines]
    spans = _find_column_spans(data)
    for n, pieces in zip(data_lines, data, strict=True):
        rows[n] = _cut_at_spans(pieces, spans) if spans else _unquote(pieces)

    names: list[str] = []
    if header_lines:
        header = lines[header_lines[-1]]
        names = _find_column_names(header, [rows[n] for n in data_lines], spans)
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


def _is_blank_or_drawn(line: str) -> bool:
    """Tell whether a line is blank, or only drawn with characters such as `-` and `=`."""
    return bool(_RULE.fullmatch(line))


def _find_data_lines(words: dict[int, list[Word]]) -> list[int]:
    """Return the line numbers, from 0, of the table's rows of data.

    `words` maps a line's number to its words, as regular expression matches. The rows are the
    longest run of lines that hold values, and any other run with a line whose first three words
    have the same pattern of values and text.
    """

    def holds_values(n: int) -> bool:
        is_comment = words[n][0][0].startswith("#")
        return not is_comment and (_is_value(words[n][0]) or sum(map(_is_value, words[n])) > 1)

    def flag_first_values(n: int) -> tuple[bool, ...]:
        return tuple(map(_is_value, words[n][:3]))

    runs = [list(run) for is_data, run in groupby(words, holds_values) if is_data]
    if not runs:
        return []
    longest = max(runs, key=len)
    row_patterns = set(map(flag_first_values, longest))
    # A run that has the table's shape may hold a row with a slip, which must not pass for a note.
    alike = [run for run in runs if any(flag_first_values(n) in row_patterns for n in run)]
    return [n for run in alike for n in run]


def _is_value(word: Word) -> bool:
    """Tell whether a matched word looks like a number, a date or a mark for a missing value."""
    return bool(_VALUE.fullmatch(word[0]))


def _is_units_line(line: str, line_above: str) -> bool:
    """Tell whether `line` gives the units of the column names in `line_above`."""
    units = line.lstrip("# ").split()
    are_comments = line.startswith("#") and line_above.startswith("#")
    # Two comments with as many words, over three, are taken for names and units of any spelling.
    if are_comments and len(units) == len(line_above.lstrip("# ").split()) > 3:
        return True
    return sum(bool(_UNIT.fullmatch(unit)) for unit in units) > 0.6 * len(units)


def _has_spaces_within_cells(header: str, data: list[list[Word]]) -> bool:
    """Tell whether only gaps of two spaces part the cells, so that one may hold 1 234.

    `header` is the line of column names. `data` has each row's words, as regular expression matches
    whose `string` is the whole line.
    """
    width = len(_PHRASE.findall(header))
    widths = Counter(len(_PHRASE.findall(row[0].string)) for row in data)
    has_groups = any(_GROUPED_NUMBER.search(row[0].string) for row in data)
    return has_groups and widths.most_common(1)[0][0] == width


def _find_column_spans(data: list[list[Word]]) -> list[Span]:
    """Return the (start, stop) of each column of a space-aligned table, in characters from 0.

    `data` has each line's words, as regular expression matches. Columns are parted by the positions
    that are blank in every line. The list is empty if the lines do not line up, which shows as two
    values in one column, or if no line has a gap of two spaces.
    """
    is_used = np.zeros(max(row[-1].end() for row in data) + 1, bool)
    for start, stop in {word.span() for row in data for word in row}:
        is_used[start:stop] = True
    for row in data:
        for left, right in pairwise(row):
            if right.start() - left.end() == 1 and not (_is_value(left) or _is_value(right)):
                is_used[left.end()] = True  # The space in a name such as New York.
    edges = np.flatnonzero(np.diff(is_used, prepend=False)).tolist()
    column_by_character = np.cumsum(~is_used).tolist()
    for row in data:
        for left, right in pairwise(row):
            is_one_cell = column_by_character[left.start()] == column_by_character[right.start()]
            is_apart = right.start() - left.end() > 1
            if is_one_cell and (is_apart or (_is_value(left) and _is_value(right))):
                return []
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    # With single spaces throughout, equal widths line up by chance, and hide a missing cell.
    has_wide_gap = any("  " in row[0].string.strip() for row in data)
    return spans if has_wide_gap else []


def _cut_at_spans(words: list[Word], spans: list[Span]) -> list[str]:
    """Cut one line of text into a cell for each column, by character position.

    `words` are regular expression matches in the line, and serve only to give its text. Each of
    `spans` is a column's (start, stop), in characters.
    """
    line = words[0].string
    return [line[start:stop].strip().strip('"') for start, stop in spans]


def _unquote(words: list[Word]) -> list[str]:
    """Return the text of each matched word, without the quotes around it."""
    return [word[0].strip('"') for word in words]


def _find_column_names(header: str, rows: list[list[str]], spans: list[Span]) -> list[str]:
    """Split the `header` line into a name for each column, or return [] if it does not fit them.

    `rows` has the data's cells. `spans` has the columns' character ranges, and is empty if the rows
    do not line up. A column with nothing over it gets "".
    """
    header = re.sub(r"^\s*#", lambda mark: " " * len(mark[0]), header)
    words = list(_WORD.finditer(header))
    phrases = list(_PHRASE.finditer(header))
    width = len(spans) or Counter(map(len, rows)).most_common(1)[0][0]
    # pandas and R print no name over the row numbers.
    is_numbered = [row[0] for row in rows[:2]] in (["0", "1"], ["1", "2"])
    names_by_position = _assign_names_to_spans(words, phrases, spans) if spans else []
    if names_by_position and all(names_by_position[is_numbered:]):
        return names_by_position
    for pieces in (phrases, words):
        if len(pieces) == width:
            return _unquote(pieces)
    if names_by_position:
        return names_by_position
    names = _unquote(words)
    for column, cell in enumerate(rows[0]):
        # A date and its clock are one cell, and may have a name each.
        if len(names) > width and re.search(_CLOCK, cell):
            names[column : column + 2] = [" ".join(names[column : column + 2])]
    names = ["", *names] if is_numbered and len(names) == width - 1 else names
    return names if len(names) == width else []


def _assign_names_to_spans(words: list[Word], phrases: list[Word], spans: list[Span]) -> list[str]:
    """Return a name for each column span, from the header text that overlaps it most.

    `words` and `phrases` are the same header line, split at every space and at wide gaps. Each of
    `spans` is a (start, stop) in characters. A phrase over several columns is assigned word by
    word. A column that gets no text is named "".
    """

    def overlaps(piece: Word) -> list[int]:
        """Return the characters that `piece` shares with each span; 0 or less if none."""
        return [min(piece.end(), stop) - max(piece.start(), start) for start, stop in spans]

    names: list[list[str]] = [[] for _ in spans]
    for phrase in phrases:
        is_shared = sum(overlap > 0 for overlap in overlaps(phrase)) > 1
        inside = [word for word in words if phrase.start() <= word.start() < phrase.end()]
        for piece in inside if is_shared else [phrase]:
            # A name beyond every column heads one that is empty.
            if piece.start() <= spans[-1][1]:
                names[int(np.argmax(overlaps(piece)))] += _unquote([piece])
    return [" ".join(parts) for parts in names]
