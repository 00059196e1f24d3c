"""A seasonal ARIMA for each series, estimated by conditional least squares.

Its exact Gaussian likelihood and forecasts follow Ansley (1979): once the autoregression is
filtered out, the covariance matrix is banded, and one LAPACK call does a Kalman filter's work.
statsmodels estimates the model where least squares diverges, or where the settings ask for it.

A polynomial is an array of coefficients of the lag operator, and starts with 1.
"""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import islice

import numpy as np
import pandas as pd
from scipy.linalg import lapack
from scipy.optimize import leastsq
from scipy.signal import lfilter, lfiltic
from threadpoolctl import threadpool_limits

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.statistical.sarima_settings import SarimaSettings, Start
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import require_extra
from previsio.series import windows
from previsio.series.panel import Future, Panel

#: The longest season, in steps, that is modelled unasked. The cost grows with its square.
_MAX_DEFAULT_SEASON = 100
#: Least squares stops when its sum falls by less than this share, or after so many iterations.
_TOLERANCE = 1e-5
_MAX_ITERATIONS = 60
#: The bound on an unconstrained parameter, which keeps the roots just off the unit circle.
_MAX_PARAMETER = 100.0
#: The weight of a dummy parameter's residual: too small to move the search.
_DUMMY_WEIGHT = 1e-30
#: Unconstrained seasonal AR and MA parameters (0.95 and 0.83 as coefficients) that start a search
#: at a lasting pattern.
_SEASONAL_START = (3.0, 1.5)
#: The moduli of the AR and MA roots that start a search at a slowly fading wave.
_WAVE_RADII = (0.99, 0.93)


