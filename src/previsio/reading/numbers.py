"""Parse numbers with either decimal mark, with or without thousands separators.

Also recognise what stands beside or in place of a number: a statistician's flag, a spreadsheet's
error, or a fill value. Each function takes a column of cells.
"""

import re

import numpy as np
import pandas as pd

from previsio.reading.options import Decimal
from previsio.reading.words import MISSING
from previsio.runtime.arrays import Flags, Floats

_SYMBOLS = "[\\s\u00a0\u202f'\u2019€$£%]"
#: Could be a thousand and more, or a number with three decimals.
_AMBIGUOUS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
#: Eurostat's letters, such as p for provisional. Not m or bn, which may mean millions.
_LETTERS = "[bcdefinprsuz]{1,3}"
_FLAGGED = rf"([^a-z]*[\d%])(?: +{_LETTERS}| *\({_LETTERS}\)| *\[{_LETTERS}\]| *\*+|#|\|\|)"
_FLAGGED_GAP = r": *[a-z@|]{1,4}"
_ERROR = r"#[¡¿]?[^ ]+[!?]|#n/?[adv]|err:\d{3}|#{3,}"
#: Rain too light to measure.
TRACES = ["ip", "t", "tr", "trace"]
_FILL_VALUES = (-999, -999.9, -9999, -9999.9, -99999)


def parse_numbers(cells: pd.Series, decimal: Decimal) -> pd.Series:
    """Parse text as floats with this decimal mark, with NaN where a cell is no number."""
    bare = _strip_symbols(cells)
    plain = bare.str.replace("," if decimal == "." else ".", "").str.replace(decimal, ".")
    with np.errstate(over="ignore"):  # 1e999 is infinite, and is refused as such.
        return plain.where(bare.str.fullmatch(_number_pattern(decimal))).astype(float)


def looks_numeric(cells: pd.Series) -> pd.Series:
    """Tell for each cell whether it is a number under either decimal mark."""
    return _strip_symbols(cells).str.fullmatch(f"(?:{_number_pattern('.')}|{_number_pattern(',')})")


def count_decimal_votes(cells: pd.Series) -> dict[Decimal, int]:
    """Count, for each decimal mark, the cells that are a number under that mark alone."""
    bare = _strip_symbols(cells)
    point, comma = (bare.str.fullmatch(_number_pattern(mark)) for mark in ".,")
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def are_ambiguous(cells: pd.Series) -> pd.Series:
    """Tell for each cell whether it could have three decimals or be thousands, as 1.311 could."""
    return _strip_symbols(cells).str.fullmatch(_AMBIGUOUS)


def compare_whole_sizes(cells: pd.Series, whole_size: float | None = None) -> float | None:
    """Compare a column's whole numbers with its ambiguous ones, such as 435 with 1.311.

    Return the median of the whole numbers over that of the ambiguous ones, read as decimals. It is
    near 1 if they are decimals, and some hundreds if they are thousands. `whole_size` stands in for
    the first median if no cell is whole. Return None if either median is lacking.
    """
    bare = _strip_symbols(cells).str.lstrip("+-")
    decimals = bare[bare.str.fullmatch(_AMBIGUOUS)].str.replace(",", ".").astype(float)
    wholes = bare[bare.str.fullmatch(r"[1-9][0-9]*")].astype(float)
    size = wholes.median() if len(wholes) else whole_size
    return float(size / decimals.median()) if size and len(decimals) else None


def is_error(cells: pd.Series) -> pd.Series:
    """Tell for each lower-case cell whether it is a spreadsheet's error, such as `#div/0!`."""
    return cells.str.fullmatch(_ERROR)


def is_missing(cells: pd.Series) -> pd.Series:
    """Tell for each lower-case cell whether it stands for no value."""
    return cells.isin(MISSING) | cells.str.fullmatch(f"{_ERROR}|{_FLAGGED_GAP}")


def are_negative_fills(values: Floats) -> Flags:
    """Flag codes for a missing value, such as -9999, in one column's `values`.

    None is flagged if any other value is below -99.9, as they may then be real.
    """
    very_negative = values[values < _FILL_VALUES[0] / 10]
    if not len(very_negative) or not np.isin(very_negative, _FILL_VALUES).all():
        return np.zeros(len(values), bool)
    return values <= _FILL_VALUES[0]


def is_flag(cells: pd.Series) -> pd.Series:
    """Tell for each cell whether it is only a statistician's flag, such as `p` for provisional."""
    return cells.str.fullmatch(_LETTERS)


def strip_flags(cells: pd.Series) -> pd.Series:
    """Remove the flag or footnote mark after each lower-case number: `7 p` becomes `7`."""
    return cells.where(
        cells.str.endswith("bn"), cells.str.replace(f"^{_FLAGGED}$", r"\1", regex=True)
    )


def _strip_symbols(cells: pd.Series) -> pd.Series:
    """Remove spaces, currency and percent signs, and write `(5)` and `5-` as `-5`."""
    bare = cells.str.replace(_SYMBOLS, "", regex=True).str.replace("\u2212", "-")
    return bare.str.replace(r"^\((.+)\)$|^([^-]+)-$", r"-\1\2", regex=True)


def _number_pattern(decimal: str) -> str:
    """Return a regular expression for a number with this decimal mark."""
    point = re.escape(decimal)
    group = re.escape("," if decimal == "." else ".")
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    return rf"[+-]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
