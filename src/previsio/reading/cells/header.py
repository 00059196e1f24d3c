"""Finding the table among a file's titles, blank lines, totals and footnotes."""

import re
from itertools import pairwise
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.extensions import ExtensionArray

from previsio.reading.cells.counted import with_counted_times
from previsio.reading.cells.delimited import TextGrid
from previsio.reading.cells.numbers import looks_numeric, to_numbers
from previsio.reading.cells.spelling import Decimal, Order, Spelling
from previsio.reading.cells.tables import one_table
from previsio.reading.cells.text import key
from previsio.reading.cells.times import to_times
from previsio.runtime.arrays import Flags
from previsio.runtime.errors import PrevisioError

_SAMPLE_ROWS, _SAMPLE_COLUMNS, _FEWEST_RECORDS = 80, 40, 4
_TRAILER = r"(.*_)?(end|eof|trailer|trl|tlr|ftr|footer|count|records|rows|t|z)(_.*)?"
TOTAL = r"(grand_|sub)?(total|totals|totales|suma|sum)(_general)?"
_MEAN = "mean|average|media|mitjana|promedio|annual|anual"
#: Under a column's name: its unit, or in the RDB format its width and type, such as `10d`.
_UNIT = r"(?i)[\[(].*[\])]|[kmg]?wh?|.*[°%].*|m/s|mm|-|\d+[sdn]"
#: A line that is drawn between blocks, or under the names.
_RULE = r"[-=_*~+#: ]*[-=_*~]{3}[-=_*~+#: ]*"
#: The two cells that a comma makes of a number such as 1,234.5 or 12,5.
_BEFORE_COMMA, _AFTER_COMMA = r"[-+(]?[$€£]?\d+", r"\d{3}\.\d+\)?|\d{1,3}\)?"


def framed(
    cells: pd.DataFrame, spelling: Spelling, notes: list[str], path: Path, grid: TextGrid | None
) -> pd.DataFrame:
    """Return the rows of data under their column names, indexed by line from 1.

    `grid` is the text that the cells were split from, if they are not a workbook's.
    """
    columns = {n: _stripped(column.array) for n, column in cells.items()}
    cells = pd.DataFrame(columns, cells.index + 1)
    is_filled = np.asarray(_filled(cells).any(axis=1)) & ~_are_rules(cells)
    cells = cells if is_filled.all() else cells[is_filled]
    if cells.empty:
        return cells
    whole, cells = cells, one_table(cells, spelling.target, notes)
    start, named = _first_row(cells.iloc[:_SAMPLE_ROWS, :_SAMPLE_COLUMNS])
    if start:
        notes.append(f"Skipped the lines before line {cells.index[start]}, where the table starts.")
    names = cells.iloc[start].tolist() if named else [""] * cells.shape[1]
    body = cells.iloc[start + named :]
    if named:
        body = _without_other_headers(body, names, notes)
    body = _without_trailer(body, whole.index[-1], notes)
    if grid and len(body):
        # If every row has a cell too many, their header has passed for a title.
        header = cells.iloc[start - (not named)] if named or start else None
        if header is not None and not named and not _may_be_names(header):
            header = None
        _refuse_surplus_cells(body.iloc[:, : whole.shape[1]], header, grid, path)
    body = body.set_axis(_distinct(names), axis="columns")
    used = np.array([bool(name) for name in names]) | _filled(body).any(axis=0)
    body = body.drop(columns=body.columns[~used])
    return body if body.empty else with_counted_times(body, whole, spelling.date_order, notes)


def without_margins(rows: pd.DataFrame, dated: Flags, notes: list[str]) -> pd.DataFrame:
    """`rows` without the totals, a line of units and the footnotes, which have no time."""
    kept, where = np.ones(len(rows), bool), np.flatnonzero(dated)
    for position in np.flatnonzero(~dated)[:5000] if len(where) else ():
        cells = pd.Series([cell for cell in map(str, rows.iloc[position]) if cell], dtype=str)
        is_total = any(re.search(rf"(^|_)({TOTAL}|{_MEAN})(_|$)", key(cell)) for cell in cells)
        outside = not where[0] < position < where[-1]
        is_prose = len(cells) == 1 and bool(re.fullmatch(r"\D+\s\D+", cells.iloc[0]))
        is_apart = outside or is_prose or cells.iloc[0].startswith("#")
        is_note = is_apart and not looks_numeric(cells).any()
        is_sum = position == len(rows) - 1 and _sums_the_rest(rows)
        kept[position] = not (is_total or is_note or is_sum)
    if not kept.all():
        lines = ", ".join(map(str, rows.index[~kept][:5])) + (", ..." if (~kept).sum() > 5 else "")
        notes.append(f"Left out totals or notes, at line {lines}.")
    return rows if kept.all() else rows[kept]


