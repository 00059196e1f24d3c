"""The zeros that are a meter's fault, as against those of a building that used nothing."""

import numpy as np

from previsio.decisions.baseline.conditions import Calendar
from previsio.runtime.arrays import Flags, Floats

#: A value under this share of the mean is near zero.
_SMALL_SHARE = 0.2
#: If more than this share of the values are near zero, a zero is no surprise.
_MOST_SMALL_VALUES = 0.01
#: With more runs of zeros than this for each positive value, zeros are the meter's nature.
_MOST_RUNS_PER_VALUE = 0.05
#: A yearly closure may move by so many days.
_CLOSURE_SLACK_DAYS = 10
#: A reading of so many times the mean, just after zeros, holds what they missed.
_CATCH_UP_FACTOR = 1.7


def flag_outages(use: Floats, calendar: Calendar) -> Flags:
    """Flag the zeros of a meter that is otherwise nowhere near zero, and a reading that catches up.

    `use` has a value for each day. Zeros on holidays, on a weekday that mostly has them, or at the
    same time of the year before or after, are closures and are not flagged.
    """
    is_zero = use == 0
    positive = use[use > 0]
    if not is_zero.any() or not len(positive) or (use < 0).any():
        return np.zeros(len(use), bool)
    weekdays = calendar.weekdays
    is_closed_weekday = 2 * np.bincount(weekdays, is_zero) > np.bincount(weekdays, use >= 0)
    if not is_closed_weekday.all():
        is_zero &= ~is_closed_weekday[weekdays]
    is_small = (positive < _SMALL_SHARE * positive.mean()) | (positive == 1)
    runs = np.count_nonzero(is_zero[1:] & ~is_zero[:-1])
    if is_small.mean() > _MOST_SMALL_VALUES or runs > _MOST_RUNS_PER_VALUE * len(positive):
        return np.zeros(len(use), bool)

    from scipy.ndimage import maximum_filter1d  # Slow to import.

    is_near_zero = maximum_filter1d(is_zero, 2 * _CLOSURE_SLACK_DAYS + 1)
    is_closure = np.isin(calendar.numbers, np.array(list(calendar.holidays), "M8[D]").astype(int))
    is_closure[365:] |= is_near_zero[:-365]
    is_closure[:-365] |= is_near_zero[365:]
    # A run of zeros is judged as a whole. One that lasts to the end is a meter that has died.
    run_numbers = np.cumsum(use > 0)
    closure_days = np.bincount(run_numbers, is_zero & is_closure)
    is_outage_run = 2 * closure_days <= np.bincount(run_numbers, is_zero)
    is_outage_run[-1] |= np.count_nonzero(run_numbers == run_numbers[-1]) > 365
    is_outage = is_zero & is_outage_run[run_numbers]
    is_outage[1:] |= is_outage[:-1] & (use[1:] > _CATCH_UP_FACTOR * positive.mean())
    return np.asarray(is_outage)
