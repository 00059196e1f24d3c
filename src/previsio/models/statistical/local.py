"""`ets` and `theta`: models of one series at a time, computed for all series at once.

Both remove a fixed seasonal pattern, found by classical decomposition and an F test. They then run
additive exponential smoothing for a fixed grid of parameters, and average the candidates with
Akaike weights. Arrays are times x series unless a docstring says otherwise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.kinds import clip_if_never_negative
from previsio.series.panel import Future, Panel

#: The default window, in seasons: enough for a pattern, and recent enough to follow its changes.
_SEASONS_READ = 8
#: The least default window, in steps, for data with a short season or none.
_MIN_STEPS_READ = 120
#: Series at a time, so that the smoothing states stay in the processor's cache.
_SERIES_PER_BATCH = 400

#: The z-score of the F test above which a series is seasonal: about the 1% level.
_SEASONALITY_Z_SCORE = 2.3
#: The least residual degrees of freedom for that test, which a season and a half can give.
_MIN_DEGREES_OF_FREEDOM = 5
#: A multiplicative pattern is preferred unless it leaves this many times the additive's roughness.
_MULTIPLICATIVE_MARGIN = 1.03

#: The level's smoothing rates, from nearly a mean to a random walk.
_ALPHAS = (0.02, 0.1, 0.2, 0.35, 0.55, 0.8, 1.0)
#: Beta as a share of alpha, phi, and the parameters that this adds: no trend, a fixed one, a slow
#: one, and a quick one that dies out.
_TRENDS = ((0.0, 0.0, 0), (0.0, 1.0, 1), (0.08, 0.98, 2), (0.3, 0.88, 3))
#: The rate at which a seasonal pattern may drift. Only a few alphas get it, to keep the grid small.
_GAMMA = 0.15
_ALPHAS_WITH_GAMMA = (0.1, 0.35, 0.55)
#: Candidates x (alpha, beta, gamma, phi, number of parameters).
_CANDIDATES = np.array(
    [
        (alpha, beta_share * alpha, gamma, phi, 2 + trend_parameters + (gamma > 0))
        for gamma, alphas in ((0.0, _ALPHAS), (_GAMMA, _ALPHAS_WITH_GAMMA))
        for alpha in alphas
        for beta_share, phi, trend_parameters in _TRENDS
    ]
)


class LocalSettings(ForecasterSettings):
    """The keys of `ets` and `theta`."""

    #: In steps; null takes the day for data finer than a day, and else the week or the year.
    season: int | None = Field(default=None, ge=1)
    #: The latest steps that it reads; null takes 8 seasons, and at least 120 steps.
    window: int | None = Field(default=None, ge=2)


class _LocalForecaster(Forecaster[LocalSettings]):
    """A model that keeps nothing from a fit: each forecast estimates anew."""

    schema = LocalSettings
    method: str

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Estimate the model on each series' latest values, and forecast."""
        season = self.settings.season or history.frequency.shortest_season
        recent = select_latest_values(history.y, season, self.settings.window)
        values = forecast_ets_and_theta(recent, season, len(future.times))[self.method]
        return Forecast(clip_if_never_negative(values, history.y))


class Ets(_LocalForecaster):
    """Exponential smoothing with a damped trend (Hyndman and others, 2008).

    The forecasts of a grid of smoothing parameters are averaged with Akaike weights.
    """

    method = "ets"


class Theta(_LocalForecaster):
    """The Theta method, in the form of Hyndman and Billah (2003).

    That is simple exponential smoothing, plus half the slope of the least-squares line as a drift.
    """

    method = "theta"


def select_latest_values(y: Floats, season: int, window: int | None = None) -> Floats:
    """Return the tail of `y` that has `window` steps up to each series' last value.

    By default that is 8 seasons of `season` steps, and at least 120 steps.
    """
    steps = window or max(_SEASONS_READ * season, _MIN_STEPS_READ)
    return y[windows.find_tail_start(y, steps) :]


def forecast_ets_and_theta(y: Floats, season: int, steps: int) -> dict[str, Floats]:
    """Return the forecasts `ets` and `theta` of `y` (times x series), each as steps x series."""
    batches = [
        _forecast_batch(y[:, start : start + _SERIES_PER_BATCH], season, steps)
        for start in range(0, y.shape[1], _SERIES_PER_BATCH)
    ]
    return {name: np.hstack([batch[name] for batch in batches]) for name in ("ets", "theta")}


