"""Readings that say nothing of what comes next: outages, and a bad last one.

Episodes that came once and ended, such as a lockdown. They must not pass for the season.
"""

import numpy as np

from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.kinds import has_stopped
from previsio.series.transform import Transform

#: In robust deviations of a series' usual surprises.
_FAR = 4.5
#: As a multiple of the largest move that has lasted.
_PAST_LASTING = 1.4
#: For each ordinary value.
_MOST_OUTAGES = 0.05
_CYCLES_READ, _FEWEST_SURPRISES = 120, 20


def outages(y: Floats, frequency: Frequency) -> Flags:
    """Times x series: zeros in a series that is otherwise nowhere near zero.

    A reading that then catches up belongs to them. Those of a series that has stopped do not.
    """
    zero = y == 0
    if not zero.any():
        return zero
    sold = (y > 0).sum(axis=0)
    # Zeros that come often, or among small counts, are the series' nature.
    is_rare = (zero[1:] & ~zero[:-1]).sum(axis=0) < _MOST_OUTAGES * sold
    usual = np.nansum(y, axis=0) / np.maximum(sold, 1)
    is_small = (y > 0) & ((y < 0.2 * usual) | (y == 1))
    is_far = is_rare & (is_small.sum(axis=0) < 0.01 * sold) & ~(y < 0).any(axis=0)
    if not is_far.any():
        return zero & is_far
    by_slot = windows.by_cycle(np.where(np.isnan(y), np.nan, zero), frequency.season)
    is_unusual = (windows.mean(by_slot) < 0.5)[np.arange(len(y)) % frequency.season]
    has_ended = np.logical_or.accumulate((y > 0)[::-1])[::-1]
    is_out = zero & is_far & is_unusual
    is_out &= has_ended | ~has_stopped(np.where(is_out & has_ended, np.nan, y), frequency.season)
    is_out[1:] |= is_out[:-1] & (y[1:] > 1.7 * usual)
    return np.asarray(is_out)


def bad_last_readings(y: Floats, frequency: Frequency) -> Flags:
    """For each series, whether its last value has jumped far more than any move that lasted."""
    season, cycle = frequency.season, frequency.cycle
    if frequency.step.days > 1 or len(y) < 3 * season + _FEWEST_SURPRISES:
        return np.zeros(y.shape[1], bool)
    y = y[-max(_CYCLES_READ * min(cycle, 6), 5 * season) :]
    moves = y - windows.lagged(y, 1)
    start = 3 * season
    surprises = moves[start:] - windows.trailing_median(moves, 3, season, start - season)[:-season]
    # Errors are larger at some times of day, so a reading must stand out among those too.
    alike = surprises[(len(surprises) - 1) % cycle :: cycle]
    usual = np.fmax(*map(windows.robust_deviation, (surprises, alike)))
    sizes = np.abs(surprises)
    # A move that the next one takes back, or that takes back the last, did not last.
    reverses = surprises[1:] * surprises[:-1] < 0
    next_undoes = reverses[1:] & (sizes[2:] > sizes[1:-1] / 2)
    undoes_last = reverses[:-1] & (sizes[:-2] > sizes[1:-1] / 2)
    lasting = np.fmax.reduce(np.where(next_undoes | undoes_last, 0, sizes[1:-1]))
    is_far = sizes[-1] > np.fmax(_FAR * usual, _PAST_LASTING * lasting)
    return np.asarray(is_far & ~(reverses[-1] & (sizes[-2] > sizes[-1] / 2)))


#: In robust deviations; and the least size on the transformed scale, about 20%.
_FAR_ONE_OFFS, _LEAST_SIZE = 6.0, 0.2
_FEWEST_SEASONS, _SHORTEST_SPAN, _SEASONS_READ = 3, 9, 12


def without_one_offs(y: Floats, season: int) -> Floats:
    """Each is replaced by what the level and the season would have given.

    One that lasts to the end is kept, as it may be a new level.
    """
    start = max(len(y) - max(_SEASONS_READ * season, 120), 0)
    if len(y) < max(_FEWEST_SEASONS * season, _SHORTEST_SPAN):
        return y
    transform = Transform.of(y[start:])
    z = transform.forward(y[start:])
    span, slots = max(season | 1, _SHORTEST_SPAN), np.arange(len(z)) % season
    departure = z - windows.centred_median(z, span)
    if season > 1:
        by_slot = windows.by_cycle(departure, season)
        adjusted = z - np.nan_to_num(windows.median(by_slot))[slots]
        is_known = np.count_nonzero(~np.isnan(by_slot), axis=0) >= _FEWEST_SEASONS
        departure = np.where(
            is_known[slots], adjusted - windows.centred_median(adjusted, span), np.nan
        )

    far = np.abs(departure) > np.fmax(
        _FAR_ONE_OFFS * windows.robust_deviation(departure), _LEAST_SIZE
    )
    far &= ~np.logical_and.accumulate((far | np.isnan(z))[::-1])[::-1]
    if not far.any():
        return y
    return np.vstack([y[:start], np.where(far, transform.inverse(z - departure), y[start:])])
