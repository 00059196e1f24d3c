"""Detection of values that say nothing of the future, by robust thresholds.

They are outages, bad readings, and one-off episodes such as a lockdown. The first two are judged
from earlier values only, so that one pass over a history serves every origin within it.
"""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.transform import Transform

#: A bad reading's surprise is over so many times the series' mean absolute surprise.
_SPIKE_SURPRISES = 5.0
#: It is also this many times the largest move that has lasted, or it may be a new level.
_SPIKE_OVER_LASTING_MOVE = 1.4
#: With more runs of zeros than this for each positive value, zeros are the series' nature.
MOST_ZERO_RUNS_PER_VALUE = 0.05
#: The days of recent history that a reading is judged against.
_CYCLES_READ = 120
#: With fewer past surprises, their usual size is not known.
_FEWEST_SURPRISES = 20
#: A one-off episode departs from level and season by more than so many robust deviations.
_ONE_OFF_DEVIATIONS = 6.0
#: It also departs by this much on the transformed scale, about 20%, however calm the series.
_LEAST_ONE_OFF_SIZE = 0.2
#: A median needs so many seasons to outvote one odd season.
_FEWEST_SEASONS = 3
#: The fewest steps in the centred median that gives the level.
_SHORTEST_SPAN = 9
#: A value under this share of the series' mean is near zero.
_SMALL_SHARE = 0.2
#: If more than this share of the values are near zero, a zero is no surprise.
MOST_NEAR_ZERO_SHARE = 0.01
#: A reading of so many times the mean, just after an outage, holds what was missed.
_CATCH_UP_FACTOR = 1.7


def flag_outages(y: Floats, frequency: Frequency) -> Flags:
    """Flag, as times x series, the zeros of a series that had been nowhere near zero.

    A large reading that then catches up is flagged too. Zeros that recur at the same point of the
    season are not. `y` is times x series, in the data's unit.
    """
    is_outage = np.zeros(y.shape, bool)
    has_zeros = (y == 0).any(axis=0)
    if not has_zeros.any():
        return is_outage
    y = y[:, has_zeros]
    is_zero = y == 0
    positive_counts = np.cumsum(y > 0, axis=0)
    mean_positive = np.nancumsum(y, axis=0) / np.maximum(positive_counts, 1)
    # Zeros that come often, or among small counts, are the series' nature.
    run_counts = np.cumsum(is_zero & (windows.lag_rows(y, 1) != 0), axis=0)
    near_zero_counts = np.cumsum(flag_near_zero(y, mean_positive), axis=0)
    is_far_from_zero = (
        (run_counts < MOST_ZERO_RUNS_PER_VALUE * positive_counts)
        & (near_zero_counts < MOST_NEAR_ZERO_SHARE * positive_counts)
        & ~np.logical_or.accumulate(y < 0)
    )
    zero_shares = windows.trailing_mean(
        np.where(np.isnan(y), np.nan, is_zero), len(y), frequency.season
    )
    is_unexpected_zero = is_zero & is_far_from_zero & (zero_shares < 0.5)
    is_outage[:, has_zeros] = add_catch_up_readings(is_unexpected_zero, y, mean_positive)
    return is_outage


def flag_near_zero(y: Floats, mean_positive: Floats | float) -> Flags:
    """Flag the positive values that are under a fifth of `mean_positive`, or are a count of 1."""
    return np.asarray((y > 0) & ((y < _SMALL_SHARE * mean_positive) | (y == 1)))


def add_catch_up_readings(is_outage: Flags, y: Floats, mean_positive: Floats | float) -> Flags:
    """Return `is_outage`, with each very large reading that directly follows an outage flagged too.

    Such a reading holds the use that the outage missed. The flags and the readings `y` have one
    shape, with time first. `mean_positive` is the mean of the positive readings: one number, or a
    running mean in that shape.
    """
    limits = np.broadcast_to(_CATCH_UP_FACTOR * mean_positive, y.shape)
    flags = is_outage.copy()
    flags[1:] |= is_outage[:-1] & (y[1:] > limits[:-1])
    return flags


