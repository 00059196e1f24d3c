"""A few rows far from the rest are a mistyped date, and would move the whole forecast."""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError

#: More times than this, on one side of a gap, are taken as real.
MOST_STRAYS = 2
#: A slip in the year leaves a gap of at least about the first, and one in the month of the second.
_NEARLY_A_YEAR, _NEARLY_A_MONTH = pd.Timedelta(days=300), pd.Timedelta(days=21)
#: In coarse data such a gap is only a few steps, so it must also be this many.
_STEPS_FOR_A_YEAR, _STEPS_FOR_A_MONTH = 20, 10
#: Among fewer times a wide gap may be chance, unless it is so many times the span of the others.
_MANY_TIMES, _FAR_IN_SPANS = 20, 10


def refuse_strays(times: pd.DatetimeIndex, step: pd.Timedelta | None = None) -> None:
    """Raise if one or two of the sorted `times` lie beyond a gap that dwarfs all the others.

    The bound is lower at the end, as the forecast starts from there. `step` is that of regular
    data. Events, which come at no step, have none.
    """
    if len(times) <= 2 * MOST_STRAYS:
        return
    gaps: Floats = ((times[1:] - times[:-1]) / (step or _NEARLY_A_YEAR)).to_numpy()
    widest, others = gaps.max(), np.delete(gaps, gaps.argmax())
    before = int(gaps.argmax()) + 1
    is_at_end = len(times) - before <= MOST_STRAYS
    if before > MOST_STRAYS and not is_at_end:
        return
    if step is None:
        far = max(gaps.sum() / 2, 1)
    else:
        far = min(len(times), max(_NEARLY_A_YEAR / step, _STEPS_FOR_A_YEAR))
    if len(times) < _MANY_TIMES:
        far = max(far, _FAR_IN_SPANS * others.sum())
    elif is_at_end:
        a_month = _NEARLY_A_MONTH / (step or _NEARLY_A_YEAR)
        far = min(far, max(a_month, _STEPS_FOR_A_MONTH * np.median(others), 3 * others.max()))
    if widest > far:
        stray, neighbour = times[[before, before - 1] if is_at_end else [before - 1, before]]
        raise PrevisioError(
            f"The time {stray} lies far from all others: the nearest is {neighbour}. Correct or "
            f"remove its row. If it is right, it is read once {MOST_STRAYS + 1} times lie beyond "
            "that gap."
        )
