"""The weather-normalised baseline: what each series would have used in the weather that came.

Daily data gets the additive regression, and bills a variable-base degree-day regression.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from previsio.models.effects.calendar import CombinedEffect
from previsio.models.effects.find_effects import find_effects
from previsio.models.effects.terms import TREND, YEAR, Role
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import number_days_of_year
from previsio.series.panel import Panel

#: What the model leaves of its last year is carried on, smoothed over about so many days.
_SMOOTHING_DAYS = 30
#: The quantiles of the temperatures at which heating may end, or cooling begin.
_BALANCE_QUANTILES = np.linspace(0.1, 0.9, 17)


@dataclass(frozen=True)
class Expectation:
    """What the baseline expects of each series, as days x series in the data's unit."""

    values: Floats
    #: The same without the series' own time of year, from which the drift of its level is judged.
    by_weather: Floats
    #: For each series, whether the temperature explains any of it.
    uses_temperature: Flags


def predict_baseline(
    panel: Panel, is_learnt: Flags, temperature: str | None, bills: Integers | None
) -> Expectation:
    """Fit a baseline on the days x series that `is_learnt` flags, and predict every day.

    `temperature` names the covariate, if there is one. For a table of bills, `bills` numbers each
    day's bill, as days x series, and the model is a degree-day regression. Otherwise it is the
    additive regression. The last year's residuals, smoothed by date, are added to the result's
    `values` but not to its `by_weather`.
    """
    y = np.where(is_learnt, panel.y, np.nan)
    if bills is None:
        values, by_weather, uses_temperature = _predict_by_additive(
            replace(panel, y=y), temperature
        )
    else:
        degrees = np.broadcast_to(panel.known[temperature] if temperature else 0.0, y.shape)
        fits = [
            predict_by_degree_days(y[:, column], degrees[:, column], bills[:, column])
            for column in range(y.shape[1])
        ]
        values = by_weather = np.column_stack(fits)
        uses_temperature = np.fmax.reduce(values) > np.fmin.reduce(values)
    return Expectation(
        values + _smooth_last_years_residuals(y - values, panel), by_weather, uses_temperature
    )


def _flag_last_year(seen: Flags) -> Flags:
    """Flag, as days x series, the `seen` days within 52 weeks of each series' last one."""
    last = len(seen) - 1 - seen[::-1].argmax(axis=0)
    return np.asarray(seen & (np.arange(len(seen))[:, None] > last - 364))


def _predict_by_additive(panel: Panel, temperature: str | None) -> tuple[Floats, Floats, Flags]:
    """Predict every day by the additive regression, with no trend and the last year's level.

    `panel.y` is NaN on the days that must not be learnt from, and `temperature` names a covariate.
    The level is the series' mean over its last 52 weeks with values, once the effects are removed.
    Return the prediction and the same without the time of year, both days x series in the data's
    unit, and a flag for each series whose use depends on the temperature.
    """
    end = int(np.flatnonzero(~np.isnan(panel.y).all(axis=1))[-1]) + 1
    effects = find_effects(panel.history(end))
    by_role = effects.split_by_driver(panel)
    closed = effects.calendar.closed(panel)
    parts = [
        part for role in Role if role in by_role for part in by_role[role] if part.driver != TREND
    ]
    in_last_year = _flag_last_year(~np.isnan(panel.y) & ~closed)
    predictions = []
    for terms in (parts, [part for part in parts if part.driver != YEAR]):
        applied = CombinedEffect.of(terms, closed)
        factors = np.where(in_last_year, np.exp(applied.log_factor), 0)
        level = windows.divide_or_nan(
            np.nansum(factors * applied.remove_from(panel.y), axis=0), factors.sum(axis=0)
        )
        predictions.append(applied.apply_to(np.broadcast_to(level, panel.y.shape)))
    uses_temperature = np.zeros(len(panel.ids), bool)
    for part in parts:
        uses_temperature |= (part.driver == temperature) & part.size.any(axis=0)
    return predictions[0], predictions[1], uses_temperature


def predict_by_degree_days(
    y: Floats, degrees: Floats, periods: Integers, others: Floats | None = None
) -> Floats:
    """Fit a variable-base degree-day regression to one series, and predict each of its days.

    It has a base, and heating and cooling slopes beyond the balance points that fit best by a
    penalised squared error. No slope may be negative. It is fitted on the mean day of each of the
    `periods`, such as bills, weighted by their days. `y` and the temperatures `degrees` are by day,
    and `others` are further terms, as days x terms. `periods` numbers each day's period. The result
    has a value for each day, in the unit of `y`.
    """
    # The days that have both a use and a temperature.
    seen = ~np.isnan(y + degrees)
    if not seen.any():
        return np.full(len(y), np.nan)
    _, numbers, days = np.unique(periods[seen], return_inverse=True, return_counts=True)
    fixed = np.ones((len(y), 1)) if others is None else np.column_stack([np.ones(len(y)), others])

    def by_period(values: Floats) -> Floats:
        """Return each period's mean times the root of its days, for weighted least squares.

        `values` has one entry for each day. Only the days with a use and a temperature count.
        """
        return np.bincount(numbers, values[seen]) / np.sqrt(days)

    balance_points = np.unique(np.quantile(degrees[seen], _BALANCE_QUANTILES))
    # Degree days by (sign, balance point): -1 is heating, below the point, and 1 is cooling.
    slopes = {
        (sign, point): np.maximum(sign * (degrees - point), 0)
        for sign in (-1, 1)
        for point in balance_points
    }
    means = {key: by_period(values) for key, values in slopes.items()}
    base = [*map(by_period, fixed.T)]
    target = by_period(y)
    pairs = [
        [(-1, low), (1, high)]
        for low, high in product(balance_points, balance_points)
        if low <= high
    ]
    best = np.zeros(len(y))
    least_error = np.inf
    # The candidates: no slope, then each single slope, then each pair of heating and cooling.
    for keys in [[], *([key] for key in slopes), *pairs]:
        terms = np.column_stack([*base, *(means[key] for key in keys)])
        weights = np.linalg.lstsq(terms, target)[0]
        # A slope and its balance point each use up a period.
        degrees_of_freedom = len(days) - len(base) - 2 * len(keys)
        error = (
            ((terms @ weights - target) ** 2).sum()
            / max(degrees_of_freedom, 1)
            * (1 + 2 * len(keys) / max(degrees_of_freedom, 1))
        )
        if not keys or (
            degrees_of_freedom > 1 and (weights[len(base) :] > 0).all() and error < least_error
        ):
            best = np.column_stack([fixed, *(slopes[key] for key in keys)]) @ weights
            least_error = error
    return best


def _smooth_last_years_residuals(residuals: Floats, panel: Panel) -> Floats:
    """Return for each day a mean of the last year's residuals around the same day of the year.

    The weights are a Gaussian kernel that wraps around the year. `residuals` and the result are
    days x series, on the times of `panel`. Far from any date with a residual, the result is the
    plain mean of that year's residuals.
    """
    in_last_year = _flag_last_year(~np.isnan(residuals))
    day = number_days_of_year(panel.times) - 1
    sums, counts = np.zeros((2, 365, residuals.shape[1]))
    np.add.at(sums, day, np.where(in_last_year, residuals, 0))
    np.add.at(counts, day, in_last_year)
    days_apart = np.abs((np.arange(365)[:, None] - np.arange(365) + 182) % 365 - 182)
    kernel = np.exp(-0.5 * (days_apart / _SMOOTHING_DAYS) ** 2) + 1e-3
    return windows.divide_or_nan(kernel @ sums, kernel @ counts)[day]
