"""Times that lie far from all the others, as those with a mistyped year or month do.

One slip gives a time or two. In data finer than a day, it may give all the times of one day.
"""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError

#: More times than this, on one side of a gap, are taken as real, unless they are of one day.
MOST_STRAYS = 2
#: A slip in a date's year leaves a gap of at least about this.
_NEARLY_A_YEAR = pd.Timedelta(days=300)
#: In coarse data such a gap is only a few steps, so it must also be this many.
_STEPS_FOR_A_YEAR = 20
#: The same two limits for a slip in the month.
_NEARLY_A_MONTH = pd.Timedelta(days=21)
_STEPS_FOR_A_MONTH = 10
#: Among fewer times than this, a wide gap may be chance.
_MANY_TIMES = 20
#: It must then be so many times the span of all the other times.
_FAR_IN_SPANS = 10
#: A tail that follows a gap of this many times the longest earlier gap is not yet trusted.
_DOUBTFUL_GAP_FACTOR = 1.5
#: So many of the latest gaps say what is ordinary: two weeks of hours. An old outage does not.
_RECENT_GAPS = 336
_DAY = pd.Timedelta(days=1)


def refuse_stray_times(times: pd.DatetimeIndex, step: pd.Timedelta | None = None) -> None:
    """Raise if a few of the sorted `times` lie beyond a gap that dwarfs all the others.

    Those are mistyped dates, and would move the whole forecast. Only the longest gap is judged, if
    it cuts off at most two times at the start, or at the end two times or those of one day. The
    limit is lower at the end, as the forecast starts from there. `step` is that of regular data,
    and None for irregular events.
    """
    if len(times) <= 2 * MOST_STRAYS:
        return
    # Gaps and limits are measured in steps or, for irregular events, in about a year.
    unit = step or _NEARLY_A_YEAR
    gaps: Floats = ((times[1:] - times[:-1]) / unit).to_numpy()
    other_gaps = np.delete(gaps, gaps.argmax())
    count_before_gap = int(gaps.argmax()) + 1
    tail_length = len(times) - count_before_gap
    is_at_end = tail_length <= _count_doubtful_times(times)
    if count_before_gap > MOST_STRAYS and not is_at_end:
        return
    month_limit = max(
        _NEARLY_A_MONTH / unit, _STEPS_FOR_A_MONTH * np.median(other_gaps), 3 * other_gaps.max()
    )
    if step is None:
        limit = max(gaps.sum() / 2, 1)
    else:
        limit = min(len(times), max(_NEARLY_A_YEAR / step, _STEPS_FOR_A_YEAR))
    if len(times) < _MANY_TIMES:
        limit = max(limit, _FAR_IN_SPANS * other_gaps.sum())
    elif is_at_end:
        limit = month_limit if tail_length > MOST_STRAYS else min(limit, month_limit)
    if gaps.max() > limit:
        before, after = times[count_before_gap - 1], times[count_before_gap]
        stray, neighbour = (after, before) if is_at_end else (before, after)
        raise PrevisioError(
            f"The time {stray} lies far from all others: the nearest is {neighbour}. Correct or "
            f"remove the rows of that date. If it is right, it is read once {MOST_STRAYS + 1} "
            "times, over more than a day, lie beyond that gap."
        )


def find_last_trusted_time(times: pd.DatetimeIndex) -> pd.Timestamp:
    """Return the last of the sorted, distinct `times`, leaving out a short tail after a gap.

    Such a tail may be a mistyped date that was too near to be refused. If it counted as the end of
    the data, every correct table would look older until that date had come.
    """
    if len(times) <= MOST_STRAYS:
        return times[-1]
    gaps = times[1:] - times[:-1]
    doubtful_count = _count_doubtful_times(times)
    ordinary_gaps = gaps[:-doubtful_count][-_RECENT_GAPS:]
    longest_ordinary_gap = max(ordinary_gaps, default=gaps.min())
    is_long = gaps[-doubtful_count:] > _DOUBTFUL_GAP_FACTOR * longest_ordinary_gap
    untrusted_count = int(np.maximum.accumulate(is_long).sum())
    return times[-1 - untrusted_count]


def _count_doubtful_times(times: pd.DatetimeIndex) -> int:
    """Return how many of the last `times` one mistyped date could account for.

    That is the number in the last 24 hours, capped at half of all, and never fewer than two.
    """
    in_last_day = int((times > times[-1] - _DAY).sum())
    return max(MOST_STRAYS, min(in_last_day, len(times) // 2))
