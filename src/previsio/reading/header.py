"""Step 3: find the table among a file's titles, blank lines, totals and footnotes.

Lines that an unquoted comma has split wrongly are refused. Merged cells are spread over the rows or
columns that they cover.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.extensions import ExtensionArray

from previsio.reading.blocks import convert_counts_to_times, select_table
from previsio.reading.delimited import TextGrid
from previsio.reading.numbers import looks_numeric, parse_numbers
from previsio.reading.options import Decimal, Order, Spelling
from previsio.reading.times import parse_times
from previsio.reading.words import (
    HOUR,
    IDENTIFIER,
    MEASURES,
    METERED,
    REMARK,
    SOLD,
    TARGET,
    TIME,
    has_hint,
    normalize_name,
)
from previsio.runtime.arrays import Flags
from previsio.runtime.errors import PrevisioError

#: So many rows are enough to tell what the others are like.
_SAMPLE_ROWS = 80
#: Only so many columns are examined, which keeps a wide table quick.
_SAMPLE_COLUMNS = 40
#: In a shorter table, no last record stands out as a trailer.
_FEWEST_RECORDS = 4
_TRAILER = r"(.*_)?(end|eof|trailer|trl|tlr|ftr|footer|count|records|rows|t|z)(_.*)?"
TOTAL = r"(grand_|sub)?(total|totals|totales|suma|sum)(_general)?"
_MEAN = "mean|average|media|mitjana|promedio|annual|anual"
#: Under a column's name: its unit, or in the RDB format its width and type, such as `10d`.
_UNIT_HEADER = r"(?i)[\[(].*[\])]|[kmg]?wh?|.*[°%].*|m/s|mm|-|\d+[sdn]"
#: A line that is drawn between blocks, or under the names.
_RULE = r"[-=_*~+#: ]*[-=_*~]{3}[-=_*~+#: ]*"
#: The two cells that a comma makes of a number such as 1,234.5 or 12,5.
_BEFORE_COMMA = r"[-+(]?[$€£]?\d+"
_AFTER_COMMA = r"\d{3}\.\d+\)?|\d{1,3}\)?"
#: A column with no telling name passes for thousands only if it has so few distinct values.
_MOST_THOUSANDS = 9
#: The first and the last cell, each as its row and column.
Merge = tuple[tuple[int, int], tuple[int, int]]
#: Merged headings are looked for in so many first rows.
_HEADER_ROWS = 30
#: Merged names are looked for in so many first columns.
_NAME_COLUMNS = 5


def extract_table(
    cells: pd.DataFrame, spelling: Spelling, notes: list[str], path: Path, grid: TextGrid | None
) -> pd.DataFrame:
    """Find the table in a file's grid of text `cells`, and return its rows under their names.

    Titles, repeated headers and a closing record are left out, as `notes` is told. `cells` is
    indexed by line from 0, and the result by line from 1. `grid` says how a text file was split,
    and serves to refuse lines that were split wrongly. It is None for a workbook.
    """
    columns = {n: _strip_cells(column.array) for n, column in cells.items()}
    cells = pd.DataFrame(columns, cells.index + 1)
    is_filled = np.asarray(_flag_filled_cells(cells).any(axis=1)) & ~_flag_drawn_lines(cells)
    cells = cells if is_filled.all() else cells[is_filled]
    if cells.empty:
        return cells
    file_cells = cells
    cells = select_table(cells, spelling.target, notes)
    start, has_header = _find_table_start(cells.iloc[:_SAMPLE_ROWS, :_SAMPLE_COLUMNS])
    if start:
        notes.append(f"Skipped the lines before line {cells.index[start]}, where the table starts.")
    names = cells.iloc[start].tolist() if has_header else [""] * cells.shape[1]
    body = cells.iloc[start + has_header :]
    if has_header:
        body = _drop_later_headers(body, names, notes)
    body = _drop_trailer(body, file_cells.index[-1], notes)
    if grid and len(body):
        # If every row has a cell too many, their header has passed for a title.
        header = None
        if has_header:
            header = cells.iloc[start]
        elif start and _may_be_names(cells.iloc[start - 1]):
            header = cells.iloc[start - 1]
        file_columns = body.iloc[:, : file_cells.shape[1]]
        _refuse_surplus_cells(file_columns, header, grid, path)
        if grid.delimiter == ",":
            _refuse_split_numbers(file_columns, names, grid, path)
    body = body.set_axis(_make_names_unique(names), axis="columns")
    is_used = np.array([bool(name) for name in names]) | _flag_filled_cells(body).any(axis=0)
    body = body.drop(columns=body.columns[~is_used])
    if body.empty:
        return body
    return convert_counts_to_times(body, file_cells, spelling.date_order, notes)


def drop_totals_and_notes(rows: pd.DataFrame, has_time: Flags, notes: list[str]) -> pd.DataFrame:
    """Drop the rows with no time that are totals, units or footnotes.

    `rows` is indexed by line, and `has_time` has a flag for each. Any other row with no time stays,
    so that it is reported as an error.
    """
    is_kept = np.ones(len(rows), bool)
    dated_positions = np.flatnonzero(has_time)
    # Judging a row is slow, so only the first 5,000 with no time are judged.
    for position in np.flatnonzero(~has_time)[:5000] if len(dated_positions) else ():
        cells = pd.Series([cell for cell in map(str, rows.iloc[position]) if cell], dtype=str)
        is_total = any(
            re.search(rf"(^|_)({TOTAL}|{_MEAN})(_|$)", normalize_name(cell)) for cell in cells
        )
        is_outside_dated_rows = not dated_positions[0] < position < dated_positions[-1]
        is_prose = len(cells) == 1 and bool(re.fullmatch(r"\D+\s\D+", cells.iloc[0]))
        is_apart = is_outside_dated_rows or is_prose or cells.iloc[0].startswith("#")
        is_note = is_apart and not looks_numeric(cells).any()
        is_sum = position == len(rows) - 1 and _ends_with_sum(rows)
        is_kept[position] = not (is_total or is_note or is_sum)
    if not is_kept.all():
        left_out = rows.index[~is_kept]
        lines = ", ".join(map(str, left_out[:5])) + (", ..." if len(left_out) > 5 else "")
        notes.append(f"Left out totals or notes, at line {lines}.")
    return rows if is_kept.all() else rows[is_kept]


def unmerge(rows: list[list[str]], merges: Sequence[Merge]) -> None:
    """Spread a workbook's merged cells, in place: names down rows, and headings over columns.

    `rows` is the sheet's grid of text. Each of `merges` is the (row, column) of a range's first
    cell and of its last, counted from 0.
    """
    merges = [merge for merge in merges if merge[0][0] < len(rows) and merge[0][1] < len(rows[0])]
    vertical_merges = [merge for merge in merges if merge[1][0] > merge[0][0]]
    merged_columns = [first[1] for first, _ in vertical_merges]
    merges_by_column = pd.Series(merged_columns, dtype=int).value_counts()
    for (top, column), (bottom, _) in vertical_merges:
        # One value beside several rows would count several times. Names stand at the left.
        is_name = all(
            merges_by_column.get(left, 0) or not rows[top][left] for left in range(column)
        )
        if is_name or not re.fullmatch(r"[-+\d.e]+", rows[top][column]):
            for row in rows[top + 1 : bottom + 1]:
                row[column] = rows[top][column]
    headings: dict[int, list[range]] = defaultdict(list)
    for (top, left), (bottom, right) in merges:
        if top == bottom < min(_HEADER_ROWS, len(rows) - 1):
            headings[top].append(range(left, min(right + 1, len(rows[0]))))
    for top in sorted(headings):
        _join_headings(rows[top], rows[top + 1], headings[top])


def fill_names_down(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return a table of text with the blanks in its leading columns filled from the cell above.

    Only columns that name a block of rows in its first row alone are filled, as a spreadsheet saves
    merged cells in CSV. A line for the user is appended to `notes` for each.
    """
    for column in rows.columns[:-2][:_NAME_COLUMNS]:
        is_given = rows[column] != ""
        names = rows[column][is_given]
        opens_block = is_given & ~is_given.shift(-1, fill_value=True)
        if not is_given.iloc[0] or opens_block.sum() < 0.8 * len(names):
            break
        are_codes = names.str.fullmatch(r"\d+").all() and names.str.len().nunique() == 1
        if (names == names.shift()).any() or (looks_numeric(names).any() and not are_codes):
            break
        rows = rows.assign(**{column: rows[column].where(is_given).ffill()})
        notes.append(f"A blank cell of '{column}' is read as the one above it.")
    return rows


