"""Limits on the members' forecasts: what a series' past rules out, and what the others do."""

import numpy as np

from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.kinds import find_ceilings, find_floors, flag_stopped
from previsio.series.origins import Origins

#: A member counts as at most so many usual errors away from the members' weighted median.
_MOST_ERRORS_FROM_MEDIAN = 2.0
#: The usual error is that of repeating the last season, over so many days or coarser steps. It
#: grows with the root of the years ahead.
_CYCLES_READ = 364


def clip_to_feasible_range(
    forecasts: Floats, origins: Origins, closed: Flags, is_sparse: Flags
) -> Floats:
    """Clip `forecasts`, which end in origins x steps x series, to what each series' past allows.

    A series that keeps returning to its maximum, such as a capacity, stays under it, and one that
    was never negative stays so. Unless it `is_sparse` (intermittent, as origins x series), a series
    is zero once it is discontinued, and at times of day that are always zero, such as a solar
    panel's night. `closed` flags the known closures, as times x series, whose zeros are no sign
    that a series is discontinued. NaN stays NaN.
    """
    y = origins.history.y
    last_rows = origins.ends - 1
    floors = find_floors(y)[last_rows, None]
    ceilings = find_ceilings(y)[last_rows, None]
    if (y == 0).any():
        while_open = np.where(closed[: len(y)], np.nan, y)
        is_stopped = flag_stopped(while_open, origins.panel.frequency.season)[last_rows, None]
        is_stopped &= ~_flag_off_season(origins)[:, None]
        is_zero = (is_stopped | _flag_dark_steps(origins)) & ~is_sparse[:, None]
        floors, ceilings = np.where(is_zero, 0, floors), np.where(is_zero, 0, ceilings)
    return np.asarray(np.clip(forecasts, floors, ceilings))


def _flag_off_season(origins: Origins) -> Flags:
    """Flag, as origins x series, where a series was also off about a year ago, and then came back.

    It was off if it was zero for a week, or for a step of weekly and coarser data.
    """
    y = origins.history.y
    frequency = origins.panel.frequency
    year = frequency.year
    week = frequency.season if year > frequency.season else 1
    # From thirteen months ago to under ten, which a history of nearly a year has too.
    lags = np.arange(year - year // 5, year + year // 12 + 1)
    is_used = (np.abs(y) > 0).astype(float)
    was_off = (y == 0) & (windows.trailing_mean(is_used, week) == 0)
    rows = origins.ends[:, None] - 1 - lags
    was_off_a_year_ago = (origins.pick_known(was_off.astype(float), rows) == 1).any(axis=1)
    has_come_back = windows.trailing_mean(is_used, lags[0])[origins.ends - 1] > 0
    return np.asarray(was_off_a_year_ago & has_come_back)


def _flag_dark_steps(origins: Origins) -> Flags:
    """Flag the steps at a time of day that is always zero, such as a solar panel's night.

    The result is origins x steps x series. A flagged time of day was zero all last week, and not
    non-zero a year before the step. Daily and coarser data gets no flags.
    """
    y = origins.history.y
    frequency = origins.panel.frequency
    cycle = frequency.cycle
    if cycle == 1:
        return np.zeros(origins.shape, bool)
    steps = np.arange(origins.steps)
    last_week = origins.pick_known(y, origins.ends[:, None] + np.arange(-frequency.season, 0))
    was_zero = (last_week.reshape(len(last_week), -1, cycle, y.shape[1]) == 0).all(axis=1)
    year_ago = origins.pick_known(
        y, origins.ends[:, None] - frequency.year + steps % frequency.year
    )
    return np.asarray(was_zero[:, steps % cycle] & ~(np.abs(year_ago) > 0))


def winsorise_members(forecasts: Floats, weights: Floats, origins: Origins) -> Floats:
    """Clip each ensemble member's forecast to a few usual errors around the weighted median.

    A weighted mean would let a small weight on one wild forecast spoil it. The usual error is the
    seasonal naive forecast's MAE before each of the `origins`, and grows with the square root of
    the years ahead. `forecasts`, their `weights` and the result are origins x steps x series x
    members. A missing forecast is NaN, with weight 0.
    """
    frequency = origins.panel.frequency
    y = origins.history.y
    naive_errors = np.abs(y - windows.lag_rows(y, frequency.season))
    usual = windows.trailing_mean(naive_errors, _CYCLES_READ * frequency.cycle)[origins.ends - 1]
    max_distance = np.nan_to_num(_MOST_ERRORS_FROM_MEDIAN * usual, nan=np.inf)[:, None, :]
    max_distance = max_distance * np.sqrt(np.arange(origins.steps)[:, None] // frequency.year + 1)
    is_spread = (
        np.fmax.reduce(forecasts, axis=-1) - np.fmin.reduce(forecasts, axis=-1) > max_distance
    )
    spread = forecasts[is_spread]
    median = _compute_weighted_medians(spread, weights[is_spread])
    max_distance = np.broadcast_to(max_distance, is_spread.shape)[is_spread][:, None]
    forecasts = forecasts.copy()
    forecasts[is_spread] = spread.clip(median - max_distance, median + max_distance)
    return forecasts


def _compute_weighted_medians(values: Floats, weights: Floats) -> Floats:
    """Return the weighted median of each row of `values`, as rows x 1."""
    order = np.argsort(values, axis=-1)
    cumulative = np.take_along_axis(weights, order, axis=-1).cumsum(axis=-1)
    middle = (cumulative >= cumulative[:, -1:] / 2).argmax(axis=-1)[:, None]
    return np.take_along_axis(values, np.take_along_axis(order, middle, axis=-1), axis=-1)
