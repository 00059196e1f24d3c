"""Finding the table among a file's titles, blank lines, totals and footnotes.

Times that count from a start date, which a line above them gives.

A file with several tables: choosing one, or joining those that are parts of one.

Cells that a spreadsheet shows as one: a name beside several rows, or a heading over columns.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.extensions import ExtensionArray
from pandas.tseries.frequencies import to_offset

from previsio.reading.delimited import TextGrid
from previsio.reading.numbers import looks_numeric, to_numbers
from previsio.reading.options import Decimal, Order, Spelling
from previsio.reading.times import to_times
from previsio.reading.words import IDENTIFIER, METERED, REMARK, TARGET, folded, hints, key
from previsio.runtime.arrays import Flags
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import numbered

_UNITS = {
    "minutes": "minute|minuto|minut",
    "hours": "hour|hora",
    "days": "day|dia",
    "weeks": "week|semana|setmana",
    "months": "month|mes",
}
_STEPS = {"minutes": "min", "hours": "h", "days": "D", "weeks": "7D"}
#: Names that say that a column counts, and names that may as well be those of a quantity.
_COUNT = "nth_(?:{0})|(?:{0})s?_(?:index|offset|number|no|n|since_start)"
_BARE = "(?:{0})s?"
_START = re.compile(r"(?:start|from|begin|inici|since)[^:=\d]*[:=\s]\s*(\d.*)|(\d{8})-\d{8}")
#: As the CF conventions write it. Such a count is 0 at the start.
_SINCE = re.compile(rf"\b({'|'.join(_UNITS)}) since \d")
_WHOLE, _JUDGED_COLUMNS, _JUDGED_LINES = r"\d{1,5}", 40, 200


def counted_unit(name: str, form: str = _COUNT + "|(?:{0})s") -> str | None:
    """Of a column such as `Nth day`."""
    return next((u for u, own in _UNITS.items() if re.fullmatch(form.format(own), key(name))), None)


def with_counted_times(
    rows: pd.DataFrame, cells: pd.DataFrame, order: Order | None, notes: list[str]
) -> pd.DataFrame:
    """If a column counts steps, and the file's other `cells` say from when."""
    if len(cells) <= len(rows) + 1:
        return rows
    others = cells.loc[: rows.index[-1]].drop(rows.index, errors="ignore").tail(_JUDGED_LINES)
    lines = {line: folded(" ".join(own))[:200] for line, own in others.iterrows()}
    if not any(map(_START.search, lines.values())):
        return rows
    since = next(filter(None, map(_SINCE.search, lines.values())), None)
    name, unit = _counting_column(rows, since[1] if since else None)
    if not unit:
        return rows
    counts = rows[name][rows[name].str.fullmatch(_WHOLE)].astype(int)
    if len(counts) < 0.9 * len(rows) or (first := 0 if since else counts.min()) > 1:
        return rows
    starts = _starts(lines, order).reindex(counts.index, method="ffill")
    if starts.isna().any():
        return rows
    step = to_offset(_STEPS[unit]) if unit in _STEPS else pd.DateOffset(months=1)
    pairs = list(zip(starts, counts, strict=True))
    times = {(start, n): (start + int(n - first) * step).isoformat() for start, n in set(pairs)}
    notes.append(f"'{name}' counts {unit} from {starts.iloc[0]}, the start that the file gives.")
    written = pd.Series([times[pair] for pair in pairs], counts.index)
    return rows.assign(**{name: written.reindex(rows.index).fillna(rows[name]).astype(str)})


def _counting_column(rows: pd.DataFrame, stated_unit: str | None) -> tuple[str, str | None]:
    """Its name and its unit. There is none in a table that has dates of its own."""
    first, row = rows.columns[0], rows.iloc[0, :_JUDGED_COLUMNS]
    if unit := counted_unit(first):
        return first, unit
    if to_times(row[~row.str.fullmatch(_WHOLE)].reset_index(drop=True)).local.notna().any():
        return first, None
    for name in row.index:
        if unit := counted_unit(name, _COUNT):
            return name, unit
    # A day of the month starts again, and a count does not.
    counts = pd.to_numeric(rows[first], errors="coerce")
    is_part = any(counted_unit(name, _BARE) for name in row.index[1:])
    is_count = counts.is_monotonic_increasing and not is_part
    return first, stated_unit or (counted_unit(first, _BARE) if is_count else None)