def _strip_cells(cells: ExtensionArray) -> ExtensionArray:
    """Strip spaces and invisible marks, in Arrow, as pandas' overhead would slow a wide table."""
    text = pc.utf8_trim(pc.utf8_trim_whitespace(pa.array(cells)), "\ufeff\u200b")
    return pd.array(text, dtype="str")


def _flag_filled_cells(cells: pd.DataFrame) -> Flags:
    """Return rows x columns: whether each cell has any text."""
    lengths = [pc.binary_length(pa.array(column.array)) for _, column in cells.items()]
    return np.column_stack([np.asarray(column) > 0 for column in lengths])


def _flag_drawn_lines(cells: pd.DataFrame) -> Flags:
    """Tell for each row whether it is only a drawn line, such as `-----`."""
    part = cells.iloc[:, :_SAMPLE_COLUMNS]
    is_rule = np.zeros(len(cells), bool)
    for column in part.columns[:2]:  # A table drawn with bars has an empty first cell.
        is_rule |= part[column].str.fullmatch(_RULE).to_numpy(bool)
    if is_rule.any():
        is_drawn = [column.str.fullmatch(f"{_RULE}|") for _, column in part[is_rule].items()]
        is_rule[is_rule] = np.all(is_drawn, axis=0)
    return is_rule