def _forecast_batch(y: Floats, season: int, steps: int) -> dict[str, Floats]:
    """Return `ets` and `theta` as steps x series, from one smoothing of the deseasonalised `y`.

    `y` is times x series, and `season` is in steps. The season is put back, so the forecasts are in
    the unit of `y`. A series with no value gets NaN.
    """
    seasonality = _Seasonality.estimate(y, season)
    adjusted = seasonality.remove(y)
    counts = np.count_nonzero(~np.isnan(y), axis=0)

    # Column 2 is gamma: without a season, drop the candidates that smooth one.
    candidates = _CANDIDATES if season > 1 else _CANDIDATES[_CANDIDATES[:, 2] == 0]
    alpha, beta, gamma, phi, parameter_counts = candidates.T[..., None]
    slopes = _fit_slopes(adjusted)
    trend = np.where(phi > 0, slopes, 0)
    level = _backcast_levels(adjusted, alpha, slopes, phi > 0) - phi * trend
    parameters = SmoothingParameters(alpha, beta, gamma, phi)
    forecasts, squared_errors = smooth_exponentially(
        adjusted, parameters, level, trend, season, steps
    )
    aicc = _compute_aicc(adjusted, squared_errors, counts, parameter_counts)

    # Theta uses the candidates with no trend and no seasonal smoothing, and adds half the slope.
    is_simple = ((phi == 0) & (gamma == 0))[:, 0]
    # The drift is Hyndman and Billah's (2003): it also makes up for the steps by which a smoothed
    # level lags behind a trend.
    level_lag = (1 - (1 - alpha) ** counts) / alpha
    drift = 0.5 * slopes * (np.arange(steps)[:, None] + level_lag[is_simple, None])
    averages = {
        "ets": _average_by_akaike_weights(forecasts, aicc),
        "theta": _average_by_akaike_weights(forecasts[is_simple] + drift, aicc[is_simple]),
    }
    return {
        name: np.where(counts > 0, seasonality.restore(values, len(y)), np.nan)
        for name, values in averages.items()
    }


# Exponential smoothing


@dataclass(frozen=True)
class SmoothingParameters:
    """The rates of the level, trend and season, and the trend's damping: each candidates x 1."""

    alpha: Floats
    beta: Floats
    gamma: Floats
    phi: Floats


def smooth_exponentially(
    y: Floats,
    parameters: SmoothingParameters,
    level: Floats,
    trend: Floats,
    season: int,
    steps: int,
) -> tuple[Floats, Floats]:
    """Run ETS(A, Ad, A) in error-correction form on `y`, for each candidate's parameters.

    `level` and `trend` are candidates x series, just before each series' first value. The seasonal
    states start at zero, and a gap leaves the states uncorrected. Return the forecasts (candidates
    x steps x series) and the summed squares of the one-step errors (candidates x series).
    """
    is_observed = ~np.isnan(y)
    has_started = np.logical_or.accumulate(is_observed)
    all_started = np.asarray(has_started.all(axis=1))
    all_observed = np.asarray(is_observed.all(axis=1))
    seasonal = np.zeros((season, *level.shape))
    squared_errors = np.zeros(level.shape)
    for time, values in enumerate(np.nan_to_num(y)):
        damped_trend = parameters.phi * trend
        if all_started[time]:
            level = level + damped_trend
            trend = damped_trend
        else:
            level = level + damped_trend * has_started[time]
            trend = np.where(has_started[time], damped_trend, trend)
        error = values - level - seasonal[time % season]
        if not all_observed[time]:
            error *= is_observed[time]
        level += parameters.alpha * error
        trend += parameters.beta * error
        seasonal[time % season] += parameters.gamma * error
        squared_errors += error * error

    ahead = np.arange(steps)
    trend_multiples = np.cumsum(parameters.phi ** (ahead + 1), axis=1)[..., None]
    future_seasonal = seasonal[(len(y) + ahead) % season].transpose(1, 0, 2)
    return level[:, None] + trend_multiples * trend[:, None] + future_seasonal, squared_errors


def _fit_slopes(y: Floats) -> Floats:
    """Return the slope per step of each series' least-squares line, skipping gaps.

    `y` is times x series. A series with fewer than two values gets 0.
    """
    time = np.where(np.isnan(y), np.nan, np.arange(len(y), dtype=float)[:, None])
    time -= windows.mean(time)
    return np.nan_to_num(
        windows.divide_or_nan(np.nansum(time * y, axis=0), np.nansum(time**2, axis=0))
    )