def _starts(lines: dict[object, str], order: Order | None) -> pd.Series:
    """By the line that gives each."""
    starts = {}
    for line, text in lines.items():
        if found := _START.search(text):
            times = to_times(pd.Series([found[1] or found[2]], dtype=str), order)
            if times.ambiguous:
                raise PrevisioError(
                    f"The start date at line {line}, {times.ambiguous}, may have the day or the "
                    "month first. Say which: --date-order dmy or mdy."
                )
            if times.local.dt.year.between(1800, 2200).all():
                starts[line] = times.local[0]
    return pd.Series(starts.values(), pd.Index(starts.keys(), int), "datetime64[us]")


_JUDGED_COLUMNS_TABLES, _JUDGED_ROWS, _FEWEST_TIMES = 40, 50, 5
_NUMBER, _UNIT, _DATE = r"\W*\d", r"\s*[(\[].*", r"\d{4}-?\d\d-?\d\d"
#: The column that says which table a row was in.
_SERIES = "series"
#: A block's name is looked for in so many lines above it.
_TITLE_LINES = 12
#: With a smaller share of rows that repeat a time, those are corrections and no other series.
_LEAST_CLASHES = 0.2
_DATE_OR_CLOCK = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?:\d\d(?::\d\d)?"


@dataclass(frozen=True)
class _Block:
    #: The positions of its rows among the file's.
    rows: range
    #: The lines of text above its header, the nearest first.
    titles: list[str]


@dataclass(frozen=True)
class _Table:
    """The blocks under one header, which is empty if none was found."""

    header: tuple[str, ...]
    #: The lines above its first row of data, up to the table before.
    top: pd.DataFrame
    rows: pd.DataFrame
    blocks: list[_Block]

    def has_column(self, name: str) -> bool:
        return any(key(name) in (key(own), key(re.sub(_UNIT, "", own))) for own in self.header)

    @property
    def has_times(self) -> bool:
        sample = self.rows.iloc[:_JUDGED_ROWS, :_JUDGED_COLUMNS_TABLES]
        return len(sample) >= _FEWEST_TIMES and (
            any(map(counted_unit, self.header))
            or any(_are_times(cells).mean() > 0.6 for _, cells in sample.items())
        )


def one_table(cells: pd.DataFrame, target: str | None, notes: list[str]) -> pd.DataFrame:
    """`cells` has no empty row, and its index counts lines. `target` is a column to look for."""
    headers = _header_rows(cells)
    if not headers.any():
        return cells
    tables = _tables(cells, headers)
    if not tables or (len(tables) == 1 and not any(block.titles for block in tables[0].blocks[1:])):
        return cells
    wanted = [table for table in tables if target and table.has_column(target)]
    options = wanted or tables
    options = [table for table in options if table.has_times] or options
    chosen = next(t for t in options if 4 * len(t.rows) >= max(len(o.rows) for o in options))
    twins = [] if wanted else [own for own in options if _differing_column(chosen, own)]
    if others := len(tables) - len(twins) - 1:
        notes.append(
            f"Read the table at line {chosen.rows.index[0]}, and left out {others:,} more. "
            "--target with one of its columns chooses another."
        )
    if twins:
        notes.append(f"{len(twins) + 1} tables have the same times, and each is a series.")
        return _stacked(chosen, twins)
    # Blocks that each count from a date of their own go on from one another.
    are_dated = all(block.titles and re.search(_DATE, block.titles[0]) for block in chosen.blocks)
    are_periods = any(map(counted_unit, chosen.header)) and are_dated
    if not are_periods and (names := _name_parallel_blocks(chosen)):
        notes.append(f"Blocks of rows with the same times are {len(set(names)):,} series.")
        lengths = [len(block.rows) for block in chosen.blocks]
        series = pd.Series(np.repeat(names, lengths), chosen.rows.index, str)
        return _with_series(chosen.top, chosen.rows, series)
    return pd.concat([chosen.top, chosen.rows])


