"""A long table's rows as numbers. With millions, comparing their text would fill the memory."""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Integers

#: With more rows, a column of names holds each name once, as a category.
MANY_ROWS = 1_000_000


def numbered(table: pd.DataFrame) -> tuple[Integers, int]:
    """A number for each row, the same for equal rows; and a bound above all the numbers."""
    numbers, bound = np.zeros(len(table), np.int64), 1
    for _, cells in table.items():
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        numbers *= len(distinct)
        numbers += codes
        if (bound := bound * len(distinct)) > 2 * len(table):
            numbers, present = pd.factorize(numbers)
            bound = len(present)
    return numbers, bound


def repeated(table: pd.DataFrame) -> Flags:
    """As `DataFrame.duplicated`, in far less memory."""
    numbers, bound = numbered(table)
    rows, first = np.arange(len(table), dtype=np.int32), np.full(bound, len(table), np.int32)
    np.minimum.at(first, numbers, rows)
    return np.asarray(first[numbers] != rows)


def first_rows(table: pd.DataFrame) -> tuple[Integers, Integers]:
    """The position of each distinct row's first occurrence, and which of those each row equals."""
    codes, distinct = pd.factorize(numbered(table)[0])
    return np.searchsorted(np.maximum.accumulate(codes), np.arange(len(distinct))), codes


def positions(index: pd.Index, cells: pd.Series) -> Integers:
    """Where each cell is in `index`; -1 if it is not."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return np.asarray(index.get_indexer(distinct).astype(np.int32)[codes])


def names_at(names: pd.Index, numbers: Integers) -> pd.Index:
    return (names.astype("category") if len(numbers) > MANY_ROWS else names)[numbers]