def _backcast_levels(y: Floats, alpha: Floats, slopes: Floats, has_trend: Flags) -> Floats:
    """Return candidates x series: the level at each series' first value, smoothed backwards.

    `y` is times x series. A candidate is one set of smoothing parameters, and `alpha` and
    `has_trend` are candidates x 1. The level is an exponentially weighted mean at that `alpha`. A
    candidate with a trend takes off what the series' `slopes`, per step, have added to that mean.
    """
    is_observed = ~np.isnan(y)
    age = np.maximum(np.arange(len(y))[:, None] - is_observed.argmax(axis=0), 0)
    levels = np.zeros((len(alpha), y.shape[1]))
    for rate in np.unique(alpha):
        weights = is_observed * ((1 - rate) ** np.arange(len(y)))[age]
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        mean_age = (weights * age).sum(axis=0)
        rows = alpha[:, 0] == rate
        levels[rows] = np.nansum(weights * y, axis=0) - has_trend[rows] * slopes * mean_age
    return levels


def _compute_aicc(
    y: Floats, squared_errors: Floats, counts: Floats, parameter_counts: Floats
) -> Floats:
    """Return the corrected Akaike criterion (AICc), up to a constant, as candidate models x series.

    `squared_errors` has that shape too, and sums the one-step errors' squares. `y`, times x series,
    only sets a floor under it. `counts` are each series' observations, and `parameter_counts` is
    candidates x 1. A candidate with more parameters than the observations allow gets infinity,
    unless it is simple exponential smoothing.
    """
    floor = 1e-12 * np.nansum(y**2, axis=0) + 1e-300  # A perfect fit must not take the log of 0.
    degrees_of_freedom = counts - parameter_counts - 1
    penalty = 2 * parameter_counts * counts / np.maximum(degrees_of_freedom, 0.5)
    aicc = counts * np.log(squared_errors + floor) + penalty
    aicc[(degrees_of_freedom < 0) & (parameter_counts > 2)] = np.inf
    return aicc


def _average_by_akaike_weights(forecasts: Floats, aicc: Floats) -> Floats:
    """Average candidates x steps x series over the candidates, weighted by exp(-AICc / 2).

    `aicc` is each candidate's corrected Akaike criterion, as candidates x series. The result is
    steps x series.
    """
    weights = np.exp((aicc.min(axis=0) - aicc) / 2)
    return np.asarray(np.einsum("csn,cn->sn", forecasts, weights / weights.sum(axis=0)))


# The seasonal pattern


@dataclass(frozen=True)
class _Seasonality:
    """Each series' fixed seasonal pattern, as positions in the season x series."""

    #: Multiplicative indices; 1 for a series whose pattern is additive.
    factors: Floats
    #: Additive indices; 0 for a series whose pattern is multiplicative.
    amounts: Floats

    @classmethod
    def estimate(cls, y: Floats, season: int) -> Self:
        """Return each series' seasonal pattern: additive or multiplicative, whichever fits better.

        `y` is times x series, and `season` is in steps. The better kind leaves the smoother series,
        and only a positive one can be multiplicative. The result's factors and amounts are
        positions in the season x series, and are 1 or 0 for the kind that was not chosen.
        """
        slots = np.arange(len(y)) % season
        is_positive = ~(y <= 0).any(axis=0)
        amounts = _estimate_seasonal_indices(y, season)
        log_y = np.log(np.where(is_positive, y, np.nan))
        factors = np.exp(_estimate_seasonal_indices(log_y, season))

        ratio_changes = np.abs(np.diff(y / factors[slots], axis=0))
        factor_roughness = np.nansum(ratio_changes * factors[slots[1:]], axis=0)
        amount_roughness = np.nansum(np.abs(np.diff(y - amounts[slots], axis=0)), axis=0)
        multiplies = is_positive & (factor_roughness <= _MULTIPLICATIVE_MARGIN * amount_roughness)
        return cls(np.where(multiplies, factors, 1), np.where(multiplies, 0, amounts))

    def remove(self, y: Floats) -> Floats:
        """Return `y` seasonally adjusted. Its first row is the season's first position.

        `y` and the result are times x series.
        """
        slots = np.arange(len(y)) % len(self.factors)
        return np.asarray((y - self.amounts[slots]) / self.factors[slots])

    def restore(self, adjusted: Floats, start: int) -> Floats:
        """Put the pattern back into seasonally adjusted values that begin at the row `start`.

        `adjusted` and the result are steps x series. `start` counts from the first row of the
        values that the pattern was estimated on.
        """
        slots = (start + np.arange(len(adjusted))) % len(self.factors)
        return np.asarray(adjusted * self.factors[slots] + self.amounts[slots])