def _are_rules(cells: pd.DataFrame) -> Flags:
    part = cells.iloc[:, :_SAMPLE_COLUMNS]
    is_rule = np.zeros(len(cells), bool)
    for column in part.columns[:2]:  # A table drawn with bars has an empty first cell.
        is_rule |= part[column].str.fullmatch(_RULE).to_numpy(bool)
    if is_rule.any():
        is_drawn = [column.str.fullmatch(f"{_RULE}|") for _, column in part[is_rule].items()]
        is_rule[is_rule] = np.all(is_drawn, axis=0)
    return is_rule


def _may_be_names(cells: pd.Series) -> bool:
    return bool((cells != "").sum() > 1 and not cells.str.match(r"\W*\d").any())


def _refuse_surplus_cells(
    body: pd.DataFrame, header: pd.Series | None, grid: TextGrid, path: Path
) -> None:
    """Refuse a line that has more cells than the header, if its values may then have moved.

    That is what an unquoted 1,234 does. Delimiters at a line's end, and a remark there, are fine.
    """
    widths = grid.widths.reindex(body.index)
    usual = int(widths.mode().min())
    expected = usual if header is None else int(grid.widths.at[header.name])
    names = [] if header is None else header.tolist()
    named = max((n + 1 for n, name in enumerate(names[:expected]) if name), default=expected)
    if named >= body.shape[1]:
        return
    is_wider, is_unusual = widths > expected, widths != usual
    beyond = [body.iloc[:, n] for n in range(expected, body.shape[1])[:_SAMPLE_COLUMNS]]
    has_more_cells = np.any([column != "" for column in beyond], axis=0)
    has_more_numbers = np.any([looks_numeric(column) for column in beyond], axis=0)
    is_bad = is_wider & is_unusual & has_more_numbers
    if grid.delimiter == ",":
        last, following = body.iloc[:, named - 1], body.iloc[:, named]
        is_number = looks_numeric(last)
        # A number may also move into a column that is otherwise blank, such as one of remarks.
        has_moved = is_number & (is_number[~is_wider].mean() < 0.5)
        is_bad |= is_wider & (has_more_cells | has_moved) & _may_hold_split_number(body)
        # A spreadsheet that saves the file again pads the header too.
        are_thousands = last.str.fullmatch(r"-?\d{1,3}") & following.str.fullmatch(r"\d{3}(\.\d+)?")
        if names and are_thousands.equals(following != ""):
            is_bad |= are_thousands
    # Totals and footnotes are judged later.
    is_bad &= ~body.iloc[:, 0].str.match(rf"#|{TOTAL}\b", case=False)
    if is_bad.any():
        line = is_bad.idxmax()
        shown = grid.delimiter.join(body.loc[line].iloc[: widths[line]])[:80]
        raise PrevisioError(
            f"{path}, line {line}: '{shown}' has more cells than the table's {named} columns. Put "
            "quotes around a cell that holds the delimiter, as 1,234 does, or name every column."
        )


def _may_hold_split_number(body: pd.DataFrame) -> Flags:
    columns = [column for _, column in body.iloc[:, -_SAMPLE_COLUMNS:].items()]
    is_split = [
        left.str.fullmatch(_BEFORE_COMMA) & right.str.fullmatch(_AFTER_COMMA)
        for left, right in pairwise(columns)
    ]
    return np.asarray(np.any(is_split, axis=0))


def _sums_the_rest(rows: pd.DataFrame) -> bool:
    """Whether the last row is a spreadsheet's sum of the others."""
    for _, cells in rows.items():
        for mark in get_args(Decimal):
            values = to_numbers(cells.astype(str), mark)
            if len(values) > 3 and np.isclose(values.iloc[:-1].sum(), values.iloc[-1], rtol=1e-4):
                return True
    return False


