"""What stands beside or in place of a number: a statistician's flag, or a spreadsheet's error."""

import numpy as np
import pandas as pd

from previsio.reading.cells.text import MISSING
from previsio.runtime.arrays import Flags, Floats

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