def _find_table_start(sample: pd.DataFrame) -> tuple[int, bool]:
    """Return the table's first row in `sample`, from 0, and whether that row names the columns.

    `sample` is the top left corner of a file's grid of text. The data is the longest run of rows
    with a time or a number. The header is the nearest full row of text above it that is not a row
    of units, or else the run's first row if that looks like names or a timeline.
    """
    flat = pd.Series(sample.to_numpy().ravel(), dtype=str)
    is_number = looks_numeric(flat).to_numpy().reshape(sample.shape)
    parsed = [
        parse_times(flat, order).local.to_numpy().reshape(sample.shape) for order in get_args(Order)
    ]
    is_time = ~(np.isnat(parsed[0]) & np.isnat(parsed[1]))
    widths = (sample != "").to_numpy().sum(axis=1)
    is_data = np.asarray((is_number | is_time).any(axis=1))
    # Under a row of times, Eurostat puts a row with only the heading of the names.
    for row in range(1, len(sample)):
        if widths[row] == 1 and is_time[row - 1].sum() >= max(3, 0.5 * widths[row - 1]):
            is_data[row] = True
    if not is_data.any():
        return 0, True
    run_numbers = np.cumsum(~is_data)
    longest_run = np.bincount(run_numbers[is_data]).argmax()
    data_rows = np.flatnonzero(is_data & (run_numbers == longest_run))
    usual_width = np.median(widths[data_rows])
    first = next((row for row in data_rows[:6] if widths[row] > usual_width / 2), data_rows[0])
    later = data_rows[data_rows > first]
    later_holds_data = (is_number | is_time)[later]
    # Names can look like data: years, postal codes. Then they head a column of another kind.
    is_text_in_first = (sample.iloc[first] != "").to_numpy() & ~(is_number | is_time)[first]
    is_heading = is_text_in_first & later_holds_data.any(axis=0)
    in_order = any(_is_timeline(pd.DatetimeIndex(times[first]).dropna()) for times in parsed)
    has_times_across = in_order and is_time[first].sum() > 0.5 * widths[first]
    # Narrow rows between the names and the first full row are data that lacks values.
    top = first if is_heading.any() or has_times_across else data_rows[0]
    header_rows = [
        row
        for row in range(top)
        if _is_header(sample, row, usual_width) and not is_data[row:top].any()
    ]
    if not header_rows:
        return int(first), bool(is_heading.any() or has_times_across)
    is_units = sample.iloc[header_rows[-1]].str.fullmatch(f"{_UNIT_HEADER}|").mean() > 0.6
    return header_rows[-2] if is_units and len(header_rows) > 1 else header_rows[-1], True