def _estimate_seasonal_indices(y: Floats, season: int) -> Floats:
    """Return additive seasonal indices, as seasonal slots x series. Row t has the slot t % season.

    They come from classical decomposition, and are shrunk toward zero by the factor 1 - 1 / F, with
    F from an ANOVA over the slots. A series gets zeros unless an F test finds a seasonal pattern in
    its one-step changes. `y` is times x series, and the indices are on its scale.
    """
    indices = np.zeros((season, y.shape[1]))
    if season < 2 or len(y) <= season + min(_MIN_DEGREES_OF_FREEDOM, season):
        return indices
    changes = windows.fold_into_cycles(y - windows.lag_rows(y, 1), season)
    z_scores = _test_seasonality(changes, min(_MIN_DEGREES_OF_FREEDOM, season - 1))
    is_seasonal = z_scores > _SEASONALITY_Z_SCORE
    if not is_seasonal.any():
        return indices

    # A rough pattern, from the mean changes, keeps the season out of the trend's two ends.
    y = y[:, is_seasonal]
    mean_changes = np.nan_to_num(windows.mean(changes[..., is_seasonal]))
    rough_indices = np.cumsum(mean_changes - mean_changes.mean(axis=0), axis=0)
    trend = _estimate_trend(y - rough_indices[np.arange(len(y)) % season], season)
    detrended = windows.fold_into_cycles(y - trend, season)

    means = np.nan_to_num(windows.mean(detrended))
    means -= means.mean(axis=0)
    between, within, _ = _analyse_variance(detrended)
    shrinkage = np.nan_to_num(1 - windows.divide_or_nan(within, between)).clip(0, 1)
    indices[:, is_seasonal] = means * shrinkage
    return indices


def _test_seasonality(by_season: Floats, min_degrees_of_freedom: int) -> Floats:
    """Return each series' F test that the positions' means differ, as a z-score (Paulson, 1942).

    `by_season` is seasons x positions x series. Too few residual degrees of freedom give zero.
    """
    between, within, degrees_of_freedom = _analyse_variance(by_season)
    f_root = np.cbrt(windows.divide_or_nan(between, np.maximum(within, 1e-12 * between)))
    between_term = 2 / (9 * (by_season.shape[1] - 1))
    within_term = 2 / (9 * np.maximum(degrees_of_freedom, 1))
    numerator = (1 - within_term) * f_root - (1 - between_term)
    z_scores = numerator / np.sqrt(between_term + within_term * f_root**2)
    return np.where(degrees_of_freedom >= min_degrees_of_freedom, np.nan_to_num(z_scores), 0)


def _analyse_variance(by_season: Floats) -> tuple[Floats, Floats, Floats]:
    """Run a one-way ANOVA over the positions of `by_season` (seasons x positions x series).

    Return each series' mean square between positions, its mean square within them, and the
    latter's degrees of freedom.
    """
    counts = np.count_nonzero(~np.isnan(by_season), axis=0)
    positions = np.count_nonzero(counts, axis=0)
    means = windows.mean(by_season)
    grand_mean = windows.mean(by_season.reshape(-1, counts.shape[1]))
    degrees_of_freedom = (counts.sum(axis=0) - positions).astype(float)
    between = windows.divide_or_nan(
        np.nansum(counts * (means - grand_mean) ** 2, axis=0), positions - 1
    )
    within = windows.divide_or_nan(
        np.nansum((by_season - means) ** 2, axis=(0, 1)), degrees_of_freedom
    )
    return between, within, degrees_of_freedom


def _estimate_trend(y: Floats, season: int) -> Floats:
    """Return the trend of `y` (times x series): a centred moving average over about a season.

    Each series' least-squares slope is taken out first and put back after, so that the shorter
    windows at both ends do not flatten the trend.
    """
    line = np.arange(len(y), dtype=float)[:, None] * _fit_slopes(y)
    half_season = season // 2
    padded = np.vstack([y - line, np.full((half_season, y.shape[1]), np.nan)])
    return np.asarray(line + windows.trailing_mean(padded, 2 * half_season + 1)[half_season:])
