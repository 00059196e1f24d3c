"""A file with several tables: choosing one, or joining those that are parts of one."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from previsio.reading.cells.counted import counted_unit
from previsio.reading.cells.numbers import looks_numeric
from previsio.reading.cells.text import key
from previsio.reading.cells.times import to_times
from previsio.series.keys import numbered

_JUDGED_COLUMNS, _JUDGED_ROWS, _FEWEST_TIMES = 40, 50, 5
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
        sample = self.rows.iloc[:_JUDGED_ROWS, :_JUDGED_COLUMNS]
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
    part = table.rows.iloc[:, :_JUDGED_COLUMNS]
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
    part = cells.iloc[:, :_JUDGED_COLUMNS]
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
    part = cells.iloc[:, :_JUDGED_COLUMNS]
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