def _name_parallel_blocks(table: _Table) -> list[str]:
    """Return each block's series, if blocks give the same times other values. Else return none.

    The name is the line above the blocks that tells them apart, or else their order.
    """
    if not any(block.titles for block in table.blocks[1:]):
        return []
    part = table.rows.iloc[:, :_JUDGED_COLUMNS_TABLES]
    is_label = [n == 0 or not looks_numeric(part[n].iloc[:_JUDGED_ROWS]).any() for n in part]
    times, values = (numbered(columns)[0] for columns in (part.loc[:, is_label], part))
    lengths = [len(block.rows) for block in table.blocks]
    rows = pd.DataFrame({"time": times, "block": np.repeat(np.arange(len(lengths)), lengths)})
    # Downloads that overlap have the same values, and are one series.
    is_new = ~pd.Series(values).duplicated()
    rows = rows[is_new].drop_duplicates()

    def clash_share(names: list[str]) -> float:
        named = rows.assign(block=np.array(names)[rows["block"]])
        return float(named.duplicated().mean())

    if clash_share([""] * len(lengths)) < _LEAST_CLASHES:
        return []
    candidates = [_titles_at(table.blocks, height) for height in range(_TITLE_LINES)]
    fitting = [names for names in candidates if all(names) and clash_share(names) < 0.02]
    if fitting:
        return min(fitting, key=lambda names: len(set(names)))
    turns = rows.groupby("time").cumcount().groupby(rows["block"]).max()
    names = [f"block {turns.get(n, 0) + 1}" for n in range(len(lengths))]
    # If one series lacked a block, the next one's would be taken for it.
    is_complete = turns.value_counts().nunique() == 1 and len(turns) == len(lengths)
    has_unique_times = len(rows) > 0.9 * is_new.sum()
    return names if is_complete and has_unique_times else []


def _titles_at(blocks: list[_Block], height: int) -> list[str]:
    """Return that line above each block, without its dates. It holds until a block has another."""
    names = [""]
    for block in blocks:
        title = block.titles[height] if height < len(block.titles) else names[-1]
        names.append(" ".join(re.sub(_DATE_OR_CLOCK, "", title).split()))
    return names[1:]


def _header_rows(cells: pd.DataFrame) -> np.ndarray:
    """Words over numbers, after an empty line or a title; and any row with the same words."""
    part = cells.iloc[:, :_JUDGED_COLUMNS_TABLES]
    filled, has_number = (part != "").sum(axis="columns").to_numpy(), _has_number(part)
    is_comment = part.iloc[:, 0].str.startswith("#").to_numpy()
    # Such as `Meter,1234`.
    is_caption = (filled == 2) & has_number & ~_has_number(part.iloc[:, :1])
    follows_break = np.append(
        True, (np.diff(cells.index) > 1) | ((filled < 2) | is_comment | is_caption)[:-1]
    )
    words = ~has_number & (filled >= 2) & ~is_comment
    found = np.flatnonzero(words & follows_break & np.append(has_number[1:], False))
    if not found.any():
        return found
    rows = part.iloc[found].drop_duplicates()
    is_dated = _are_times(pd.Series(rows.to_numpy().ravel(), dtype=str)).to_numpy()
    known = set(map(tuple, rows.to_numpy()[~is_dated.reshape(rows.shape).any(axis=1)]))
    return np.flatnonzero(words)[[tuple(row) in known for row in part[words].to_numpy()]]


def _tables(cells: pd.DataFrame, headers: np.ndarray) -> list[_Table]:
    """Cut the file at its headers, and gather the blocks that have the same one."""
    part = cells.iloc[:, :_JUDGED_COLUMNS_TABLES]
    is_data = _has_number(part) & ~cells[0].str.startswith("#")
    starts_with_number = cells[0].str.match(_NUMBER).to_numpy()
    widths = (part != "").sum(axis="columns").to_numpy()
    texts, positions = cells.to_numpy(), np.flatnonzero(is_data)
    blocks: dict[tuple[str, ...], list[_Block]] = defaultdict(list)
    tops: dict[tuple[str, ...], range] = {}
    free = 0
    for header, following in pairwise([-1, *headers, len(cells)]):
        data = positions[slice(*np.searchsorted(positions, [header + 1, following]))]
        if len(data) and following < len(cells):
            # A line such as `Meter,1234` at a block's end is a title of the next.
            is_unlike = starts_with_number[data].mean() > 0.5 or np.median(widths[data]) > 2
            is_title = is_unlike & (widths[data] <= 2) & ~starts_with_number[data]
            data = data[: len(data) - int(is_title[::-1].argmin())]
        if len(data):
            names = tuple(texts[header]) if header >= 0 else ()
            after = blocks[names][-1].rows.stop if blocks[names] else 0
            above = range(max(after, header - _TITLE_LINES), header)[::-1]
            lines = [n for n in above if widths[n] == 1 or not starts_with_number[n]]
            titles = [" ".join(filter(None, texts[n])) for n in lines]
            blocks[names].append(_Block(range(header + 1, data[-1] + 1), titles))
            tops.setdefault(names, range(free, header + 1))
            free = data[-1] + 1
    tables = []
    for names, parts in blocks.items():
        rows = cells.iloc[np.concatenate([block.rows for block in parts])]
        tables.append(_Table(names, cells.iloc[list(tops[names])], rows, parts))
    return [table for table in tables if len(table.rows) > 1]


