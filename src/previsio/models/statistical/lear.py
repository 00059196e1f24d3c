"""The day ahead as one regression for each of its steps, on whole earlier days.

This is LEAR (Lago and others, 2021), the usual benchmark for electricity prices, with a ridge
penalty in place of the lasso's, so that one solution serves all steps. Each step reads every hour
of the last days, and of each covariate, and so sees how the day's shape is changing.
"""

import numpy as np

from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows
from previsio.series.kinds import is_flag
from previsio.series.origins import Origins

#: The days before the forecast one that are read: of the series, and of each covariate.
_SERIES_LAGS = (1, 2, 3, 7)
_COVARIATE_LAGS = (0, 1, 7)
#: It learns from at most so many days, and abstains with fewer than so many.
_MOST_DAYS = 728
_FEWEST_DAYS = 84
#: A day's weight halves over so many days, as markets and habits change.
_HALF_LIFE_DAYS = 150
#: The ridge penalty on standardised inputs, as a share of the days' total weight.
_PENALTY_SHARE = 0.03
#: The regression is fitted again after so many days.
_REFIT_DAYS = 7
#: It is used only while the series times the square of its inputs stay under this, to be quick.
_MOST_WORK = 400_000


def is_affordable(origins: Origins) -> bool:
    """Tell whether the data is finer than a day, and small enough for a day-ahead regression.

    The work is the number of series times the square of the inputs: each step of each day read.
    """
    cycle = origins.panel.frequency.cycle
    days_read = len(_SERIES_LAGS) + len(_COVARIATE_LAGS) * len(_list_numeric_covariates(origins))
    return cycle > 1 and len(origins.panel.ids) * (cycle * days_read) ** 2 <= _MOST_WORK


def forecast_day_ahead(origins: Origins) -> Floats:
    """Forecast the day after each origin by LEAR, with a ridge penalty in place of the lasso's.

    Each step is regressed on the weekday, and on whole earlier days of the series and its known
    covariates, on an asinh scale. The fit is renewed each week. The result is origins x steps x
    series in the data's unit, and NaN after the first day, or with under twelve weeks of history.
    """
    panel = origins.panel
    cycle = panel.frequency.cycle
    steps = min(cycle, origins.steps)
    y = origins.history.y
    covariates = [
        np.broadcast_to(panel.known[name], panel.y.shape)
        for name in _list_numeric_covariates(origins)
    ]
    weekdays = np.eye(7)[panel.times.day_of_week]
    forecasts = np.full(origins.shape, np.nan)
    # Origins at one time of day share the fit from the start of their week.
    day_numbers = panel.times[origins.ends].tz_localize(None).to_numpy().astype("M8[D]").astype(int)
    fit_ends = origins.ends - day_numbers % _REFIT_DAYS * cycle
    for fit_end in np.unique(fit_ends[fit_ends > _FEWEST_DAYS * cycle]):
        is_served = fit_ends == fit_end
        first = max(fit_end - (_MOST_DAYS + max(_SERIES_LAGS)) * cycle, 0)
        last = int(origins.ends[is_served].max())
        training = np.arange(fit_end - first - cycle, max(_SERIES_LAGS) * cycle - 1, -cycle)
        ends = np.concatenate([training, origins.ends[is_served] - first])
        for series in range(y.shape[1]):
            z, centre, scale = _stabilise(y[first:last, series], fit_end - first)
            covariates_z = [
                _stabilise(values[first : last + steps, series], fit_end - first)[0]
                for values in covariates
            ]
            inputs, level = _build_inputs(z, covariates_z, ends, cycle, steps)
            inputs = np.hstack([inputs, weekdays[first + ends]])
            targets = z[training[:, None] + np.arange(steps)] - level[: len(training)]
            predicted = _fit_and_predict(inputs, targets) + level[len(training) :]
            forecasts[is_served, :steps, series] = np.sinh(predicted) * scale + centre
    return forecasts


def _list_numeric_covariates(origins: Origins) -> list[str]:
    """Return the covariates that are known ahead, except those that were only 0 or 1 in the fit."""
    known = origins.panel.known
    return [name for name, values in known.items() if not is_flag(values[: origins.fitted_rows])]


def _stabilise(values: Floats, known_count: int) -> tuple[Floats, float, float]:
    """Return asinh((values - centre) / scale), which tames spikes, and that centre and scale.

    They are the median and the robust standard deviation of the first `known_count` values.
    """
    known = values[:known_count, None]
    centre = windows.median(known).item()
    scale = windows.robust_deviation(known - centre).item() or 1.0
    return np.arcsinh((values - centre) / scale), centre, scale


def _build_inputs(
    z: Floats, covariates_z: list[Floats], ends: Integers, cycle: int, steps: int
) -> tuple[Floats, Floats]:
    """Return the regression inputs of the days that start at the rows `ends`, and each day's level.

    `z` is one scaled series and `covariates_z` its scaled covariates, each by time, with `cycle`
    steps to a day. The level, days x 1, is the mean of `z` over the week before. The inputs, days x
    inputs, are whole earlier days of `z` less that level, and each covariate's first `steps` steps
    of the day itself and of earlier days.
    """
    week = z[ends[:, None] + np.arange(-7 * cycle, 0)]
    level = windows.mean(week.T)[:, None]
    lags = [z[ends[:, None] - days * cycle + np.arange(cycle)] - level for days in _SERIES_LAGS]
    covariate_lags = [
        values[ends[:, None] - days * cycle + np.arange(steps)]
        for values in covariates_z
        for days in _COVARIATE_LAGS
    ]
    return np.hstack([*lags, *covariate_lags]), level


def _fit_and_predict(inputs: Floats, targets: Floats) -> Floats:
    """Fit a ridge regression to the first rows of `inputs` (days x inputs), and predict the others.

    `targets` is days x steps for those first rows, the latest day first, and a day's weight decays
    with its age. A day with a gap is left out, and a missing input counts as its mean. The result
    is the other days x steps, and all NaN with too few days to learn from.
    """
    is_whole = ~np.isnan(targets).any(axis=1)
    if is_whole.sum() < _FEWEST_DAYS:
        return np.full((len(inputs) - len(targets), targets.shape[1]), np.nan)
    weights = 0.5 ** (np.flatnonzero(is_whole) / _HALF_LIFE_DAYS)
    weights /= weights.sum()
    known, new = inputs[: len(targets)][is_whole], inputs[len(targets) :]
    targets = targets[is_whole]
    means = windows.divide_or_nan(weights @ np.nan_to_num(known), weights @ ~np.isnan(known))
    weighted = np.nan_to_num(known - means) * np.sqrt(weights)[:, None]
    gram = weighted.T @ weighted
    gram += np.diag(_PENALTY_SHARE * gram.diagonal() + 1e-9)
    intercepts = weights @ targets
    moments = weighted.T @ ((targets - intercepts) * np.sqrt(weights)[:, None])
    return np.asarray(np.nan_to_num(new - means) @ np.linalg.solve(gram, moments) + intercepts)
