"""Lags, rolling averages and gap filling on arrays of times x series. All skip NaN.

Each looks backwards only, and so is safe in a feature, unless its docstring says otherwise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from previsio.runtime.arrays import Flags, Floats, Integers

#: A rolling median sorts about this many values at a time, which bounds its memory.
_MOST_SORTED_VALUES = 4_000_000
#: The standard deviation of a normal distribution, in median absolute deviations.
_MAD_TO_SIGMA = 1.4826


def lag_rows(values: Floats, lag: int) -> Floats:
    """Return at each time the value `lag` steps before. The first `lag` rows are NaN."""
    shifted = np.full_like(values, np.nan)
    if lag < len(values):
        shifted[lag:] = values[: len(values) - lag]
    return shifted


def pad_with_nan(values: Floats, length: int) -> Floats:
    """Append rows of NaN to times x series, until it has `length` rows."""
    return np.pad(values, ((0, length - len(values)), (0, 0)), constant_values=np.nan)


def median(values: Floats) -> Floats:
    """Return the median along the first axis: np.nanmedian, far faster and without warnings."""
    # Sorting is several times faster along a row in memory. It puts NaN last.
    ordered = np.array(np.moveaxis(values, 0, -1), order="C")
    ordered.sort()
    rows = ordered.reshape(-1, len(values))
    medians = (rows[:, (len(values) - 1) // 2] + rows[:, len(values) // 2]) / 2
    gappy = np.flatnonzero(np.isnan(rows[:, -1]))
    if len(gappy):
        counts = len(values) - np.count_nonzero(np.isnan(rows[gappy]), axis=1)
        lower_middle = rows[gappy, np.maximum(counts - 1, 0) // 2]
        medians[gappy] = (lower_middle + rows[gappy, counts // 2]) / 2
    return np.asarray(medians.reshape(values.shape[1:]))


def mean(values: Floats) -> Floats:
    """Return the mean along the first axis, skipping NaN. It is NaN where there is no value."""
    return divide_or_nan(np.nansum(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0))


def divide_or_nan(numerator: Floats, denominator: Floats | Integers) -> Floats:
    """Return the quotient, with NaN where the denominator is not positive."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def trailing_median(values: Floats, count: int, every: int = 1, start: int = 0) -> Floats:
    """Return the rolling median of each value and the `count - 1` before it, `every` steps apart.

    `values` and the result are times x series. NaN is skipped, and the first rows have shorter
    windows. Only the rows from `start` on are computed and returned.
    """
    if count == 1:
        return values[start:].copy()
    count = min(count, -(-len(values) // every))
    padding = np.full(((count - 1) * every, values.shape[1]), np.nan, values.dtype)
    lags = sliding_window_view(np.vstack([padding, values]), len(values), axis=0)
    lags = lags[::every, :, start:]  # Lags x series x times.
    # A few series at a time, since the sorted copy is `count` times their size.
    part_count = min(lags.size // _MOST_SORTED_VALUES + 1, values.shape[1])
    parts = np.array_split(lags, part_count, axis=1)
    return np.hstack([median(part.transpose(0, 2, 1)) for part in parts])


def trailing_mean(values: Floats, count: int, every: int = 1) -> Floats:
    """Return the rolling mean of each value and the `count - 1` before it, `every` steps apart.

    `values` and the result are times x series. NaN is skipped, and the first rows have shorter
    windows. A window with no value gives NaN.
    """
    cycles = fold_into_cycles(values, every)
    is_observed = ~np.isnan(cycles)
    sums = np.where(is_observed, cycles, 0).cumsum(axis=0, dtype=float)
    counts = is_observed.cumsum(axis=0)
    sums[count:] = sums[count:] - sums[:-count]
    counts[count:] = counts[count:] - counts[:-count]
    return _unfold_cycles(divide_or_nan(sums, counts), len(values)).astype(values.dtype)


def centred_median(values: Floats, count: int) -> Floats:
    """Return the rolling median of the `count` values around each time.

    `values` and the result are times x series. This looks ahead, so it is only for decomposing a
    history that has ended.
    """
    half = count // 2
    padding = np.full((half, values.shape[1]), np.nan, values.dtype)
    return trailing_median(np.vstack([values, padding]), count)[half:]


def robust_deviation(values: Floats) -> Floats:
    """Return each series' robust standard deviation around zero, in the unit of `values`.

    `values` is times x series. The estimate is the scaled median absolute value. Half the mean
    absolute value is its floor, so that a series of mostly zeros has one too.
    """
    sizes = np.abs(values)
    return np.asarray(np.fmax(_MAD_TO_SIGMA * median(sizes), 0.5 * mean(sizes)))


def flag_first_to_last(flags: Flags) -> Flags:
    """Flag each series' rows from its first true flag to its last, both included.

    `flags` and the result are times x series. This looks ahead as well as back.
    """
    return np.logical_or.accumulate(flags) & np.logical_or.accumulate(flags[::-1])[::-1]


def carried_forward(values: Floats, every: int = 1) -> Floats:
    """Replace each NaN with the latest value a whole multiple of `every` steps before it.

    `values` and the result are times x series. A NaN with no such value stays.
    """
    cycles = fold_into_cycles(values, every)
    cycle_numbers = np.arange(len(cycles))[:, None, None]
    latest_observed = np.maximum.accumulate(np.where(np.isnan(cycles), 0, cycle_numbers), axis=0)
    return _unfold_cycles(np.take_along_axis(cycles, latest_observed, axis=0), len(values))


def fill_gaps(values: Floats, *periods: int) -> Floats:
    """Fill each NaN from the same point of an earlier period, or else from the last value.

    `values` and the result are times x series. `periods` are in steps, such as a week's and a
    day's, and are tried in that order. NaN before a series' first value stays.
    """
    result = values
    for every in (*periods, 1):
        if not np.isnan(result).any():
            break
        result = np.where(np.isnan(result), carried_forward(values, every), result)
    return result


def find_tail_start(values: Floats, length: int) -> int:
    """Return the first row to keep, so that each series has `length` steps up to its last value.

    `values` is times x series. The row is `length` before the end, and earlier by the longest run
    of NaN that ends a series. A series with no value at all is ignored, and the row is at least 0.
    """
    ends_in_a_gap = np.isnan(values[-1])
    longest_final_gap = np.isnan(values[::-1, ends_in_a_gap]).argmin(axis=0).max(initial=0)
    return max(len(values) - int(longest_final_gap) - length, 0)


def fold_into_cycles(values: Floats, every: int) -> Floats:
    """Reshape times x series to cycles x `every` steps x series. NaN completes the last cycle."""
    cycle_count = -(-len(values) // every)  # Rounded up.
    whole_cycles = np.full((cycle_count * every, values.shape[1]), np.nan, values.dtype)
    whole_cycles[: len(values)] = values
    return whole_cycles.reshape(-1, every, values.shape[1])


def _unfold_cycles(cycles: Floats, length: int) -> Floats:
    """Undo `fold_into_cycles`, and return the first `length` times x series."""
    return cycles.reshape(-1, cycles.shape[2])[:length]