def _first_row(sample: pd.DataFrame) -> tuple[int, bool]:
    """Where the table starts, and whether it starts with the names of its columns."""
    flat = pd.Series(sample.to_numpy().ravel(), dtype=str)
    numeric = looks_numeric(flat).to_numpy().reshape(sample.shape)
    parsed = [
        to_times(flat, order).local.to_numpy().reshape(sample.shape) for order in get_args(Order)
    ]
    dated = ~(np.isnat(parsed[0]) & np.isnat(parsed[1]))
    widths = (sample != "").to_numpy().sum(axis=1)
    is_data = np.asarray((numeric | dated).any(axis=1))
    # Under a row of times, Eurostat puts a row with only the heading of the names.
    for row in range(1, len(sample)):
        if widths[row] == 1 and dated[row - 1].sum() >= max(3, 0.5 * widths[row - 1]):
            is_data[row] = True
    # The data is the longest run of rows with a time or a number.
    run = np.cumsum(~is_data)
    if not is_data.any():
        return 0, True
    members = np.flatnonzero(is_data & (run == np.bincount(run[is_data]).argmax()))
    usual = np.median(widths[members])
    first = next((row for row in members[:6] if widths[row] > usual / 2), members[0])
    later = members[members > first]
    kinds = (numeric | dated)[later]
    # Names can look like data: years, postal codes. Then they head a column of another kind.
    heads = ((sample.iloc[first] != "").to_numpy() & ~(numeric | dated)[first]) & kinds.any(axis=0)
    in_order = any(_is_timeline(pd.DatetimeIndex(times[first]).dropna()) for times in parsed)
    across = in_order and dated[first].sum() > 0.5 * widths[first]
    # Narrow rows between the names and the first full row are data that lacks values.
    top = first if heads.any() or across else members[0]
    above = [
        row for row in range(top) if _is_header(sample, row, usual) and not is_data[row:top].any()
    ]
    if not above:
        return int(first), bool(heads.any() or across)
    is_units = sample.iloc[above[-1]].str.fullmatch(f"{_UNIT}|").mean() > 0.6
    return above[-2] if is_units and len(above) > 1 else above[-1], True


def _is_timeline(times: pd.DatetimeIndex) -> bool:
    in_order = times.is_monotonic_increasing or times.is_monotonic_decreasing
    return len(times) >= 3 and times.is_unique and in_order


def _is_header(sample: pd.DataFrame, row: int, usual: float) -> bool:
    """A column of row numbers often has no name, so one may be missing."""
    if row < 0:
        return False
    named = (sample.iloc[row] != "").to_numpy()
    return bool(named.sum() >= max(usual - (not named[0]), 1))


def _without_other_headers(body: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    """Joined files repeat the header. Open-Meteo starts another table with the same first name."""
    again = body[body.iloc[:, 0] == names[0]] if names[0] else body[:0]
    if again.empty:
        return body
    repeated = (again == names).all(axis="columns")
    if not repeated.all():
        line = again.index[~repeated][0]
        notes.append(f"Left out the second table, from line {line} on.")
        body = body[body.index < line]
    if repeated.any():
        notes.append(f"Left out the repeated header, first at line {again.index[repeated][0]}.")
    return body[~body.index.isin(again.index)]


def _without_trailer(body: pd.DataFrame, lines: int, notes: list[str]) -> pd.DataFrame:
    """A publisher's last record, which is of a kind of its own, or counts the file's lines."""
    if len(body) < _FEWEST_RECORDS:
        return body
    last, others = body.iloc[-1], body.iloc[-_SAMPLE_ROWS:-1]
    starts = others.iloc[:, 0]
    if last.iloc[0] in set(starts):
        return body
    is_other_kind = starts.nunique() == 1 and (
        _filled(others).sum(axis=1).min() > (last != "").sum()
        or re.fullmatch(_TRAILER, key(last.iloc[0]))
    )
    counts = pd.to_numeric(last[last.str.fullmatch("[0-9]{1,9}")])
    is_count = counts.between(len(body) - 1, lines).any()
    if not is_other_kind and not (is_count and last.map(key).str.fullmatch(_TRAILER).any()):
        return body
    notes.append(f"Left out the publisher's last record, at line {body.index[-1]}.")
    return body[:-1]


def _stripped(cells: ExtensionArray) -> ExtensionArray:
    """In Arrow itself, as pandas' overhead for each column would slow a wide table."""
    text = pc.utf8_trim(pc.utf8_trim_whitespace(pa.array(cells)), "\ufeff\u200b")
    return pd.array(text, dtype="str")


def _filled(cells: pd.DataFrame) -> Flags:
    lengths = [pc.binary_length(pa.array(own.array)) for _, own in cells.items()]
    return np.column_stack([np.asarray(own) > 0 for own in lengths])


def _distinct(names: list[str]) -> list[str]:
    result: dict[str, None] = {}
    for number, name in enumerate(names, start=1):
        name = name or f"column_{number}"
        result[f"{name}_{number}" if name in result else name] = None
    return list(result)
