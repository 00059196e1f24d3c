"""A long table's rows and names as integer codes, by `pd.factorize`.

With millions of rows, comparing their text would fill the memory.
"""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Integers

#: With more rows, a column of names holds each name once, as a category.
MANY_ROWS = 1_000_000


def encode_rows(table: pd.DataFrame) -> tuple[Integers, int]:
    """Return an integer code for each row, the same for equal rows, and a bound above all codes."""
    row_codes = np.zeros(len(table), np.int64)
    bound = 1
    for _, cells in table.items():
        cell_codes, distinct_cells = pd.factorize(cells, use_na_sentinel=False)
        row_codes *= len(distinct_cells)
        row_codes += cell_codes
        bound *= len(distinct_cells)
        if bound > 2 * len(table):  # Most codes are unused, so number them afresh.
            row_codes, distinct_codes = pd.factorize(row_codes)
            bound = len(distinct_codes)
    return row_codes, bound


def flag_repeated_rows(table: pd.DataFrame) -> Flags:
    """Flag each row that equals an earlier one: `DataFrame.duplicated`, in far less memory."""
    codes, bound = encode_rows(table)
    rows = np.arange(len(table), dtype=np.int32)
    first_row_of_code = np.full(bound, len(table), np.int32)
    np.minimum.at(first_row_of_code, codes, rows)
    return np.asarray(first_row_of_code[codes] != rows)


def find_distinct_rows(table: pd.DataFrame) -> tuple[Integers, Integers]:
    """Find a table's distinct rows, numbered in order of appearance, and return two arrays.

    The first has the position at which each distinct row first occurs. The second has, for every
    row of the table, the number of the distinct row that it equals.
    """
    codes, distinct = pd.factorize(encode_rows(table)[0])
    return np.searchsorted(np.maximum.accumulate(codes), np.arange(len(distinct))), codes


def locate_in_index(index: pd.Index, cells: pd.Series) -> Integers:
    """Return each cell's position in `index`, or -1 if it is not there."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return np.asarray(index.get_indexer(distinct).astype(np.int32)[codes])


def take_names(names: pd.Index, numbers: Integers) -> pd.Index:
    """Return `names[numbers]`, as a categorical index if that is very long."""
    return (names.astype("category") if len(numbers) > MANY_ROWS else names)[numbers]
