"""A file with several tables: choosing one, or joining those that are parts of one."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from previsio.reading.cells.counted import counted_unit
from previsio.reading.cells.text import key
from previsio.reading.cells.times import to_times

_JUDGED_COLUMNS, _JUDGED_ROWS, _FEWEST_TIMES = 40, 50, 5
_NUMBER, _UNIT, _DATE = r"\W*\d", r"\s*[(\[].*", r"\d{4}-?\d\d-?\d\d"
#: The column that says which table a row was in.
_SERIES = "series"


@dataclass(frozen=True)
class _Table:
    """The blocks under one header, which is empty if none was found."""

    header: tuple[str, ...]
    #: The lines above its first row of data, up to the table before.
    top: pd.DataFrame
    rows: pd.DataFrame
    #: Of each row, the line above its block's header.
    titles: pd.Series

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
    if not tables or (len(tables) == 1 and (tables[0].titles.nunique() < 2)):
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
    are_periods = any(map(counted_unit, chosen.header)) and chosen.titles.str.contains(_DATE).all()
    if not are_periods and chosen.titles.groupby(chosen.rows.iloc[:, 0]).nunique().mean() > 1.5:
        notes.append("Each block of rows is a series, named by the line above it.")
        return _with_series(chosen.top, chosen.rows, chosen.titles)
    return pd.concat([chosen.top, chosen.rows])


def _header_rows(cells: pd.DataFrame) -> np.ndarray:
    """Words over numbers, after an empty line or a title; and any row with the same words."""
    part = cells.iloc[:, :_JUDGED_COLUMNS]
    filled, has_number = (part != "").sum(axis="columns").to_numpy(), _has_number(part)
    is_comment = part.iloc[:, 0].str.startswith("#").to_numpy()
    follows_break = np.append(True, (np.diff(cells.index) > 1) | ((filled < 2) | is_comment)[:-1])
    words = ~has_number & (filled >= 2) & ~is_comment
    found = np.flatnonzero(words & follows_break & np.append(has_number[1:], False))
    if not found.any():
        return found
    rows = part.iloc[found].drop_duplicates()
    is_dated = _are_times(pd.Series(rows.to_numpy().ravel(), dtype=str)).to_numpy()
    known = set(map(tuple, rows.to_numpy()[~is_dated.reshape(rows.shape).any(axis=1)]))
    return np.flatnonzero(words)[[tuple(row) in known for row in part[words].to_numpy()]]


def _tables(cells: pd.DataFrame, headers: np.ndarray) -> list[_Table]:
    is_data = _has_number(cells.iloc[:, :_JUDGED_COLUMNS]) & ~cells[0].str.startswith("#")
    texts, positions = cells.to_numpy(), np.flatnonzero(is_data)
    blocks: dict[tuple[str, ...], list[tuple[range, range, str]]] = defaultdict(list)
    free = 0
    for header, following in pairwise([-1, *headers, len(cells)]):
        own = positions[slice(*np.searchsorted(positions, [header + 1, following]))]
        if len(own):
            title = texts[header - 1, 0] if header > free else ""
            names = tuple(texts[header]) if header >= 0 else ()
            blocks[names].append((range(free, header + 1), range(header + 1, own[-1] + 1), title))
            free = own[-1] + 1
    tables = []
    for names, parts in blocks.items():
        tops, spans, titles = zip(*parts, strict=True)
        rows = cells.iloc[np.concatenate(spans)]
        named = pd.Series(np.repeat(titles, list(map(len, spans))), rows.index, str)
        tables.append(_Table(names, cells.iloc[tops[0]], rows, named))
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
