"""The zeros that are a meter's fault, as against those of a building that used nothing."""

import numpy as np

from previsio.decisions.baseline.conditions import Calendar
from previsio.models.effects.faults import (
    MOST_NEAR_ZERO_SHARE,
    MOST_ZERO_RUNS_PER_VALUE,
    add_catch_up_readings,
    flag_near_zero,
)
from previsio.runtime.arrays import Flags, Floats

#: A yearly closure may move by so many days.
_CLOSURE_SLACK_DAYS = 10


def flag_outages(use: Floats, calendar: Calendar) -> Flags:
    """Flag the zeros of a meter that is otherwise nowhere near zero, and a reading that catches up.

    `use` and the result have a value for each day of `calendar`. The whole history is judged at
    once, so this looks ahead. Zeros on holidays, on a weekday that mostly has them, or at the same
    time of the year before or after, are closures and are not flagged.
    """
    is_zero = use == 0
    positive = use[use > 0]
    if not is_zero.any() or not len(positive) or (use < 0).any():
        return np.zeros(len(use), bool)
    weekdays = calendar.weekdays
    is_closed_weekday = 2 * np.bincount(weekdays, is_zero) > np.bincount(weekdays, use >= 0)
    if not is_closed_weekday.all():
        is_zero &= ~is_closed_weekday[weekdays]
    is_often_near_zero = flag_near_zero(positive, positive.mean()).mean() > MOST_NEAR_ZERO_SHARE
    run_count = np.count_nonzero(is_zero[1:] & ~is_zero[:-1])
    if is_often_near_zero or run_count > MOST_ZERO_RUNS_PER_VALUE * len(positive):
        return np.zeros(len(use), bool)

    from scipy.ndimage import maximum_filter1d  # Slow to import.

    has_zero_nearby = maximum_filter1d(is_zero, 2 * _CLOSURE_SLACK_DAYS + 1)
    is_closure = np.isin(calendar.numbers, np.array(list(calendar.holidays), "M8[D]").astype(int))
    is_closure[365:] |= has_zero_nearby[:-365]
    is_closure[:-365] |= has_zero_nearby[365:]
    # A run of zeros is judged as a whole. One that lasts to the end is a meter that has died.
    run_numbers = np.cumsum(use > 0)
    closure_days = np.bincount(run_numbers, is_zero & is_closure)
    is_outage_run = 2 * closure_days <= np.bincount(run_numbers, is_zero)
    is_outage_run[-1] |= np.count_nonzero(run_numbers == run_numbers[-1]) > 365
    return add_catch_up_readings(is_zero & is_outage_run[run_numbers], use, positive.mean())