@dataclass(frozen=True)
class Orders:
    """A SARIMA's orders: (p, d, q), (P, D, Q), and the season in steps.

    Its *parameters* are an unconstrained number for each coefficient, in the order AR, MA, seasonal
    AR, seasonal MA. Any such numbers give a stationary, invertible model (Monahan, 1984).
    """

    order: list[int]
    seasonal_order: list[int]
    season: int

    def __hash__(self) -> int:
        """Hash by value, lists included, so that a search can be cached."""
        return hash((*self.order, *self.seasonal_order, self.season))

    @property
    def parameter_counts(self) -> list[int]:
        """The number of AR, MA, seasonal AR and seasonal MA parameters: p, q, P, Q."""
        return [*self.order[::2], *self.seasonal_order[::2]]

    @property
    def differencing(self) -> Floats:
        """The lag polynomial (1 - B)^d (1 - B^season)^D."""
        difference = np.array([1.0, -1.0])
        seasonal_difference = self._spread_over_seasons(difference)
        factors = [difference] * self.order[1] + [seasonal_difference] * self.seasonal_order[1]
        return reduce(np.convolve, factors, np.ones(1))

    @property
    def shortest_history(self) -> int:
        """The fewest values to estimate from.

        That is the length of the differencing polynomial, twice that of the longer of the AR and MA
        polynomials, and three values for each parameter.
        """
        count = sum(self.parameter_counts)
        longest_polynomial = max(map(len, self.build_polynomials(np.zeros(count))))
        return len(self.differencing) + 2 * longest_polynomial + 3 * count

    def build_polynomials(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the full AR and MA lag polynomials, seasonal factors included.

        `parameters` has an unconstrained number for each coefficient: AR, MA, seasonal AR, seasonal
        MA. Each result holds the coefficients of the lags from 0, and starts with 1.
        """
        remaining = iter(parameters.tolist())
        ar, ma, seasonal_ar, seasonal_ma = (
            _build_stable_polynomial(tuple(islice(remaining, count)))
            for count in self.parameter_counts
        )
        return (
            np.convolve(ar, self._spread_over_seasons(seasonal_ar)),
            np.convolve(ma, self._spread_over_seasons(seasonal_ma)),
        )

    def list_starts(self, kind: Start) -> list[Floats]:
        """Return the vectors of unconstrained ARMA parameters that an estimation should start from.

        One start is white noise, all zeros, which is all that the `kind` "zero" gives. With
        seasonal AR and MA terms, another is a lasting pattern: an AR term that the MA term mostly
        cancels. "pattern" gives that alone, and "best" both. Without those terms, an ARMA(2, 2)
        part can make a wave of the season's length, which is tried beside white noise.
        """
        counts = self.parameter_counts
        white_noise = np.zeros(sum(counts))
        if kind == "zero":
            return [white_noise]
        pattern = white_noise.copy()
        first_indices = np.cumsum([0, *counts])
        # The counts are p, q, P, Q, so this asks for both seasonal terms.
        if all(counts[2:]):
            pattern[first_indices[2:4]] = _SEASONAL_START
            return [white_noise, pattern] if kind == "best" else [pattern]
        if min(counts[:2]) >= 2 and self.season > 2:
            for first, radius in zip(first_indices, _WAVE_RADII, strict=False):
                lag_1_coefficient = 2 * radius * np.cos(2 * np.pi / self.season)
                partials = np.array([lag_1_coefficient / (1 + radius**2), -(radius**2)])
                pattern[first : first + 2] = partials / np.sqrt(1 - partials**2)
            return [white_noise, pattern]
        return [white_noise]

    def _spread_over_seasons(self, polynomial: Floats) -> Floats:
        """Turn a polynomial in the lag B into the same polynomial in B^season."""
        spread = np.zeros((len(polynomial) - 1) * self.season + 1)
        spread[:: self.season] = polynomial
        return spread


class Sarima(Forecaster[SarimaSettings]):
    """SARIMA(p, d, q)(P, D, Q) for each series (Box and Jenkins, 1970).

    A differenced model has no constant. The parameters are estimated at the first forecast after
    each fit, or at every origin with `each_origin`.
    """

    schema = SarimaSettings

    def __init__(self, settings: SarimaSettings, seed: int = 0) -> None:
        super().__init__(settings, seed)
        #: The latest estimate, by series.
        self._parameters: dict[str, Floats] = {}

    @property
    def takes_origins_together(self) -> bool:
        """True where later origins reuse the first one's estimate."""
        return not self.settings.each_origin

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Forget the estimates, so that the next forecast makes new ones."""
        self._parameters.clear()

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast each series from its latest window. One too short gets its last value."""
        orders = self._choose_orders(history)
        steps = len(future.times)
        recent = history.y[windows.find_tail_start(history.y, self.settings.window) :]
        gapless = windows.fill_gaps(recent, orders.season)[-self.settings.window :]
        values = np.tile(gapless[-1], (steps, 1))
        fallbacks = {}
        estimates = []
        # The matrices are so small that a second thread only gets in the way.
        with threadpool_limits(1, "blas"):
            for column, name in enumerate(history.ids):
                y = gapless[~np.isnan(gapless[:, column]), column]
                if len(y) >= orders.shortest_history:
                    values[:, column], new_estimates = self._forecast_series(name, y, orders, steps)
                    estimates += new_estimates
                elif len(y):
                    fallbacks[name] = "last_value"
        return Forecast(values, fallbacks, estimates)

    def summarise_estimates(self, forecasts: Sequence[Forecast]) -> dict[str, float]:
        """Return the number of fits, how many statsmodels made, and their mean AIC and BIC."""
        estimates = [estimate for forecast in forecasts for estimate in forecast.estimates]
        table = pd.DataFrame(estimates, columns=["slow", "aic", "bic"], dtype=float)
        counts = {"fits": len(table), "slow_fits": int(table["slow"].sum())}
        return counts | {name: float(table[name].mean()) for name in ("aic", "bic")}

    def _choose_orders(self, history: Panel) -> Orders:
        """Return the settings' orders, without seasonal terms if the data has no usable season."""
        season = self.settings.season or history.frequency.shortest_season
        if self.settings.season or 1 < season <= _MAX_DEFAULT_SEASON:
            return Orders(self.settings.order, self.settings.seasonal_order, season)
        return Orders(self.settings.order, [0, 0, 0], 1)

    def _forecast_series(
        self, name: str, y: Floats, orders: Orders, steps: int
    ) -> tuple[Floats, list[dict[str, float]]]:
        """Return one gapless series' forecast, and its estimate's statistics if it made one.

        `y` is the values of the series `name`, and the forecast has `steps` values in their unit.
        The estimate is kept by name for later origins. The list of statistics is empty if an
        earlier estimate was reused, and else has one dict of `slow`, `aic` and `bic`.
        """
        if self.settings.estimator == "statsmodels":
            return self._forecast_with_statsmodels(name, y, orders, steps)
        differencing = orders.differencing
        mean = y.mean() if len(differencing) == 1 else 0.0
        differenced = np.convolve(y - mean, differencing, "valid")
        estimates = []
        if self.settings.each_origin or name not in self._parameters:
            self._parameters[name], statistics = _estimate(differenced, orders, self.settings.start)
            estimates.append(statistics)
        ar, ma = orders.build_polynomials(self._parameters[name])
        future_differences = forecast_arma(differenced, ar, ma, steps)
        return np.asarray(mean + _invert_filter(y, differencing, future_differences)), estimates

    def _forecast_with_statsmodels(
        self, name: str, y: Floats, orders: Orders, steps: int
    ) -> tuple[Floats, list[dict[str, float]]]:
        """Return one series' forecast by statsmodels' default SARIMAX, and any new statistics.

        `y` is the gapless values of the series `name`, and the forecast has `steps` values in their
        unit. The list is empty if an earlier estimate was reused, and else has one dict of `slow`
        (always true here), `aic` and `bic`.
        """
        require_extra("pipeline", "SARIMA's estimator `statsmodels`", "statsmodels")
        from statsmodels.tsa.statespace.sarimax import SARIMAX  # Slow to import.

        season = orders.season if any(orders.seasonal_order) else 0
        model = SARIMAX(y, order=orders.order, seasonal_order=(*orders.seasonal_order, season))
        if name in self._parameters and not self.settings.each_origin:
            return model.filter(self._parameters[name]).forecast(steps), []
        with warnings.catch_warnings(action="ignore"):  # About its start values and convergence.
            fitted = model.fit(disp=False)
        self._parameters[name] = fitted.params
        return fitted.forecast(steps), [{"slow": True, "aic": fitted.aic, "bic": fitted.bic}]


# Estimation


def _estimate(values: Floats, orders: Orders, start: Start) -> tuple[Floats, dict[str, float]]:
    """Estimate a seasonal ARMA on one differenced series, and return its parameters and statistics.

    The parameters are an unconstrained number for each coefficient of `orders`. The statistics are
    `aic`, `bic` and `slow`, which says that conditional least squares diverged, so that statsmodels
    made the estimate. `start` names where the search begins: at zero, a seasonal pattern, or both.
    """
    parameters = estimate_by_least_squares(values, orders, start)
    has_diverged = parameters is None
    if parameters is None:
        parameters = _estimate_with_statsmodels(values, orders)
    deviance = -2 * compute_log_likelihood(values, *orders.build_polynomials(parameters))
    count = len(parameters) + 1  # The variance is estimated too.
    return parameters, {
        "slow": has_diverged,
        "aic": deviance + 2 * count,
        "bic": deviance + np.log(len(values)) * count,
    }


def estimate_by_least_squares(
    values: Floats, orders: Orders, kind: Start = "pattern"
) -> Floats | None:
    """Estimate a seasonal ARMA on one differenced series, by conditional least squares.

    Return an unconstrained number for each coefficient of `orders`, or None if every search
    diverged. `kind` names their starts: "zero", a seasonal "pattern", or the "best" of both by
    likelihood. From the last origin's estimate they would drift to where AR and MA cancel, and
    stay.
    """
    count = sum(orders.parameter_counts)
    if not count or not values.any():
        return np.zeros(count)
    scored_results = []
    for start in orders.list_starts(kind):
        parameters = _minimise_squares(values.astype(float).tobytes(), orders, tuple(start))
        squares = np.sum(_compute_residuals(values, orders, parameters) ** 2)
        with suppress(np.linalg.LinAlgError):
            if squares <= np.sum(values**2):  # A fit worse than white noise has diverged.
                likelihood = compute_log_likelihood(values, *orders.build_polynomials(parameters))
                scored_results.append((-likelihood if kind == "best" else squares, parameters))
    return min(scored_results, key=lambda result: result[0])[1] if scored_results else None


@lru_cache(maxsize=1024)
def _minimise_squares(value_bytes: bytes, orders: Orders, start: tuple[float, ...]) -> Floats:
    """Return the ARMA parameters with the least squared one-step errors, by Levenberg-Marquardt.

    `value_bytes` is one differenced series as float64 bytes, so that the search can be cached.
    `start` and the result have an unconstrained number for each coefficient of `orders`: AR, MA,
    seasonal AR, seasonal MA.
    """
    values = np.frombuffer(value_bytes)

    # SciPy 1.17's result varies with whatever lies in memory after its last Jacobian column. A
    # dummy parameter takes that place, and the search is repeatable.
    def compute_padded_residuals(padded: Floats) -> Floats:
        residuals = _compute_residuals(values, orders, padded[:-1])
        return np.append(residuals, _DUMMY_WEIGHT * padded[-1])

    solution, *_ = leastsq(
        compute_padded_residuals,
        [*start, 0],
        full_output=True,
        ftol=_TOLERANCE,
        maxfev=_MAX_ITERATIONS * (len(start) + 2),
        epsfcn=1e-12,
        factor=1.0,
    )
    return np.clip(solution[:-1], -_MAX_PARAMETER, _MAX_PARAMETER)


def _compute_residuals(values: Floats, orders: Orders, parameters: Floats) -> Floats:
    """Return the ARMA's one-step errors, without the first ones, which lack their AR lags.

    `values` is one differenced series, and the errors are in its unit. `parameters` are
    unconstrained, as `Orders.build_polynomials` takes them.
    """
    ar, ma = orders.build_polynomials(parameters)
    return lfilter(ar, ma, values)[len(ar) - 1 :]


def _estimate_with_statsmodels(values: Floats, orders: Orders) -> Floats:
    """Return the maximum-likelihood parameters for differenced `values`, unconstrained."""
    require_extra("pipeline", "SARIMA's fit of a series on which it diverges", "statsmodels")
    from statsmodels.tsa.statespace.sarimax import SARIMAX  # Slow to import.

    p, q, seasonal_p, seasonal_q = orders.parameter_counts
    season = orders.season if seasonal_p or seasonal_q else 0
    model = SARIMAX(values, order=(p, 0, q), seasonal_order=(seasonal_p, 0, seasonal_q, season))
    with warnings.catch_warnings(action="ignore"):
        unconstrained = model.untransform_params(model.fit(disp=False, return_params=True))
    # statsmodels uses the same mapping with the opposite sign, and ends with the variance.
    return np.clip(-unconstrained[:-1], -_MAX_PARAMETER, _MAX_PARAMETER)


@lru_cache(maxsize=16)
def _build_stable_polynomial(parameters: tuple[float, ...]) -> Floats:
    """Map any numbers to a lag polynomial whose roots lie outside the unit circle.

    Each becomes a partial autocorrelation in (-1, 1), for the Durbin-Levinson recursion. It is
    cached, because each column of a Jacobian changes only one of the four polynomials.
    """
    polynomial = [1.0]
    for parameter in parameters:
        partial = parameter / math.sqrt(1 + parameter * parameter)
        padded = [*polynomial, 0.0]
        polynomial = [a - partial * b for a, b in zip(padded, reversed(padded), strict=True)]
    return np.array(polynomial)


# The exact likelihood and forecasts of an ARMA process


def compute_log_likelihood(values: Floats, ar: Floats, ma: Floats) -> float:
    """Return the exact Gaussian log-likelihood of an ARMA, at the variance that maximises it.

    `values` has mean zero. `ar` and `ma` are coefficients of the lag operator that start with 1.
    """
    factor = _factorise_covariance(ar, ma, len(values))
    variance = max(float(np.mean(_compute_innovations(values, ar, factor) ** 2)), 1e-300)
    return float(-len(values) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(factor[0]).sum())


def forecast_arma(values: Floats, ar: Floats, ma: Floats, steps: int) -> Floats:
    """Return the expected next `steps` values of a zero-mean ARMA with these lag polynomials.

    `ar` and `ma` are coefficients of the lag operator that start with 1. The forecast is exact
    given the finite past `values`, by Ansley's (1979) method.
    """
    count = len(values)
    factor = _factorise_covariance(ar, ma, count + steps)
    innovations = _compute_innovations(values, ar, factor[:, :count])
    ma_forecast = np.zeros(steps)
    for step in range(min(steps, len(factor) - 1)):
        lags = np.arange(step + 1, min(len(factor), count + step + 1))
        past_times = count + step - lags
        ma_forecast[step] = factor[lags, past_times] @ innovations[past_times]
    return _invert_filter(values, ar, ma_forecast)


def _invert_filter(values: Floats, polynomial: Floats, filtered: Floats) -> Floats:
    """Return the values after `values` that the lag `polynomial` would turn into `filtered`.

    This undoes differencing, or runs an autoregression forward. All are one-dimensional. `values`
    is the past, and the result is as long as `filtered`.
    """
    if len(polynomial) == 1:
        return filtered
    state = lfiltic([1.0], polynomial, values[::-1][: len(polynomial) - 1])
    return np.asarray(lfilter([1.0], polynomial, filtered, zi=state)[0])


def _compute_innovations(values: Floats, ar: Floats, factor: Floats) -> Floats:
    """Return the standardised one-step errors of an ARMA, one for each of the zero-mean `values`.

    `ar` is its AR lag polynomial, which starts with 1. `factor` is the lower Cholesky factor of the
    AR-filtered values' covariance, as bands x times. The errors all have the variance of the noise.
    """
    filtered = np.convolve(values, ar)[: len(values)]
    filtered[: len(ar) - 1] = values[: len(ar) - 1]
    return np.asarray(lapack.dtbtrs(factor, filtered, uplo="L")[0])


def _factorise_covariance(ar: Floats, ma: Floats, size: int) -> Floats:
    """Return the banded Cholesky factor of an ARMA's covariance, after Ansley's transformation.

    `ar` and `ma` are lag polynomials that start with 1, and the noise has unit variance. Of `size`
    values, the transformation keeps the first p (the AR order) raw, and AR-filters the others. The
    result is the lower factor as bands x `size`: row d holds the d-th diagonal.
    """
    ar_order = len(ar) - 1
    bands = max(len(ar), len(ma))
    ma = np.concatenate([ma, np.zeros(bands - len(ma))])
    impulse_response = lfilter([1.0], ar, ma)
    filtered_covariances = np.correlate(ma, ma, "full")[bands - 1 :]
    cross_covariances = np.correlate(ma, impulse_response, "full")[bands - 1 :]
    matrix = np.tile(filtered_covariances, (size, 1)).T
    if ar_order:
        lags = np.arange(ar_order + 1)
        yule_walker = np.zeros((ar_order + 1, ar_order + 1))
        np.add.at(yule_walker, (lags[:, None], np.abs(lags[:, None] - lags)), ar)
        raw_covariances = np.zeros(bands)
        raw_covariances[lags] = np.linalg.solve(yule_walker, cross_covariances[: ar_order + 1])
        are_both_raw = np.arange(bands)[:, None] + np.arange(ar_order) < ar_order
        matrix[:, :ar_order] = np.where(
            are_both_raw, raw_covariances[:, None], cross_covariances[:, None]
        )
    factor, failure = lapack.dpbtrf(matrix, lower=1, overwrite_ab=1)
    if failure:
        raise np.linalg.LinAlgError("The coefficients are not those of a stationary process")
    return np.asarray(factor)