def flag_bad_readings(y: Floats, frequency: Frequency) -> Flags:
    """Flag, as times x series, each value that jumped far more than any recent move that lasted.

    A jump is measured as a *surprise*: a step's change, less the median change at that point of the
    last three seasons. A jump that takes back the one before is not flagged, and nor is a value
    that stays at the new level. Only daily and finer data is judged.
    """
    season = frequency.season
    cycle = frequency.cycle
    if frequency.step.days > 1:
        return np.zeros(y.shape, bool)
    moves = (y - windows.lag_rows(y, 1)).astype(np.float32)
    surprises = moves - windows.lag_rows(windows.trailing_median(moves, 3, season), season)
    sizes = np.abs(surprises)
    span = _count_steps_read(frequency)
    # Errors are larger at some times of day, so a reading must stand out among those too.
    usual = windows.lag_rows(windows.trailing_mean(sizes, span), 1)
    if cycle > 1:
        at_time_of_day = windows.trailing_mean(sizes, span // cycle, cycle)
        usual = np.fmax(usual, windows.lag_rows(at_time_of_day, cycle))

    previous = windows.lag_rows(surprises, 1)
    reverses = surprises * previous < 0
    undoes_previous = reverses & (sizes > np.abs(previous) / 2)
    is_mostly_undoing = reverses & (np.abs(previous) > sizes / 2)
    # At each time, the size of the move before it, unless that was taken back or took one back.
    lasting = windows.lag_rows(np.where(is_mostly_undoing, 0, sizes), 1) * ~undoes_previous
    largest_lasting = pd.DataFrame(lasting).rolling(span, min_periods=1).max().to_numpy()
    is_far = sizes > np.fmax(_SPIKE_SURPRISES * usual, _SPIKE_OVER_LASTING_MOVE * largest_lasting)
    has_enough_past = np.cumsum(~np.isnan(sizes), axis=0) > 2 * season + _FEWEST_SURPRISES
    return np.asarray(is_far & has_enough_past & ~is_mostly_undoing)


def flag_bad_last_readings(y: Floats, frequency: Frequency) -> Flags:
    """Flag each series of `y`, times x series, whose last value is a bad reading."""
    recent = y[-_count_steps_read(frequency) - 4 * frequency.season :]
    return np.asarray(flag_bad_readings(recent, frequency)[-1])


def _count_steps_read(frequency: Frequency) -> int:
    """Return how many earlier steps a reading is judged against: a month of hours, or more."""
    return max(_CYCLES_READ * min(frequency.cycle, 6), 4 * frequency.season)


def replace_one_off_episodes(y: Floats, season: int) -> Floats:
    """Replace outlying episodes in `y`, times x series, by what level and season would give.

    The level is a centred median, so this looks ahead, and is only for a history that has ended.
    The season is the median at each of its `season` positions. An episode that lasts to the end is
    kept, as it may be a new level. The result has the shape and the unit of `y`.
    """
    if len(y) < max(_FEWEST_SEASONS * season, _SHORTEST_SPAN):
        return y
    transform = Transform.fit_to(y)
    z = transform.forward(y)
    span = max(season | 1, _SHORTEST_SPAN)
    slots = np.arange(len(z)) % season
    departure = z - windows.centred_median(z, span)
    if season > 1:
        by_slot = windows.fold_into_cycles(departure, season)
        adjusted = z - np.nan_to_num(windows.median(by_slot))[slots]
        is_known = np.count_nonzero(~np.isnan(by_slot), axis=0) >= _FEWEST_SEASONS
        departure = np.where(
            is_known[slots], adjusted - windows.centred_median(adjusted, span), np.nan
        )

    is_one_off = np.abs(departure) > np.fmax(
        _ONE_OFF_DEVIATIONS * windows.robust_deviation(departure), _LEAST_ONE_OFF_SIZE
    )
    lasts_to_end = np.logical_and.accumulate((is_one_off | np.isnan(z))[::-1])[::-1]
    is_one_off &= ~lasts_to_end
    return np.where(is_one_off, transform.inverse(z - departure), y)