def _differing_column(first: _Table, other: _Table) -> int | None:
    """The one column of values in which they differ, if they have the same times and kin names."""
    if not first.header or not other.header:
        return None
    pairs = list(zip(first.header, other.header, strict=True))
    differing = [n for n, (ours, theirs) in enumerate(pairs) if n and ours != theirs]
    if len(differing) != 1 or first.rows[0].isin(other.rows[0]).mean() < 0.9:
        return None
    ours, theirs = (set(key(name).split("_")) for name in pairs[differing[0]])
    return differing[0] if ours & theirs or pairs[0][0] != pairs[0][1] else None


def _stacked(first: _Table, twins: list[_Table]) -> pd.DataFrame:
    column, tables = _differing_column(first, twins[0]) or 0, [first, *twins]
    headings = [table.header[column] for table in tables]
    short = [re.sub(_UNIT, "", heading) for heading in headings]
    names = short if len(set(short)) == len(short) else headings
    rows, top = pd.concat([table.rows for table in tables]), first.top.copy()
    units = {heading[len(name) :] for heading, name in zip(headings, names, strict=True)}
    top.iloc[-1, column] = "value" + (units.pop() if len(units) == 1 else "")
    series = pd.Series(np.repeat(names, [len(table.rows) for table in tables]), rows.index, str)
    return _with_series(top, rows, series)


def _with_series(top: pd.DataFrame, rows: pd.DataFrame, series: pd.Series) -> pd.DataFrame:
    cells = pd.concat([top, rows])
    cells[cells.shape[1]] = pd.Series([*[""] * (len(top) - 1), _SERIES, *series], cells.index, str)
    return cells


def _has_number(cells: pd.DataFrame) -> np.ndarray:
    return np.asarray(np.any([own.str.match(_NUMBER) for _, own in cells.items()], axis=0))


def _are_times(cells: pd.Series) -> pd.Series:
    return to_times(cells).local.dt.year.between(1800, 2200)


_SAMPLE_ROWS, _SAMPLE_COLUMNS, _FEWEST_RECORDS = 80, 40, 4
_TRAILER = r"(.*_)?(end|eof|trailer|trl|tlr|ftr|footer|count|records|rows|t|z)(_.*)?"
TOTAL = r"(grand_|sub)?(total|totals|totales|suma|sum)(_general)?"
_MEAN = "mean|average|media|mitjana|promedio|annual|anual"
#: Under a column's name: its unit, or in the RDB format its width and type, such as `10d`.
_UNIT_HEADER = r"(?i)[\[(].*[\])]|[kmg]?wh?|.*[°%].*|m/s|mm|-|\d+[sdn]"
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
        if named and grid.delimiter == ",":
            _refuse_split_numbers(body.iloc[:, : whole.shape[1]], names, grid, path)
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