def _is_timeline(times: pd.DatetimeIndex) -> bool:
    """Tell whether there are three times or more, all distinct and in order."""
    in_order = times.is_monotonic_increasing or times.is_monotonic_decreasing
    return len(times) >= 3 and times.is_unique and in_order


def _is_header(sample: pd.DataFrame, row: int, usual_width: float) -> bool:
    """Tell whether a row has a name for each column, except perhaps a first one of row numbers.

    `row` is its number in `sample`, a grid of text, from 0. `usual_width` is the median number of
    filled cells in a row of data.
    """
    if row < 0:
        return False
    is_named = (sample.iloc[row] != "").to_numpy()
    return bool(is_named.sum() >= max(usual_width - (not is_named[0]), 1))


def _drop_later_headers(body: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    """Drop the header where joined files repeat it, and any second table.

    `body` has the text rows under the header `names`, indexed by line. Open-Meteo starts a second
    table with the same first name and other columns.
    """
    later_headers = body[body.iloc[:, 0] == names[0]] if names[0] else body[:0]
    if later_headers.empty:
        return body
    is_same = (later_headers == names).all(axis="columns")
    if not is_same.all():
        line = later_headers.index[~is_same][0]
        notes.append(f"Left out the second table, from line {line} on.")
        body = body[body.index < line]
    if is_same.any():
        notes.append(
            f"Left out the repeated header, first at line {later_headers.index[is_same][0]}."
        )
    return body[~body.index.isin(later_headers.index)]


def _drop_trailer(body: pd.DataFrame, line_count: int, notes: list[str]) -> pd.DataFrame:
    """Drop the last row of `body` if it is a closing record, such as `EOF,1440`, and not data.

    It is one if the rows before it all start with one record type and it is shorter or has a word
    such as `end`, or if it has such a word and a count of the rows. `line_count`, the number of the
    file's last line, is the most that this count can be.
    """
    if len(body) < _FEWEST_RECORDS:
        return body
    last = body.iloc[-1]
    earlier_rows = body.iloc[-_SAMPLE_ROWS:-1]
    record_types = earlier_rows.iloc[:, 0]
    if last.iloc[0] in set(record_types):
        return body
    is_other_kind = record_types.nunique() == 1 and (
        _flag_filled_cells(earlier_rows).sum(axis=1).min() > (last != "").sum()
        or re.fullmatch(_TRAILER, normalize_name(last.iloc[0]))
    )
    counts = pd.to_numeric(last[last.str.fullmatch("[0-9]{1,9}")])
    is_count = counts.between(len(body) - 1, line_count).any()
    is_closing_count = is_count and last.map(normalize_name).str.fullmatch(_TRAILER).any()
    if not is_other_kind and not is_closing_count:
        return body
    notes.append(f"Left out the publisher's last record, at line {body.index[-1]}.")
    return body[:-1]


def _may_be_names(cells: pd.Series) -> bool:
    """Tell whether a row has several cells, none of which starts with a digit."""
    return bool((cells != "").sum() > 1 and not cells.str.match(r"\W*\d").any())


def _refuse_surplus_cells(
    body: pd.DataFrame, header: pd.Series | None, grid: TextGrid, path: Path
) -> None:
    """Refuse a line that has more cells than the header, if its values may then have moved.

    That is what an unquoted 1,234 does. Delimiters at a line's end, and a remark there, are fine.
    `body` has the text rows under the `header` row, indexed by line, and `grid` has the delimiter
    and each line's number of cells. With no header, the commonest number of cells stands in.
    """
    widths = grid.widths.reindex(body.index)
    usual_width = int(widths.mode().min())
    header_width = usual_width if header is None else int(grid.widths.at[header.name])
    names = [] if header is None else header.tolist()
    named_count = max(
        (n + 1 for n, name in enumerate(names[:header_width]) if name), default=header_width
    )
    if named_count >= body.shape[1]:
        return
    is_wider = widths > header_width
    is_unusual = widths != usual_width
    surplus_columns = [
        body.iloc[:, n] for n in range(header_width, body.shape[1])[:_SAMPLE_COLUMNS]
    ]
    has_more_cells = np.any([column != "" for column in surplus_columns], axis=0)
    has_more_numbers = np.any([looks_numeric(column) for column in surplus_columns], axis=0)
    is_bad = is_wider & is_unusual & has_more_numbers
    if grid.delimiter == ",":
        last_named = body.iloc[:, named_count - 1]
        first_unnamed = body.iloc[:, named_count]
        is_number = looks_numeric(last_named)
        # A number may also move into a column that is otherwise blank, such as one of remarks.
        has_moved = is_number & (is_number[~is_wider].mean() < 0.5)
        is_bad |= is_wider & (has_more_cells | has_moved) & _may_hold_split_number(body)
        # A spreadsheet that saves the file again pads the header too.
        has_leading_digits = last_named.str.fullmatch(r"-?\d{1,3}")
        are_thousands = has_leading_digits & first_unnamed.str.fullmatch(r"\d{3}(\.\d+)?")
        if names and are_thousands.equals(first_unnamed != ""):
            is_bad |= are_thousands
    # Totals and footnotes are judged later.
    is_bad &= ~body.iloc[:, 0].str.match(rf"#|{TOTAL}\b", case=False)
    if is_bad.any():
        line = is_bad.idxmax()
        shown = grid.delimiter.join(body.loc[line].iloc[: widths[line]])[:80]
        raise PrevisioError(
            f"{path}, line {line}: '{shown}' has more cells than the table's {named_count} "
            "columns. Put quotes around a cell that holds the delimiter, as 1,234 does, or name "
            "every column."
        )


def _may_hold_split_number(body: pd.DataFrame) -> Flags:
    """Tell for each row whether two adjacent cells could be one number, cut at its comma."""
    columns = [column for _, column in body.iloc[:, -_SAMPLE_COLUMNS:].items()]
    is_split = [
        left.str.fullmatch(_BEFORE_COMMA) & right.str.fullmatch(_AFTER_COMMA)
        for left, right in pairwise(columns)
    ]
    return np.asarray(np.any(is_split, axis=0))


def _refuse_split_numbers(body: pd.DataFrame, names: list[str], grid: TextGrid, path: Path) -> None:
    """Refuse an unquoted 1,019 in a line that still fits the header, as its last cell is left off.

    It shows as a number among the remarks, as a longer line whose two cells make a number of the
    column's median size, or as two columns that are one number in every line. `body` has the text
    rows under the header `names`, indexed by line. A file with no header has blank names. `grid`
    has each line's number of cells.
    """
    body = body.iloc[:, : len(names)]
    widths = grid.widths.reindex(body.index)
    last = body.iloc[:, -1]
    has_numeric_remark = pd.Series(False, body.index)
    if has_hint(names[body.shape[1] - 1], REMARK):
        has_numeric_remark = looks_numeric(last)
    is_padded = ((last == "") & (widths == body.shape[1])).any()
    for column in range(min(body.shape[1], _SAMPLE_COLUMNS) - 1):
        left = body.iloc[:, column]
        right = body.iloc[:, column + 1]
        is_whole = left.str.fullmatch(r"[-+]?[0-9]{1,3}")
        if not is_whole.any():
            continue
        is_grouped = is_whole & right.str.fullmatch(r"[0-9]{3}(\.[0-9]+)?")
        has_decimals = is_whole & right.str.fullmatch(r"[0-9]{1,2}") & (not is_padded)
        is_bad = has_numeric_remark & (is_grouped | has_decimals)
        if is_grouped.all():
            is_bad |= _are_halves_of_numbers(
                left, right, left_name=names[column], right_name=names[column + 1]
            )
        elif is_grouped.any() and any(names):
            usual_size = parse_numbers(left[~is_grouped], ".").abs().median()
            is_too_small = parse_numbers(left, ".").abs() * np.sqrt(1000) < usual_size
            is_bad |= is_grouped & is_too_small & (widths > widths[~is_grouped].mode().min())
        is_bad &= ~body.iloc[:, 0].str.match(rf"#|{TOTAL}\b", case=False)
        if is_bad.any():
            number = f"{left[is_bad].iloc[0]},{right[is_bad].iloc[0]}"
            left_name, right_name = _make_names_unique(names)[column : column + 2]
            raise PrevisioError(
                f"{path}, line {is_bad.idxmax()}: '{number}' may be one number that its "
                f"comma splits over '{left_name}' and '{right_name}'. Put quotes around "
                "such numbers. If they are two cells, separate the columns with semicolons."
            )


def _are_halves_of_numbers(
    left: pd.Series, right: pd.Series, left_name: str, right_name: str
) -> bool:
    """Tell whether two adjacent columns of text are the thousands and the rest of one number.

    Each cell of `left` has one to three digits, and each of `right` three, as `1` and `019` have.
    The signs are a leading zero on the right, or a constant on the left where the amount should be.
    A code or an hour beside its value is no such pair. In a file with no header, the names are "".
    """
    if has_hint(right_name, IDENTIFIER) or right.nunique() <= left.nunique():
        return False
    is_amount = has_hint(left_name, TARGET | METERED)
    if right.str.startswith("0").any():
        is_label = has_hint(left_name, IDENTIFIER | TIME | HOUR | MEASURES)
        return is_amount or (not is_label and left.nunique() <= _MOST_THOUSANDS)
    right_is_quantity = has_hint(right_name, TARGET | METERED | MEASURES | SOLD)
    return left.nunique() == 1 and (is_amount or not left_name) and not right_is_quantity


def _make_names_unique(names: list[str]) -> list[str]:
    """Call a blank name `column_3` after its column number, and add that to a repeated one."""
    result: dict[str, None] = {}
    for number, name in enumerate(names, start=1):
        name = name or f"column_{number}"
        result[f"{name}_{number}" if name in result else name] = None
    return list(result)


def _ends_with_sum(rows: pd.DataFrame) -> bool:
    """Tell whether a table's last row is a total: in some column, the sum of the rows above."""
    for _, cells in rows.items():
        for mark in get_args(Decimal):
            values = parse_numbers(cells.astype(str), mark)
            if len(values) > 3 and np.isclose(values.iloc[:-1].sum(), values.iloc[-1], rtol=1e-4):
                return True
    return False


def _join_headings(upper: list[str], lower: list[str], spans: list[range]) -> None:
    """Prefix the names in `lower` with the merged headings over them, in place.

    `upper` and `lower` are two consecutive rows of text, and `upper` is then blanked. `spans` gives
    each heading's column numbers. It is done only where the names say too little alone: they
    repeat, or lack their year.
    """
    below = [lower[column] for span in spans for column in span]
    are_years = all(re.fullmatch(r"\d{4}", upper[span.start]) for span in spans)
    if not all(below) or not (are_years or (len(spans) > 1 and len(set(below)) < len(below))):
        return
    headings = {column: upper[span.start] for span in spans for column in span}
    for column, name in enumerate(lower):
        joined = f"{headings[column]} {name}" if column in headings else name or upper[column]
        upper[column], lower[column] = "", joined
