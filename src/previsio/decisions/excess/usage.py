"""Each series' daily use, and for meters what a baseline expects.

A baseline ends a quarter before the data does, so that it has not learnt a recent rise. While a
meter runs above it, it stays where it was when that run began.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from previsio.decisions.baseline import Conditions, fit_baseline, flag_outages
from previsio.decisions.baseline.columns import find_weather_by_name
from previsio.decisions.excess.days import Days
from previsio.decisions.prices import Prices, weigh_prices_by_day
from previsio.decisions.quantity import Quantity
from previsio.predictor.covariates import WEATHER_PREFIX
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.progress import show_progress
from previsio.series import windows

#: The baseline lags the data by a quarter. With little history it keeps a year if it can, or two
#: thirds of the days, and it lags by at least four weeks if it can.
_LONGEST_LAG_DAYS = 91
_SHORTEST_LAG_DAYS = 28
#: After a year, a higher use is the building's new normal.
_LONGEST_HOLD_DAYS = 364
#: Four of each weekday are the fewest that give its level.
_FEWEST_LEARNT_DAYS = 28
#: A fit on less than a year knows no seasons, so it is scaled to so many of its last days.
_LEVEL_DAYS = 56
#: The weather is used if this share of the days with a use have it, and of the last week's.
_LEAST_WEATHER_SHARE = 0.5
#: Whole numbers with a lower mean are counts of something, unless their name says otherwise.
_LARGEST_COUNT = 100
#: The CUSUM's allowance, as a share of the use: half of the 6% rise that it should find soonest.
_ALLOWANCE = 0.03


@dataclass(frozen=True)
class Usage:
    """Amounts as days x series, with NaN on a day that is missing or faulty."""

    days: Days
    actual: Floats
    #: NaN for a series that has no baseline.
    expected: Floats
    #: For each series, the first day that its baseline has not learnt from.
    unlearnt_from: Integers
    #: The price of a unit of the expected use, and of the actual, if there is one.
    prices: tuple[Floats, Floats] | None = None

    @cached_property
    def has_baseline(self) -> Flags:
        """One flag for each series."""
        return np.asarray(~np.isnan(self.expected).all(axis=0))

    @cached_property
    def excess_from(self) -> Integers:
        """For each series, the day's row at which its present run above the expected use began.

        It is the number of days if there is no such run. That is Page's CUSUM estimate of a
        changepoint: the day from which actual less expected use, less a small allowance, has the
        greatest sum to the end. Only the days that the baseline has not learnt from count.
        """
        # The allowance follows the mean of the day's expected use and that of all days.
        size = (np.abs(self.expected) + windows.mean(np.abs(self.expected))) / 2
        gains = np.nan_to_num(self.actual - self.expected - _ALLOWANCE * size)
        gains[np.arange(len(gains))[:, None] < self.unlearnt_from] = 0
        sums_to_end = np.vstack([np.zeros(gains.shape[1]), gains[::-1].cumsum(axis=0)])
        return np.asarray(len(gains) - sums_to_end.argmax(axis=0))

    def value_excess(self, reference: Floats) -> Floats:
        """Return the actual use's cost less that of a `reference` use, or NaN without a price.

        `reference`, such as the expected use, and the result, in money, are days x series. Prices
        may vary within a day. The actual use is valued at the day's mean price weighted by that
        use, and the reference at the mean weighted by the usual pattern of use.
        """
        if self.prices is None:
            return np.full(self.actual.shape, np.nan)
        usual_price, paid_price = self.prices
        return self.actual * paid_price - reference * usual_price


def flag_meters(days: Days, quantity: Quantity, is_priced: bool) -> Flags:
    """Flag each series that may be a building's metered use, and so gets a weather baseline.

    `days` holds the data, and `quantity` says what its name and unit show. Sales, levels and data
    coarser than a day are no meters. Unless the values are known to be metered or have a price
    (`is_priced`), nor are series with negative values or, in a table without weather, those that
    are intermittent or small counts.
    """
    task = days.task
    y = task.panel.y[days.rows]
    if not days.is_daily or not quantity.adds_up or quantity.is_sold:
        return np.zeros(y.shape[1], bool)
    if quantity.is_metered or is_priced:
        return np.ones(y.shape[1], bool)
    is_count = ~(y % 1 > 0).any(axis=0) & (windows.mean(y) < _LARGEST_COUNT)
    is_doubtful = (task.sparse | is_count) & (not any(_name_weather(days)))
    return np.asarray(~is_doubtful & ~(y < 0).any(axis=0))


def measure_usage(
    days: Days,
    amounts: Floats,
    is_meter: Flags,
    held_from: pd.DatetimeIndex,
    prices: Prices | None = None,
    at_night: bool = False,
) -> Usage:
    """Return each series' actual use by day, beside what a weather baseline expects of each meter.

    `amounts` is the panel's times x series, which `days` groups; with `at_night` only the nights
    count. The result's arrays are days x series, and the expected use is NaN unless the series
    `is_meter`. `held_from` has, for each series, the day on which the last run found its use to
    have risen above its baseline, or NaT. The baseline learns nothing from that day on. `prices`
    add each day's mean price of the usual use and of the actual.
    """
    actual = days.sum_up(amounts, at_night)
    expected = np.full(actual.shape, np.nan)
    unlearnt_from = _choose_baseline_ends(actual, days, held_from)
    weather = [_average_covariate(days, name) for name in _name_weather(days)]
    for series in show_progress(np.flatnonzero(is_meter).tolist(), "baselines"):
        use = np.ascontiguousarray(actual[:, series])
        columns = [_select_weather(values, series, use) for values in weather]
        conditions = Conditions(days.calendar, *columns)
        expected[:, series] = _predict_use(use, conditions, int(unlearnt_from[series]))
    if prices is None or not days.is_daily:
        return Usage(days, actual, expected, unlearnt_from)

    if at_night:
        is_night = days.flag_night_rows()
        amounts = amounts.copy()
        amounts[days.rows] *= is_night
    is_learnt = days.day_of_row[:, None] < unlearnt_from
    is_reference = is_learnt & (days.day_of_row[:, None] >= unlearnt_from - _LEVEL_DAYS)
    usual_price, paid_price = (
        by_day.reindex(days.dates).to_numpy()
        for by_day in weigh_prices_by_day(
            amounts[days.rows], prices.past[days.rows], days.starts, is_reference
        )
    )
    return Usage(days, actual, expected, unlearnt_from, (usual_price, paid_price))


def _choose_baseline_ends(actual: Floats, days: Days, held_from: pd.DatetimeIndex) -> Integers:
    """Return, for each series of `actual` (days x series), the row at which its training days stop.

    A baseline must not learn a recent rise, so it stops a quarter before the data does, or less
    with a short history. It stops earlier, by up to a year, at the series' date in `held_from`: the
    start of its ongoing excess use, or NaT.
    """
    count = len(actual)
    # Days since each series' first value. The lag leaves a year to learn from if it can, and takes
    # at most a third of those days, but at least a week.
    ages = count - np.isnan(actual).argmin(axis=0)
    lags = np.clip(ages - 365, _SHORTEST_LAG_DAYS, _LONGEST_LAG_DAYS)
    lags = np.maximum(np.minimum(lags, ages // 3), 7)
    held_days = count - days.dates.searchsorted(held_from.fillna(days.dates[-1]))
    longest_hold = np.minimum(_LONGEST_HOLD_DAYS, ages - _LEVEL_DAYS)
    return np.asarray(count - np.maximum(lags, np.minimum(held_days, longest_hold)))


def _name_weather(days: Days) -> tuple[str | None, ...]:
    """Name the columns of temperature, heating and cooling degree days; None for any lacking."""
    task = days.task
    names = [*task.panel.past, *task.panel.known]
    if task.weather:
        return f"{WEATHER_PREFIX}temperature", None, None
    # Flags that encode a text column's categories are no weather, whatever their names.
    return find_weather_by_name([name for name in names if task.made_from.get(name, name) == name])


def _average_covariate(days: Days, name: str | None) -> Floats | None:
    panel = days.task.panel
    values = {**panel.past, **panel.known}.get(name or "")
    return None if values is None else days.average(values)


def _select_weather(values: Floats | None, series: int, use: Floats) -> Floats | None:
    """Return the daily weather of the column `series`, or None if there is too little of it.

    `values` is days x series, or days x 1 if all share it. It must be known on half of the days on
    which the meter has a `use`, and on half of the last seven of those.
    """
    if values is None:
        return None
    column = np.ascontiguousarray(values[:, min(series, values.shape[1] - 1)], float)
    is_known = ~np.isnan(column[~np.isnan(use)])
    if not len(is_known) or min(is_known.mean(), is_known[-7:].mean()) < _LEAST_WEATHER_SHARE:
        return None
    return column


def _predict_use(use: Floats, conditions: Conditions, end: int) -> Floats:
    """Fit a weather baseline on one meter's daily `use` before row `end`, and predict every day.

    The result is the use to expect if nothing had changed, in the unit of `use`, so that any use
    above it is excess. `conditions` has the calendar and the weather. Outages are not learnt from.
    A fit on under a year is shifted to the level of its last eight weeks. With under four weeks to
    learn from, the result is all NaN.
    """
    learnt = np.where(flag_outages(use, conditions.calendar) | ~conditions.is_known, np.nan, use)
    learnt[max(end, 0) :] = np.nan
    (rows,) = np.nonzero(~np.isnan(learnt))
    if len(rows) < _FEWEST_LEARNT_DAYS or not learnt[rows].any():
        return np.full(len(use), np.nan)
    prediction = fit_baseline(learnt, conditions).predict(conditions)
    # A trend is not carried on, as that is what the excess is there to show.
    expected = prediction.expected / prediction.trend
    if rows[-1] - rows[0] < 364:
        latest = rows[-_LEVEL_DAYS:]
        shortfall = np.median(learnt[latest] - expected[latest])
        expected = np.maximum(expected + shortfall, -np.inf if (learnt < 0).any() else 0)
    # Nothing is known of a weekday that the meter has never reported.
    weekdays = conditions.calendar.weekdays
    return np.where(np.isin(weekdays, weekdays[rows]), expected, np.nan)
