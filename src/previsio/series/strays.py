"""A few rows far from the rest are a mistyped date, and would move the whole forecast."""

import pandas as pd

from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError

#: A slip in the year leaves a gap of at least about this much.
NEARLY_A_YEAR = pd.Timedelta(days=300)
_FEWEST_TO_JUDGE, _MOST_STRAYS = 20, 2


def refuse_strays(times: pd.DatetimeIndex, gaps: Floats | Integers, far: float) -> None:
    """`gaps` are those between the sorted `times`, in the unit of `far`."""
    if len(times) < _FEWEST_TO_JUDGE or gaps.max() <= far:
        return
    before = int(gaps.argmax()) + 1
    if min(before, len(times) - before) <= _MOST_STRAYS:
        stray = times[before - 1 if before <= _MOST_STRAYS else before]
        raise PrevisioError(
            f"The time {stray} lies far from all others. Correct or remove its row."
        )
