"""Numbers with either decimal mark, with or without thousands separators.

What stands beside or in place of a number: a statistician's flag, or a spreadsheet's error.
"""

import re

import numpy as np
import pandas as pd

from previsio.reading.options import Decimal
from previsio.reading.words import MISSING
from previsio.runtime.arrays import Flags, Floats

_ORNAMENTS = "[\\s\u00a0\u202f'\u2019€$£%]"
#: Could be a thousand and more, or a number with three decimals.
_AMBIGUOUS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def _pattern(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    return rf"[+-]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"


def _bare(cells: pd.Series) -> pd.Series:
    bare = cells.str.replace(_ORNAMENTS, "", regex=True).str.replace("\u2212", "-")
    return bare.str.replace(r"^\((.+)\)$|^([^-]+)-$", r"-\1\2", regex=True)


def looks_numeric(cells: pd.Series) -> pd.Series:
    return _bare(cells).str.fullmatch(f"(?:{_pattern('.')}|{_pattern(',')})")


def decimal_votes(cells: pd.Series) -> dict[Decimal, int]:
    """For each decimal mark, how many cells can be read with that one alone."""
    bare = _bare(cells)
    point, comma = (bare.str.fullmatch(_pattern(mark)) for mark in ".,")
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def ambiguous(cells: pd.Series) -> pd.Series:
    return _bare(cells).str.fullmatch(_AMBIGUOUS)


def size_ratio(cells: pd.Series, whole_size: float | None = None) -> float | None:
    """Compare a column's whole numbers with its ambiguous ones, such as 435 with 1.311.

    Return the ratio of their medians, with the ambiguous read as decimals: it is near 1 if they
    are, and some hundreds if they are thousands. `whole_size` serves if no cell is whole.
    """
    bare = _bare(cells).str.lstrip("+-")
    decimals = bare[bare.str.fullmatch(_AMBIGUOUS)].str.replace(",", ".").astype(float)
    wholes = bare[bare.str.fullmatch(r"[1-9][0-9]*")].astype(float)
    size = wholes.median() if len(wholes) else whole_size
    return float(size / decimals.median()) if size and len(decimals) else None


def to_numbers(cells: pd.Series, decimal: Decimal) -> pd.Series:
    """NaN where a cell is no number."""
    bare = _bare(cells)
    plain = bare.str.replace("," if decimal == "." else ".", "").str.replace(decimal, ".")
    with np.errstate(over="ignore"):  # 1e999 is infinite, and is refused as such.
        return plain.where(bare.str.fullmatch(_pattern(decimal))).astype(float)


#: Eurostat's letters, such as p for provisional. Not m or bn, which may mean millions.
_LETTERS = "[bcdefinprsuz]{1,3}"
_FLAGGED = rf"([^a-z]*[\d%])(?: +{_LETTERS}| *\({_LETTERS}\)| *\[{_LETTERS}\]| *\*+|#|\|\|)"
_FLAGGED_GAP = r": *[a-z@|]{1,4}"
_ERROR = r"#[¡¿]?[^ ]+[!?]|#n/?[adv]|err:\d{3}|#{3,}"
#: Rain too light to measure.
TRACES = ["ip", "t", "tr", "trace"]
_FILL_VALUES = (-999, -999.9, -9999, -9999.9, -99999)


def is_error(cells: pd.Series) -> pd.Series:
    """Like the others here, of cells in lower case."""
    return cells.str.fullmatch(_ERROR)


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.isin(MISSING) | cells.str.fullmatch(f"{_ERROR}|{_FLAGGED_GAP}")


def are_negative_fills(values: Floats) -> Flags:
    """A row of nines that stands for no value, where no real one comes near it."""
    low = values[values < _FILL_VALUES[0] / 10]
    if not len(low) or not np.isin(low, _FILL_VALUES).all():
        return np.zeros(len(values), bool)
    return values <= _FILL_VALUES[0]


def is_flag(cells: pd.Series) -> pd.Series:
    return cells.str.fullmatch(_LETTERS)


def without_flags(cells: pd.Series) -> pd.Series:
    return cells.where(
        cells.str.endswith("bn"), cells.str.replace(f"^{_FLAGGED}$", r"\1", regex=True)
    )
