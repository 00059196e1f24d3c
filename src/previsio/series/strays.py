"""A few rows far from the rest are a mistyped date, and would move the whole forecast."""

import pandas as pd

from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError

#: A slip in the year leaves a gap of at least about this much.
NEARLY_A_YEAR = pd.Timedelta(days=300)
_MANY_TIMES, _MOST_STRAYS, _FAR_IN_SPANS = 20, 2, 10


def refuse_strays(times: pd.DatetimeIndex, gaps: Floats | Integers, far: float) -> None:
    """`gaps` are those between the sorted `times`, in the unit of `far`."""
    if len(times) <= 2 * _MOST_STRAYS:
        return
    if len(times) < _MANY_TIMES:
        # Among few times a wide gap may be chance, unless it dwarfs the span of the others.
        far = max(far, _FAR_IN_SPANS * float(gaps.sum() - gaps.max()))
    if gaps.max() <= far:
        return
    before = int(gaps.argmax()) + 1
    if min(before, len(times) - before) <= _MOST_STRAYS:
        stray = times[before - 1 if before <= _MOST_STRAYS else before]
        raise PrevisioError(
            f"The time {stray} lies far from all others. Correct or remove its row."
        )
