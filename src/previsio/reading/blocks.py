"""Step 3 for a file of several blocks: choose one table, or join the blocks that are parts of one.

A block may also count its times, such as day 1, 2, 3, from a start date that a line above it gives.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from previsio.reading.numbers import looks_numeric
from previsio.reading.options import Order
from previsio.reading.times import parse_times
from previsio.reading.words import fold_text, normalize_name
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import encode_rows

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
_WHOLE = r"\d{1,5}"
#: Only so many columns are examined, which keeps a wide table quick.
_EXAMINED_COLUMNS = 40
#: A start date is looked for in so many title lines.
_EXAMINED_LINES = 200
#: So many rows are enough to tell what a column holds.
_EXAMINED_ROWS = 50
#: A table with fewer rows is a summary, whatever it holds.
_FEWEST_TIMES = 5
_NUMBER = r"\W*\d"
_UNIT = r"\s*[(\[].*"
_DATE = r"\d{4}-?\d\d-?\d\d"
#: The column that says which table a row was in.
_SERIES = "series"
#: A block's name is looked for in so many lines above it.
_TITLE_LINES = 12
#: With a smaller share of rows that repeat a time, those are corrections and no other series.
_LEAST_CLASHES = 0.2
_DATE_OR_CLOCK = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?:\d\d(?::\d\d)?"


@dataclass(frozen=True)
class _Block:
    """A run of rows of data under one header line."""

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
        """Tell whether a header is `name`, with or without a unit in brackets."""
        return any(
            normalize_name(name)
            in (normalize_name(header), normalize_name(re.sub(_UNIT, "", header)))
            for header in self.header
        )

    @property
    def has_times(self) -> bool:
        """Whether the table has several rows, and a column of times or one such as `Nth day`."""
        sample = self.rows.iloc[:_EXAMINED_ROWS, :_EXAMINED_COLUMNS]
        return len(sample) >= _FEWEST_TIMES and (
            any(map(find_counted_unit, self.header))
            or any(_are_times(cells).mean() > 0.6 for _, cells in sample.items())
        )


def select_table(cells: pd.DataFrame, target: str | None, notes: list[str]) -> pd.DataFrame:
    """Choose among the tables in one file, and return its cells with the lines above it.

    `cells` is the file's grid of text without its empty rows, indexed by line. Tables with the
    column `target`, and then those with times, are preferred. Of these, the first with at least a
    quarter of the longest one's rows is chosen. Tables or runs of rows that give other values for
    the same times are stacked, with a further column that names their series. What was done is
    appended to `notes`.
    """
    headers = _find_header_rows(cells)
    if not headers.any():
        return cells
    tables = _split_into_tables(cells, headers)
    if not tables or (len(tables) == 1 and not any(block.titles for block in tables[0].blocks[1:])):
        return cells
    wanted = [table for table in tables if target and table.has_column(target)]
    candidates = wanted or tables
    candidates = [table for table in candidates if table.has_times] or candidates
    most_rows = max(len(table.rows) for table in candidates)
    chosen = next(table for table in candidates if 4 * len(table.rows) >= most_rows)
    parallel_tables = (
        [] if wanted else [other for other in candidates if _find_differing_column(chosen, other)]
    )
    if left_out_count := len(tables) - len(parallel_tables) - 1:
        notes.append(
            f"Read the table at line {chosen.rows.index[0]}, and left out {left_out_count:,} more. "
            "--target with one of its columns chooses another."
        )
    if parallel_tables:
        notes.append(
            f"{len(parallel_tables) + 1} tables have the same times, and each is a series."
        )
        return _stack_tables(chosen, parallel_tables)
    # Blocks that each count from a date of their own go on from one another.
    are_dated = all(block.titles and re.search(_DATE, block.titles[0]) for block in chosen.blocks)
    are_periods = any(map(find_counted_unit, chosen.header)) and are_dated
    if not are_periods and (names := _name_parallel_blocks(chosen)):
        notes.append(f"Blocks of rows with the same times are {len(set(names)):,} series.")
        lengths = [len(block.rows) for block in chosen.blocks]
        series = pd.Series(np.repeat(names, lengths), chosen.rows.index, str)
        return _add_series_column(chosen.top, chosen.rows, series)
    return pd.concat([chosen.top, chosen.rows])


def convert_counts_to_times(
    rows: pd.DataFrame, cells: pd.DataFrame, order: Order | None, notes: list[str]
) -> pd.DataFrame:
    """Replace a column that counts steps, such as day 1, 2, 3, with ISO times as text.

    The count runs from a start date in a title line above it. `rows` is the table and `cells` the
    whole file's grid of text, both indexed by line. `order` says whether that date has the day or
    the month first, and `notes` gets a line for the user. A table with no such column or no start
    date is returned unchanged.
    """
    if len(cells) <= len(rows) + 1:
        return rows
    title_cells = (
        cells.loc[: rows.index[-1]].drop(rows.index, errors="ignore").tail(_EXAMINED_LINES)
    )
    lines = {
        line: fold_text(" ".join(line_cells))[:200] for line, line_cells in title_cells.iterrows()
    }
    if not any(map(_START.search, lines.values())):
        return rows
    since_phrase = next(filter(None, map(_SINCE.search, lines.values())), None)
    name, unit = _find_counting_column(rows, since_phrase[1] if since_phrase else None)
    if not unit:
        return rows
    counts = rows[name][rows[name].str.fullmatch(_WHOLE)].astype(int)
    if len(counts) < 0.9 * len(rows) or (count_at_start := 0 if since_phrase else counts.min()) > 1:
        return rows
    starts = _find_start_dates(lines, order).reindex(counts.index, method="ffill")
    if starts.isna().any():
        return rows
    step = to_offset(_STEPS[unit]) if unit in _STEPS else pd.DateOffset(months=1)
    pairs = list(zip(starts, counts, strict=True))
    times = {
        (start, n): (start + int(n - count_at_start) * step).isoformat() for start, n in set(pairs)
    }
    notes.append(f"'{name}' counts {unit} from {starts.iloc[0]}, the start that the file gives.")
    iso_times = pd.Series([times[pair] for pair in pairs], counts.index)
    return rows.assign(**{name: iso_times.reindex(rows.index).fillna(rows[name]).astype(str)})


def _find_header_rows(cells: pd.DataFrame) -> np.ndarray:
    """Return the row numbers in `cells`, from 0, of the header rows.

    `cells` is the file's grid of text without its empty rows, indexed by line. A header is a row of
    words that follows an empty line or a title and stands over numbers, or any row with the same
    words.
    """
    part = cells.iloc[:, :_EXAMINED_COLUMNS]
    filled = (part != "").sum(axis="columns").to_numpy()
    has_number = _has_number(part)
    is_comment = part.iloc[:, 0].str.startswith("#").to_numpy()
    # Such as `Meter,1234`.
    is_caption = (filled == 2) & has_number & ~_has_number(part.iloc[:, :1])
    follows_break = np.append(
        True, (np.diff(cells.index) > 1) | ((filled < 2) | is_comment | is_caption)[:-1]
    )
    is_text_only = ~has_number & (filled >= 2) & ~is_comment
    first_headers = np.flatnonzero(is_text_only & follows_break & np.append(has_number[1:], False))
    # No header, or only the one in row 0, as in a file of a single table.
    if not first_headers.any():
        return first_headers
    rows = part.iloc[first_headers].drop_duplicates()
    is_dated = _are_times(pd.Series(rows.to_numpy().ravel(), dtype=str)).to_numpy()
    header_texts = set(map(tuple, rows.to_numpy()[~is_dated.reshape(rows.shape).any(axis=1)]))
    return np.flatnonzero(is_text_only)[
        [tuple(row) in header_texts for row in part[is_text_only].to_numpy()]
    ]


def _has_number(cells: pd.DataFrame) -> np.ndarray:
    """Tell for each row whether one of its cells starts with a digit, after any punctuation."""
    return np.asarray(np.any([column.str.match(_NUMBER) for _, column in cells.items()], axis=0))


def _are_times(cells: pd.Series) -> pd.Series:
    """Tell for each cell whether it is a time in a plausible year."""
    return parse_times(cells).local.dt.year.between(1800, 2200)


def _split_into_tables(cells: pd.DataFrame, headers: np.ndarray) -> list[_Table]:
    """Cut a file's rows at its header rows, and return a table for each distinct header.

    `cells` is the file's grid of text, and `headers` has its header rows' numbers, from 0. Each
    table has its column names, the lines down to its first header, all its rows of data, and its
    blocks: the run of rows under each repetition of the header, with the title lines above it. A
    table of a single row is left out.
    """
    part = cells.iloc[:, :_EXAMINED_COLUMNS]
    is_data = _has_number(part) & ~cells[0].str.startswith("#")
    starts_with_number = cells[0].str.match(_NUMBER).to_numpy()
    widths = (part != "").sum(axis="columns").to_numpy()
    texts = cells.to_numpy()
    positions = np.flatnonzero(is_data)
    blocks: dict[tuple[str, ...], list[_Block]] = defaultdict(list)
    top_rows: dict[tuple[str, ...], range] = {}
    first_unused_row = 0
    for header, next_header in pairwise([-1, *headers, len(cells)]):
        data = positions[slice(*np.searchsorted(positions, [header + 1, next_header]))]
        if len(data) and next_header < len(cells):
            # A line such as `Meter,1234` at a block's end is a title of the next.
            data_differs_from_titles = (
                starts_with_number[data].mean() > 0.5 or np.median(widths[data]) > 2
            )
            is_title = data_differs_from_titles & (widths[data] <= 2) & ~starts_with_number[data]
            data = data[: len(data) - int(is_title[::-1].argmin())]
        if len(data):
            names = tuple(texts[header]) if header >= 0 else ()
            previous_stop = blocks[names][-1].rows.stop if blocks[names] else 0
            rows_above = range(max(previous_stop, header - _TITLE_LINES), header)[::-1]
            lines = [n for n in rows_above if widths[n] == 1 or not starts_with_number[n]]
            titles = [" ".join(filter(None, texts[n])) for n in lines]
            blocks[names].append(_Block(range(header + 1, data[-1] + 1), titles))
            top_rows.setdefault(names, range(first_unused_row, header + 1))
            first_unused_row = data[-1] + 1
    tables = []
    for names, parts in blocks.items():
        rows = cells.iloc[np.concatenate([block.rows for block in parts])]
        tables.append(_Table(names, top=cells.iloc[list(top_rows[names])], rows=rows, blocks=parts))
    return [table for table in tables if len(table.rows) > 1]


def _find_differing_column(first: _Table, other: _Table) -> int | None:
    """Return the number, from 0, of the one column of values that two tables head differently.

    Both tables lie in one file. Return None unless they look like two series of one kind. Their
    first columns must share 90% of the times. The two headers must share a word, as `North sales`
    and `South sales` do, unless the columns of times are headed differently too.
    """
    if not first.header or not other.header:
        return None
    pairs = list(zip(first.header, other.header, strict=True))
    differing = [
        n for n, (first_name, other_name) in enumerate(pairs) if n and first_name != other_name
    ]
    if len(differing) != 1 or first.rows[0].isin(other.rows[0]).mean() < 0.9:
        return None
    column = differing[0]
    first_words, other_words = (set(normalize_name(name).split("_")) for name in pairs[column])
    time_headers_differ = first.header[0] != other.header[0]
    return column if first_words & other_words or time_headers_differ else None


def _stack_tables(first: _Table, others: list[_Table]) -> pd.DataFrame:
    """Stack tables that differ in one header, and name each one's series after that header.

    Return a grid of cells: the first table's top lines, with that header renamed `value`, and then
    all the rows, with a last column `series`.
    """
    column = _find_differing_column(first, others[0]) or 0
    tables = [first, *others]
    headings = [table.header[column] for table in tables]
    short = [re.sub(_UNIT, "", heading) for heading in headings]
    names = short if len(set(short)) == len(short) else headings
    rows = pd.concat([table.rows for table in tables])
    top = first.top.copy()
    # A unit in brackets, such as `(kWh)`, stays in the header if all the tables share it.
    units = {heading[len(name) :] for heading, name in zip(headings, names, strict=True)}
    top.iloc[-1, column] = "value" + (units.pop() if len(units) == 1 else "")
    series = pd.Series(np.repeat(names, [len(table.rows) for table in tables]), rows.index, str)
    return _add_series_column(top, rows, series)


def _add_series_column(top: pd.DataFrame, rows: pd.DataFrame, series: pd.Series) -> pd.DataFrame:
    """Join the header lines `top` and the `rows`, with a last column of the series' names.

    `top` and `rows` are grids of text, and the last row of `top` is the header. `series` has a name
    for each of `rows`.
    """
    cells = pd.concat([top, rows])
    cells[cells.shape[1]] = pd.Series([*[""] * (len(top) - 1), _SERIES, *series], cells.index, str)
    return cells


def find_counted_unit(name: str, form: str = _COUNT + "|(?:{0})s") -> str | None:
    """Return the unit of time that a header counts, such as `days` for `Nth day`, or None.

    `form` is a regular expression for the header, with `{0}` in place of the unit's spellings.
    """
    for unit, spellings in _UNITS.items():
        if re.fullmatch(form.format(spellings), normalize_name(name)):
            return unit
    return None


def _name_parallel_blocks(table: _Table) -> list[str]:
    """Return a series name for each block of rows, if blocks give the same times other values.

    A block is the rows under one repetition of the table's header, such as a day of energy in and
    then one of energy out. The name is the title line that tells the blocks apart, or else `block
    1`, `block 2` and so on. Return [] if the blocks are parts of one series, or cannot be told
    apart.
    """
    if not any(block.titles for block in table.blocks[1:]):
        return []
    part = table.rows.iloc[:, :_EXAMINED_COLUMNS]
    is_label = [n == 0 or not looks_numeric(part[n].iloc[:_EXAMINED_ROWS]).any() for n in part]
    times, values = (encode_rows(columns)[0] for columns in (part.loc[:, is_label], part))
    lengths = [len(block.rows) for block in table.blocks]
    rows = pd.DataFrame({"time": times, "block": np.repeat(np.arange(len(lengths)), lengths)})
    # Downloads that overlap have the same values, and are one series.
    is_new = ~pd.Series(values).duplicated()
    rows = rows[is_new].drop_duplicates()

    def clash_share(names: list[str]) -> float:
        """Return the fraction of rows that repeat a series' time, if the blocks had `names`."""
        named = rows.assign(block=np.array(names)[rows["block"]])
        return float(named.duplicated().mean())

    if clash_share([""] * len(lengths)) < _LEAST_CLASHES:
        return []
    candidates = [_find_titles(table.blocks, height) for height in range(_TITLE_LINES)]
    fitting = [names for names in candidates if all(names) and clash_share(names) < 0.02]
    if fitting:
        return min(fitting, key=lambda names: len(set(names)))
    repetition_by_block = rows.groupby("time").cumcount().groupby(rows["block"]).max()
    names = [f"block {repetition_by_block.get(n, 0) + 1}" for n in range(len(lengths))]
    # If one series lacked a block, the next one's would be taken for it.
    blocks_per_series = repetition_by_block.value_counts()
    is_complete = blocks_per_series.nunique() == 1 and len(repetition_by_block) == len(lengths)
    has_unique_times = len(rows) > 0.9 * is_new.sum()
    return names if is_complete and has_unique_times else []