def _refuse_split_numbers(body: pd.DataFrame, names: list[str], grid: TextGrid, path: Path) -> None:
    """Refuse an unquoted 1,019 in a line that still fits the header, as its last cell is left off.

    It shows as a number among the remarks, as a longer line whose two cells make a number of the
    column's usual size, or as an amount that is followed by three digits in every line.
    """
    body = body.iloc[:, : len(names)]
    widths = grid.widths.reindex(body.index)
    last = body.iloc[:, -1]
    has_numeric_remark = pd.Series(False, body.index)
    if hints(names[body.shape[1] - 1], REMARK):
        has_numeric_remark = looks_numeric(last)
    is_padded = ((last == "") & (widths == body.shape[1])).any()
    for column in range(min(body.shape[1], _SAMPLE_COLUMNS) - 1):
        left = body.iloc[:, column]
        right = body.iloc[:, column + 1]
        is_whole = left.str.fullmatch(r"[-+]?\d{1,3}")
        if not is_whole.any():
            continue
        is_grouped = is_whole & right.str.fullmatch(r"\d{3}(\.\d+)?")
        has_decimals = is_whole & right.str.fullmatch(r"\d{1,2}") & (not is_padded)
        is_bad = has_numeric_remark & (is_grouped | has_decimals)
        if is_grouped.all():
            is_amount = hints(names[column], TARGET | METERED)
            is_code = hints(names[column + 1], IDENTIFIER) or right.nunique() <= left.nunique()
            is_bad |= is_amount and not is_code and right.str.startswith("0").any()
        elif is_grouped.any():
            usual_size = to_numbers(left[~is_grouped], ".").abs().median()
            is_too_small = to_numbers(left, ".").abs() * np.sqrt(1000) < usual_size
            is_bad |= is_grouped & is_too_small & (widths > widths[~is_grouped].mode().min())
        is_bad &= ~body.iloc[:, 0].str.match(rf"#|{TOTAL}\b", case=False)
        if is_bad.any():
            line = is_bad.idxmax()
            raise PrevisioError(
                f"{path}, line {line}: '{left[line]},{right[line]}' may be one number that its "
                f"comma splits over '{names[column]}' and '{names[column + 1]}'. Put quotes around "
                "such numbers. If they are two cells, separate the columns with semicolons."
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
    is_units = sample.iloc[above[-1]].str.fullmatch(f"{_UNIT_HEADER}|").mean() > 0.6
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


#: The first and the last cell, each as its row and column.
Merge = tuple[tuple[int, int], tuple[int, int]]
_HEADER_ROWS, _NAME_COLUMNS = 30, 5


def unmerge(rows: list[list[str]], merges: Sequence[Merge]) -> None:
    """Give each row its name and each column its heading, in place."""
    merges = [m for m in merges if m[0][0] < len(rows) and m[0][1] < len(rows[0])]
    tall = [m for m in merges if m[1][0] > m[0][0]]
    counts = pd.Series([first[1] for first, _ in tall], dtype=int).value_counts()
    for (top, column), (bottom, _) in tall:
        # One value beside several rows would count several times. Names stand at the left.
        is_name = all(counts.get(left, 0) or not rows[top][left] for left in range(column))
        if is_name or not re.fullmatch(r"[-+\d.e]+", rows[top][column]):
            for row in rows[top + 1 : bottom + 1]:
                row[column] = rows[top][column]
    headings: dict[int, list[range]] = defaultdict(list)
    for (top, left), (bottom, right) in merges:
        if top == bottom < min(_HEADER_ROWS, len(rows) - 1):
            headings[top].append(range(left, min(right + 1, len(rows[0]))))
    for top in sorted(headings):
        _join_headings(rows[top], rows[top + 1], headings[top])


def _join_headings(upper: list[str], lower: list[str], spans: list[range]) -> None:
    """Only where the lower names say too little alone: they repeat, or lack their year."""
    below = [lower[column] for span in spans for column in span]
    are_years = all(re.fullmatch(r"\d{4}", upper[span.start]) for span in spans)
    if not all(below) or not (are_years or (len(spans) > 1 and len(set(below)) < len(below))):
        return
    headings = {column: upper[span.start] for span in spans for column in span}
    for column, own in enumerate(lower):
        joined = f"{headings[column]} {own}" if column in headings else own or upper[column]
        upper[column], lower[column] = "", joined


def filled_down(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A leading column that names a block of rows only in its first, as merged cells are saved."""
    for column in rows.columns[:-2][:_NAME_COLUMNS]:
        given = rows[column] != ""
        names = rows[column][given]
        opens_block = given & ~given.shift(-1, fill_value=True)
        if not given.iloc[0] or opens_block.sum() < 0.8 * len(names):
            break
        are_codes = names.str.fullmatch(r"\d+").all() and names.str.len().nunique() == 1
        if (names == names.shift()).any() or (looks_numeric(names).any() and not are_codes):
            break
        rows = rows.assign(**{column: rows[column].where(given).ffill()})
        notes.append(f"A blank cell of '{column}' is read as the one above it.")
    return rows
