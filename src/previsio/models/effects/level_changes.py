"""Abrupt changes of level, told from the time of year, and a history restated without them.

With a few years of data, a regression takes part of such a change for a yearly season, and a copy
of last year repeats it. A *changepoint* here is a jump between the medians of two spans of weeks,
which the same date of the neighbouring years does not have.
"""

import numpy as np

from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.frequency import Frequency

_YEAR_WEEKS = 52
#: The weeks on each side of a jump. Their median ignores a holiday of up to three weeks.
_SPAN_WEEKS = 8
#: A season's jump may come so many weeks earlier or later in another year, as heating's does.
_SHIFT_WEEKS = 4
#: A changepoint's jump passes the neighbouring years' by so many robust deviations.
_LEAST_DEVIATIONS = 3.0
#: It also passes them by this logarithm, about 10%. The level's own drift absorbs less.
_LEAST_JUMP = 0.1
#: A quarter of a standard normal's absolute values lie under this.
_NORMAL_QUARTILE = 0.319
#: At least this share of its jump is made within two weeks.
_ABRUPT_SHARE = 0.6
#: A jump from under this share of the year's mean says little about the busier seasons.
_LEAST_LEVEL_SHARE = 0.5
#: This share of a jump shows in the next year's median change on the year before. A lockdown's
#: does not, as it is soon made up.
_LASTING_SHARE = 0.5


def compute_level_factors(y: Floats, frequency: Frequency) -> Floats:
    """Return the factors that bring each value of `y` to its series' latest level.

    Both are times x series. A factor is the product of the later changepoints' ratios, so it is 1
    after the last. It is 1 throughout in data coarser than weekly, and in a series that has been
    negative. This looks ahead, so it is only for a history that has ended.
    """
    factors = np.ones(y.shape)
    week = frequency.year // _YEAR_WEEKS
    if not week or len(y) <= frequency.year:
        return factors
    whole_weeks = windows.fold_into_cycles(y, week)[: len(y) // week]
    weekly_means = windows.mean(whole_weeks.swapaxes(0, 1))
    has_logarithm = (weekly_means > 0) & ~(y < 0).any(axis=0)
    logs = np.log(np.where(has_logarithm, weekly_means, np.nan))
    yearly_changes = logs - _shift(logs, _YEAR_WEEKS)

    is_change, jumps = _find_changepoints(logs)
    for week_number, series in zip(*np.nonzero(is_change), strict=True):
        jump = jumps[week_number, series]
        next_year = yearly_changes[week_number : week_number + _YEAR_WEEKS, [series]]
        if windows.median(next_year)[0] / jump > _LASTING_SHARE:
            row = _locate_change(y[:, series], week_number * week, week, np.exp(jump))
            factors[:row, series] *= np.exp(jump)
    return factors


def _find_changepoints(logs: Floats) -> tuple[Flags, Floats]:
    """Flag the weeks in which a series changes its level abruptly, and return every week's jump.

    `logs` holds the logarithms of the weeks' means, and it and both results are weeks x series. A
    jump is the median after a week less that before it, beyond the same in the neighbouring years.
    """
    level_before = _measure_level_before(logs)
    level_after = _measure_level_before(logs[::-1])[::-1]
    moves = level_after - level_before
    directions = np.sign(moves)
    years = (_YEAR_WEEKS, -_YEAR_WEEKS)
    jumps = moves - windows.mean(np.stack([_shift(moves, year) for year in years]))

    # One change spoils many jumps of a short history, so their spread is read from the small ones.
    sizes = np.abs(jumps)
    lower_quartile = windows.median(np.where(sizes <= windows.median(sizes), sizes, np.nan))
    threshold = np.maximum(_LEAST_DEVIATIONS * lower_quartile / _NORMAL_QUARTILE, _LEAST_JUMP)
    shifts = range(-_SHIFT_WEEKS, _SHIFT_WEEKS + 1)
    largest_in_other_years = np.fmax.reduce(
        [directions * _shift(moves, year + shift) for year in years for shift in shifts]
    )
    is_new = np.abs(moves) - largest_in_other_years > threshold

    two_week_moves = directions * (_shift(logs, -1) - _shift(logs, 1))
    is_abrupt = two_week_moves > _ABRUPT_SHARE * sizes
    yearly_mean = windows.trailing_mean(np.exp(logs), _YEAR_WEEKS)
    is_in_season = np.exp(level_before) > _LEAST_LEVEL_SHARE * yearly_mean
    strengths = np.where(is_new & is_abrupt & is_in_season, two_week_moves, 0)

    # Several weeks around one change pass those tests. The first of the strongest stands for it.
    earlier, later = (
        np.fmax.reduce([_shift(strengths, side * shift) for shift in range(1, _SHIFT_WEEKS + 1)])
        for side in (1, -1)
    )
    return (strengths > earlier) & (strengths >= later), jumps


def _measure_level_before(logs: Floats) -> Floats:
    """Return the median of the `_SPAN_WEEKS` before each row of `logs`, which is weeks x series.

    It is NaN where that span starts before the data does, or lacks over two weeks.
    """
    counts_so_far = np.cumsum(~np.isnan(logs), axis=0, dtype=float)
    counts = counts_so_far - np.nan_to_num(windows.lag_rows(counts_so_far, _SPAN_WEEKS))
    medians = windows.trailing_median(logs, _SPAN_WEEKS)
    medians[: _SPAN_WEEKS - 1] = np.nan  # On a season's slope, a shorter span has another median.
    return windows.lag_rows(np.where(counts >= _SPAN_WEEKS - 2, medians, np.nan), 1)


def _locate_change(y: Floats, first_row: int, week: int, ratio: float) -> int:
    """Return the first row of one series `y` at a new level, which is `ratio` times the old one.

    It is sought from a week before the week that starts at `first_row` to a week after it, by least
    absolute deviations from the values three weeks before. A `week` is so many rows.
    """
    rows = np.arange(first_row - week, first_row + 2 * week)
    old_level = y[rows - 3 * week]
    loss_if_old = np.abs(y[rows] - old_level)
    loss_if_new = np.abs(y[rows] - ratio * old_level)
    losses = np.nancumsum(np.append(0, loss_if_old - loss_if_new))
    return int(rows[0] + losses.argmin())


def _shift(values: Floats, weeks: int) -> Floats:
    """Return at each row the value so many `weeks` before, or after if negative; else NaN."""
    if weeks < 0:
        return windows.lag_rows(values[::-1], -weeks)[::-1]
    return windows.lag_rows(values, weeks)
