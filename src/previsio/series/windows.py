"""Operations along time on times x series arrays. Each looks backwards only, and skips NaN."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from previsio.runtime.arrays import Flags, Floats, Integers

_STACK_VALUES = 4_000_000


def lagged(values: Floats, lag: int) -> Floats:
    shifted = np.full_like(values, np.nan)
    if lag < len(values):
        shifted[lag:] = values[: len(values) - lag]
    return shifted


def padded(values: Floats, length: int) -> Floats:
    """With NaN after its last time, up to that length."""
    return np.pad(values, ((0, length - len(values)), (0, 0)), constant_values=np.nan)


def median(values: Floats) -> Floats:
    """The median along the first axis: np.nanmedian, many times faster and without warnings."""
    # Sorting is several times faster along a row in memory.
    ordered = np.array(np.moveaxis(values, 0, -1), order="C")
    ordered.sort()
    rows = ordered.reshape(-1, len(values))
    middle = (rows[:, (len(values) - 1) // 2] + rows[:, len(values) // 2]) / 2
    if len(gappy := np.flatnonzero(np.isnan(rows[:, -1]))):
        count = len(values) - np.count_nonzero(np.isnan(rows[gappy]), axis=1)
        middle[gappy] = (rows[gappy, np.maximum(count - 1, 0) // 2] + rows[gappy, count // 2]) / 2
    return np.asarray(middle.reshape(values.shape[1:]))


def mean(values: Floats) -> Floats:
    """The mean along the first axis; NaN where there is no value."""
    return divided(np.nansum(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0))


def divided(numerator: Floats, denominator: Floats | Integers) -> Floats:
    """The quotient, NaN where the denominator is not positive."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def trailing_median(values: Floats, count: int, every: int = 1, start: int = 0) -> Floats:
    """At each time from `start`, the median of it and the `count - 1` before, `every` apart."""
    if count == 1:
        return values[start:].copy()
    count = min(count, -(-len(values) // every))
    before = np.full(((count - 1) * every, values.shape[1]), np.nan, values.dtype)
    stack = sliding_window_view(np.vstack([before, values]), len(values), axis=0)
    stack = stack[::every, :, start:]
    # A few series at a time, since the sorted copy is `count` times their size.
    parts = np.array_split(stack, min(stack.size // _STACK_VALUES + 1, values.shape[1]), axis=1)
    return np.hstack([median(part.transpose(0, 2, 1)) for part in parts])


def trailing_mean(values: Floats, count: int, every: int = 1) -> Floats:
    """At each time, the mean of its value and the `count - 1` before, `every` steps apart."""
    cycles = by_cycle(values, every)
    seen = ~np.isnan(cycles)
    sums, counts = np.where(seen, cycles, 0).cumsum(axis=0, dtype=float), seen.cumsum(axis=0)
    sums[count:] = sums[count:] - sums[:-count]
    counts[count:] = counts[count:] - counts[:-count]
    return _by_time(divided(sums, counts), len(values)).astype(values.dtype)


def from_first_to_last(flags: Flags) -> Flags:
    """Each series' times from its first flag to its last."""
    return np.logical_or.accumulate(flags) & np.logical_or.accumulate(flags[::-1])[::-1]


def carried_forward(values: Floats, every: int = 1) -> Floats:
    """Each NaN replaced by the latest value a whole number of `every` steps before it."""
    cycles = by_cycle(values, every)
    positions = np.arange(len(cycles))[:, None, None]
    latest = np.maximum.accumulate(np.where(np.isnan(cycles), 0, positions), axis=0)
    return _by_time(np.take_along_axis(cycles, latest, axis=0), len(values))


def filled(values: Floats, *periods: int) -> Floats:
    """Gaps filled from the first period that has a value, and failing that from the last value."""
    result = values
    for every in (*periods, 1):
        if not np.isnan(result).any():
            break
        result = np.where(np.isnan(result), carried_forward(values, every), result)
    return result


def recent_start(values: Floats, length: int) -> int:
    """Where a tail must start to hold `length` steps up to each series' last value."""
    silent = np.isnan(values[::-1, np.isnan(values[-1])]).argmin(axis=0).max(initial=0)
    return max(len(values) - int(silent) - length, 0)


def by_cycle(values: Floats, every: int) -> Floats:
    """Cycles x positions in the cycle x series, counted from the first time."""
    padded = np.full((-(-len(values) // every) * every, values.shape[1]), np.nan, values.dtype)
    padded[: len(values)] = values
    return padded.reshape(-1, every, values.shape[1])


def _by_time(cycles: Floats, length: int) -> Floats:
    return cycles.reshape(-1, cycles.shape[2])[:length]


def centred_median(values: Floats, count: int) -> Floats:
    """The one exception to looking backwards: for taking apart a history that has ended."""
    half = count // 2
    after = np.full((half, values.shape[1]), np.nan, values.dtype)
    return trailing_median(np.vstack([values, after]), count)[half:]


def robust_deviation(values: Floats) -> Floats:
    """A robust standard deviation around zero, which a series of mostly zeros also has."""
    size = np.abs(values)
    return np.asarray(np.fmax(1.4826 * median(size), 0.5 * mean(size)))
