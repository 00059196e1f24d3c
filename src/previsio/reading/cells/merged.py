"""Cells that a spreadsheet shows as one: a name beside several rows, or a heading over columns."""

import re
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from previsio.reading.cells.numbers import looks_numeric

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
