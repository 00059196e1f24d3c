"""What kind of series a history shows: launched late, stopped, sparse, or held under a ceiling.

What kind of covariate an array of times x series is.
"""

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.blocks import blockwise
from previsio.series.frequency import Frequency

_SHORTEST_RUN = 4
#: A first value this large is no chance sale.
_CLEAR_LAUNCH = 10
_SPARSE_ZEROS, _JUDGED_SEASONS, _FEWEST_JUDGED = 0.25, 30, 200
_YOUNG, _FEW_UNITS = 30, 4
#: The share of the sales that must come at a time of day that had none the day before.
_NEW_SALES = 0.1
_MOST_JUDGEMENTS = 16
_CEILING_SHARE, _CEILING_VISITS = 0.04, 6


def since_launch(y: Floats) -> Floats:
    """Without the zeros before a launch: a first run that is far longer than any later one."""
    zero = y == 0
    if not zero.any():
        return y
    active = ~zero & ~np.isnan(y)
    before = ~np.logical_or.accumulate(active)
    first = np.abs(y[active.argmax(axis=0), np.arange(y.shape[1])])
    is_clear = (active.sum(axis=0) >= _SHORTEST_RUN) | (first >= _CLEAR_LAUNCH)
    is_long = (zero & before).sum(axis=0) >= 2 * longest_run(zero & ~before) + _SHORTEST_RUN
    return np.where(before & is_clear & is_long, np.nan, y)


def has_stopped(y: Floats, season: int) -> Flags:
    """Whether a series ends in a run of zeros that is far longer than any earlier one."""
    zero = y == 0
    if not zero.any():
        return zero[-1]
    after = ~np.logical_or.accumulate((~zero & ~np.isnan(y))[::-1])[::-1]
    shortest = np.maximum(2 * longest_run(zero & ~after), max(season // 4, _SHORTEST_RUN))
    return np.asarray((zero & after).sum(axis=0) > shortest)


@blockwise
def has_fallen_silent(y: Floats, frequency: Frequency) -> Flags:
    """Whether a series has had no value for four seasons or a year, and thrice its longest gap."""
    seen = ~np.isnan(y)
    after = ~np.logical_or.accumulate(seen[::-1])[::-1]
    gaps = longest_run(~seen & ~after & np.logical_or.accumulate(seen))
    shortest = max(min(4 * frequency.season, frequency.year), _SHORTEST_RUN)
    return np.asarray(after.sum(axis=0) > np.maximum(shortest, 3 * gaps))


@blockwise
def is_sparse(y: Floats, frequency: Frequency) -> Flags:
    """Whether zeros are frequent and scattered, as in the sales of a slow part.

    Zeros that keep to their times of day, such as nights, and those in long runs do not count.
    """
    sparse = has_scattered_zeros(y, frequency)
    if frequency.cycle == 1 or not sparse.any():
        return sparse
    recent = y[-_JUDGED_SEASONS * frequency.season :]
    before = windows.lagged(recent, frequency.cycle)
    new = ((recent > 0) & (before == 0)).sum(axis=0)
    rarer = np.minimum(((recent > 0) & (before >= 0)).sum(axis=0), (before == 0).sum(axis=0))
    return np.asarray(sparse & (new >= _NEW_SALES * rarer))


def has_scattered_zeros(y: Floats, frequency: Frequency) -> Flags:
    """Apart from those at fixed points of the season."""
    season = frequency.season
    if not (y == 0).any():
        return np.zeros(y.shape[1], bool)
    recent = since_launch(y)[-max(_JUDGED_SEASONS * season, _FEWEST_JUDGED) :]
    by_slot = windows.by_cycle(recent, season)
    zeros, others = (by_slot == 0).sum(axis=0), (by_slot > 0).sum(axis=0)
    is_open = (zeros < _SHORTEST_RUN) | (others > 0.1 * zeros) | ~(others > zeros).any(axis=0)
    zeros, others = (zeros * is_open).sum(axis=0), (others * is_open).sum(axis=0)
    switches = np.count_nonzero(np.abs(np.diff(np.sign(recent), axis=0)) == 1, axis=0)
    is_scattered = switches >= 0.25 * np.minimum(zeros, others)
    is_frequent = (zeros >= _SPARSE_ZEROS * (zeros + others)) & (zeros >= 2)
    # A young series of a few units at a time has had little time to show its zeros.
    is_young = (
        (zeros + others < _YOUNG) & (y == 0).any(axis=0) & (np.nan_to_num(y) % 1 == 0).all(axis=0)
    )
    is_frequent |= is_young & (windows.mean(recent) < _FEW_UNITS) & (others > 0)
    return np.asarray(is_frequent & is_scattered & ~(recent < 0).any(axis=0))


def sparse_at(y: Floats, ends: Integers, frequency: Frequency) -> Flags:
    """Ends x series, from the values before each end. A judgement is kept for a few ends."""
    numbers, stride = np.arange(len(ends)), len(ends) // _MOST_JUDGEMENTS + 1
    latest = np.where(numbers == numbers[-1], numbers, numbers - numbers % stride)
    judged = {number: is_sparse(y[: ends[number]], frequency) for number in np.unique(latest)}
    return np.stack([judged[number] for number in latest])


def ceilings(y: Floats) -> Floats:
    """At each time, the highest value so far if the series keeps returning to it; else infinity."""
    highest, result = np.fmax.accumulate(y), np.full(y.shape, np.inf)
    returns = np.count_nonzero(y[1:] == highest[:-1], axis=0) >= _CEILING_VISITS - 1
    y, highest = y[:, returns], highest[:, returns]
    at_top, is_new = y == highest, highest != windows.lagged(highest, 1)
    arrives = at_top & (is_new | (y != windows.lagged(y, 1)))
    touches, visits = (_count_since(flags, is_new) for flags in (at_top, arrives))
    is_often = touches >= _CEILING_SHARE * np.cumsum(~np.isnan(y), axis=0)
    result[:, returns] = np.where(is_often & (visits >= _CEILING_VISITS), highest, np.inf)
    return result


def with_sign_kept(values: Floats, y: Floats) -> Floats:
    """A series that has never been negative is not forecast below zero."""
    return np.where((y < 0).any(axis=0), values, np.maximum(values, 0))


def longest_run(flags: Flags) -> Integers:
    return np.asarray(_count_since(flags, ~flags).max(axis=0, initial=0))


def _count_since(flags: Flags, restarts: Flags) -> Integers:
    """At each time, the flags since the latest restart, that one included."""
    counts = np.cumsum(flags, axis=0, dtype=np.int32)
    return np.asarray(counts - np.maximum.accumulate(np.where(restarts, counts - flags, 0), axis=0))


#: Public holidays are commoner than this, and any one of them is rarer.
_RARE = 0.025
#: A covariate drifts if this share of its movement is in one direction.
_STRAIGHT = 0.6


def is_flag(values: Floats) -> bool:
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def is_rare(flag: Floats) -> bool:
    return bool(np.mean(flag == 1) < _RARE)


def drifts(values: Floats) -> bool:
    """Whether it mostly moves one way, as a population does."""
    changes = np.diff(values, axis=0)
    straightness = windows.divided(
        np.abs(np.nansum(changes, axis=0)), np.nansum(np.abs(changes), axis=0)
    )
    return not is_flag(values) and bool(windows.median(straightness[:, None])[0] > _STRAIGHT)


def is_size(values: Floats) -> bool:
    """Whether it is positive, and far larger for some series than for others."""
    means = windows.mean(values)
    return not (values <= 0).any() and bool(np.fmax.reduce(means) > 3 * np.fmin.reduce(means))
