"""Detection of values that say nothing of the future, by robust thresholds.

They are outages, a bad last reading, and one-off episodes such as a lockdown.
"""

import numpy as np

from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.kinds import has_stopped
from previsio.series.transform import Transform

#: A bad last reading is further off than so many robust deviations of the series' surprises.
_SPIKE_DEVIATIONS = 4.5
#: It is also this many times the largest move that has lasted, or it may be a new level.
_SPIKE_OVER_LASTING_MOVE = 1.4
#: With more runs of zeros than this for each positive value, zeros are the series' nature.
_MOST_OUTAGES_PER_VALUE = 0.05
#: The days of recent history that a last reading is judged against.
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
#: Older episodes are left alone, as the members hardly read them.
_SEASONS_READ = 12
#: A value under this share of the series' mean is near zero.
_SMALL_SHARE = 0.2
#: If more than this share of the values are near zero, a zero is no surprise.
_MOST_SMALL_VALUES = 0.01
#: A reading of so many times the mean, just after an outage, holds what was missed.
_CATCH_UP_FACTOR = 1.7


def flag_outages(y: Floats, frequency: Frequency) -> Flags:
    """Flag, as times x series, the zeros of a series that is otherwise nowhere near zero.

    A large reading that then catches up is flagged too. Zeros that recur at the same point of the
    season, and the last ones of a discontinued series, are not. `y` is times x series, in the
    data's unit.
    """
    is_zero = y == 0
    if not is_zero.any():
        return is_zero
    positive_count = (y > 0).sum(axis=0)
    # Zeros that come often, or among small counts, are the series' nature.
    is_rare = (is_zero[1:] & ~is_zero[:-1]).sum(axis=0) < _MOST_OUTAGES_PER_VALUE * positive_count
    mean_positive = np.nansum(y, axis=0) / np.maximum(positive_count, 1)
    is_small = (y > 0) & ((y < _SMALL_SHARE * mean_positive) | (y == 1))
    is_far_from_zero = (
        is_rare
        & (is_small.sum(axis=0) < _MOST_SMALL_VALUES * positive_count)
        & ~(y < 0).any(axis=0)
    )
    if not is_far_from_zero.any():
        return is_zero & is_far_from_zero
    by_slot = windows.fold_into_cycles(np.where(np.isnan(y), np.nan, is_zero), frequency.season)
    is_unusual = (windows.mean(by_slot) < 0.5)[np.arange(len(y)) % frequency.season]
    # True where a positive value is still to come, so that a run of zeros there has an end.
    has_ended = np.logical_or.accumulate((y > 0)[::-1])[::-1]
    is_outage = is_zero & is_far_from_zero & is_unusual
    is_outage &= has_ended | ~has_stopped(
        np.where(is_outage & has_ended, np.nan, y), frequency.season
    )
    is_outage[1:] |= is_outage[:-1] & (y[1:] > _CATCH_UP_FACTOR * mean_positive)
    return np.asarray(is_outage)


def flag_bad_last_readings(y: Floats, frequency: Frequency) -> Flags:
    """Flag each series whose last value jumped far more than any past move that lasted.

    `y` is times x series, and the result has a flag per series. A jump is measured as a *surprise*:
    a step's change, less the median change at that point of the last three seasons. A jump that
    takes back the one before is not flagged. Only daily and finer data is judged.
    """
    season = frequency.season
    cycle = frequency.cycle
    if frequency.step.days > 1 or len(y) < 3 * season + _FEWEST_SURPRISES:
        return np.zeros(y.shape[1], bool)
    y = y[-max(_CYCLES_READ * min(cycle, 6), 5 * season) :]
    moves = y - windows.lag_rows(y, 1)
    start = 3 * season
    surprises = moves[start:] - windows.trailing_median(moves, 3, season, start - season)[:-season]
    # Errors are larger at some times of day, so a reading must stand out among those too.
    same_time_of_day = surprises[(len(surprises) - 1) % cycle :: cycle]
    usual = np.fmax(*map(windows.robust_deviation, (surprises, same_time_of_day)))
    sizes = np.abs(surprises)
    # A move that the next one takes back, or that takes back the last, did not last.
    reverses = surprises[1:] * surprises[:-1] < 0
    next_undoes = reverses[1:] & (sizes[2:] > sizes[1:-1] / 2)
    undoes_last = reverses[:-1] & (sizes[:-2] > sizes[1:-1] / 2)
    largest_lasting = np.fmax.reduce(np.where(next_undoes | undoes_last, 0, sizes[1:-1]))
    is_far = sizes[-1] > np.fmax(
        _SPIKE_DEVIATIONS * usual, _SPIKE_OVER_LASTING_MOVE * largest_lasting
    )
    return np.asarray(is_far & ~(reverses[-1] & (sizes[-2] > sizes[-1] / 2)))


def replace_one_off_episodes(y: Floats, season: int) -> Floats:
    """Replace outlying episodes in `y`, times x series, by what level and season would give.

    The level is a centred median, and the season the median at each of its `season` positions. An
    episode that lasts to the end is kept, as it may be a new level. Only the latest seasons are
    searched. The result has the shape and the unit of `y`.
    """
    start = max(len(y) - max(_SEASONS_READ * season, 120), 0)
    if len(y) < max(_FEWEST_SEASONS * season, _SHORTEST_SPAN):
        return y
    transform = Transform.fit_to(y[start:])
    z = transform.forward(y[start:])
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
    is_one_off &= ~np.logical_and.accumulate((is_one_off | np.isnan(z))[::-1])[::-1]
    if not is_one_off.any():
        return y
    return np.vstack([y[:start], np.where(is_one_off, transform.inverse(z - departure), y[start:])])