def _find_titles(blocks: list[_Block], height: int) -> list[str]:
    """Return a title for each run of rows in a file: a line of text above it, less any dates.

    `height` says which of the lines above the run's header is taken, and 0 is the nearest. A run
    with no such line keeps the title of the one before it.
    """
    names = [""]
    for block in blocks:
        title = block.titles[height] if height < len(block.titles) else names[-1]
        names.append(" ".join(re.sub(_DATE_OR_CLOCK, "", title).split()))
    return names[1:]


def _find_counting_column(rows: pd.DataFrame, stated_unit: str | None) -> tuple[str, str | None]:
    """Return the name of the column that counts steps, such as day 1, 2, 3, and its unit.

    `rows` is a table of text under its headers. The unit is such as "days". It is None if no column
    counts, as in a table that has dates, and the name then means nothing. A header such as `day
    number` counts in any column, but a bare `day` only in the first, and only if it never falls.
    `stated_unit`, from a title such as `days since 2020-01-01`, makes the first column count where
    no header does.
    """
    first = rows.columns[0]
    row = rows.iloc[0, :_EXAMINED_COLUMNS]
    if unit := find_counted_unit(first):
        return first, unit
    if parse_times(row[~row.str.fullmatch(_WHOLE)].reset_index(drop=True)).local.notna().any():
        return first, None
    for name in row.index:
        if unit := find_counted_unit(name, _COUNT):
            return name, unit
    # A day of the month starts again, and a count does not.
    counts = pd.to_numeric(rows[first], errors="coerce")
    is_part = any(find_counted_unit(name, _BARE) for name in row.index[1:])
    is_count = counts.is_monotonic_increasing and not is_part
    return first, stated_unit or (find_counted_unit(first, _BARE) if is_count else None)


def _find_start_dates(lines: dict[object, str], order: Order | None) -> pd.Series:
    """Return the start dates that the title `lines` give, indexed by line number.

    `lines` maps a line's number to its text. `order` says whether the day or the month comes first.
    A date that reads both ways without it is refused.
    """
    starts = {}
    for line, text in lines.items():
        if match := _START.search(text):
            times = parse_times(pd.Series([match[1] or match[2]], dtype=str), order)
            if times.ambiguous:
                raise PrevisioError(
                    f"The start date at line {line}, {times.ambiguous}, may have the day or the "
                    "month first. Say which: --date-order dmy or mdy."
                )
            if times.local.dt.year.between(1800, 2200).all():
                starts[line] = times.local[0]
    return pd.Series(starts.values(), pd.Index(starts.keys(), int), "datetime64[us]")
