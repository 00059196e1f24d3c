"""A SARIMA for each series, with no constant once it is differenced.

The exact Gaussian likelihood and forecasts of an ARMA process, by Ansley's (1979) method.

After the autoregression is filtered out, the covariance matrix is banded. One LAPACK call then
does what a Kalman filter does step by step. Polynomials are in the lag, and start with 1.

Estimate a SARIMA: by conditional least squares, or by statsmodels if that diverges.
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
from previsio.series import windows
from previsio.series.panel import Future, Panel


def log_likelihood(values: Floats, ar: Floats, ma: Floats) -> float:
    """At the variance that maximises it."""
    factor = _covariance_factor(ar, ma, len(values))
    variance = max(float(np.mean(_innovations(values, ar, factor) ** 2)), 1e-300)
    return float(-len(values) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(factor[0]).sum())


def forecast(values: Floats, ar: Floats, ma: Floats, steps: int) -> Floats:
    count = len(values)
    factor = _covariance_factor(ar, ma, count + steps)
    innovations = _innovations(values, ar, factor[:, :count])
    filtered = np.zeros(steps)
    for step in range(min(steps, len(factor) - 1)):
        lags = np.arange(step + 1, min(len(factor), count + step + 1))
        filtered[step] = factor[lags, count + step - lags] @ innovations[count + step - lags]
    return continued(values, ar, filtered)


def continued(values: Floats, polynomial: Floats, filtered: Floats) -> Floats:
    """The values after `values` that `polynomial` would turn into `filtered`."""
    if len(polynomial) == 1:
        return filtered
    state = lfiltic([1.0], polynomial, values[::-1][: len(polynomial) - 1])
    return np.asarray(lfilter([1.0], polynomial, filtered, zi=state)[0])


def _innovations(values: Floats, ar: Floats, factor: Floats) -> Floats:
    filtered = np.convolve(values, ar)[: len(values)]
    filtered[: len(ar) - 1] = values[: len(ar) - 1]
    return np.asarray(lapack.dtbtrs(factor, filtered, uplo="L")[0])


def _covariance_factor(ar: Floats, ma: Floats, size: int) -> Floats:
    """The lower Cholesky factor in band storage: row d holds the d-th diagonal."""
    order, bands = len(ar) - 1, max(len(ar), len(ma))
    ma = np.concatenate([ma, np.zeros(bands - len(ma))])
    response = lfilter([1.0], ar, ma)
    filtered, mixed = (np.correlate(ma, other, "full")[bands - 1 :] for other in (ma, response))
    matrix = np.tile(filtered, (size, 1)).T
    if order:
        lags = np.arange(order + 1)
        equations = np.zeros((order + 1, order + 1))
        np.add.at(equations, (lags[:, None], np.abs(lags[:, None] - lags)), ar)
        raw = np.zeros(bands)
        raw[: order + 1] = np.linalg.solve(equations, mixed[: order + 1])
        unfiltered = np.arange(bands)[:, None] + np.arange(order) < order
        matrix[:, :order] = np.where(unfiltered, raw[:, None], mixed[:, None])
    factor, failed = lapack.dpbtrf(matrix, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("The coefficients are not those of a stationary process")
    return np.asarray(factor)


_TOLERANCE, _MOST_ITERATIONS, _FARTHEST = 1e-5, 60, 100.0
_IDLE_WEIGHT = 1e-30


@dataclass(frozen=True)
class Structure:
    """A SARIMA's orders.

    A *point* holds a free number for each coefficient, in the order AR, MA, seasonal AR, seasonal
    MA. Any point is a stationary, invertible model (Monahan, 1984).
    """

    order: list[int]
    seasonal_order: list[int]
    season: int

    def __hash__(self) -> int:
        return hash((*self.order, *self.seasonal_order, self.season))

    @property
    def sizes(self) -> list[int]:
        return [*self.order[::2], *self.seasonal_order[::2]]

    @property
    def differencing(self) -> Floats:
        step = np.array([1.0, -1.0])
        factors = [step] * self.order[1] + [self._seasonal(step)] * self.seasonal_order[1]
        return reduce(np.convolve, factors, np.ones(1))

    @property
    def shortest_history(self) -> int:
        longest = max(map(len, self.polynomials(np.zeros(sum(self.sizes)))))
        return len(self.differencing) + 2 * longest + 3 * sum(self.sizes)

    def polynomials(self, point: Floats) -> tuple[Floats, Floats]:
        free = iter(point.tolist())
        ar, ma, seasonal_ar, seasonal_ma = (_stable(tuple(islice(free, n))) for n in self.sizes)
        return (
            np.convolve(ar, self._seasonal(seasonal_ar)),
            np.convolve(ma, self._seasonal(seasonal_ma)),
        )

    def starts(self, kind: Start) -> list[Floats]:
        """Where searches begin: with a lasting pattern that the moving average mostly cancels.

        Without seasonal terms, a second-order part can stand in for them with a slow wave.
        """
        noise, firsts = np.zeros(sum(self.sizes)), np.cumsum([0, *self.sizes])
        point = noise.copy()
        if kind == "zero":
            return [noise]
        if all(self.sizes[2:]):
            point[firsts[2:4]] = 3.0, 1.5
            return [noise, point] if kind == "best" else [point]
        if min(self.sizes[:2]) >= 2 and self.season > 2:
            for first, radius in zip(firsts, (0.99, 0.93), strict=False):
                wave = 2 * radius * np.cos(2 * np.pi / self.season)
                partials = np.array([wave / (1 + radius**2), -(radius**2)])
                point[first : first + 2] = partials / np.sqrt(1 - partials**2)
            return [noise, point]
        return [noise]

    def _seasonal(self, polynomial: Floats) -> Floats:
        spread = np.zeros((len(polynomial) - 1) * self.season + 1)
        spread[:: self.season] = polynomial
        return spread


def fast_estimate(values: Floats, structure: Structure, kind: Start = "pattern") -> Floats | None:
    """The best point for differenced `values`; None if the search diverged.

    Searches always start afresh. From the last origin's estimate they would drift, over many
    origins, to where the AR and MA parts cancel, and stay there.
    """
    if not sum(structure.sizes) or not values.any():
        return np.zeros(sum(structure.sizes))
    found = []
    for start in structure.starts(kind):
        point = _searched(values.astype(float).tobytes(), structure, tuple(start))
        squares = np.sum(_residuals(values, structure, point) ** 2)
        with suppress(np.linalg.LinAlgError):
            # No best fit is worse than white noise.
            if squares <= np.sum(values**2):
                misfit = -log_likelihood(values, *structure.polynomials(point))
                found.append((misfit if kind == "best" else squares, point))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def slow_estimate(values: Floats, structure: Structure) -> Floats:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    p, q, seasonal_p, seasonal_q = structure.sizes
    season = structure.season if seasonal_p or seasonal_q else 0
    model = SARIMAX(values, order=(p, 0, q), seasonal_order=(seasonal_p, 0, seasonal_q, season))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        free = model.untransform_params(model.fit(disp=False, return_params=True))[:-1]
    # statsmodels uses the same mapping, with the opposite sign.
    return np.clip(-free, -_FARTHEST, _FARTHEST)


def _residuals(values: Floats, structure: Structure, point: Floats) -> Floats:
    ar, ma = structure.polynomials(point)
    return lfilter(ar, ma, values)[len(ar) - 1 :]


@lru_cache(maxsize=1024)
def _searched(content: bytes, structure: Structure, start: tuple[float, ...]) -> Floats:
    """Kept, because several kinds of start share a search. `content` holds the values."""
    values = np.frombuffer(content)

    def padded(point: Floats) -> Floats:
        """SciPy 1.17's result varies with whatever lies in memory after its last Jacobian column.
        An idle number takes that place, and the search is repeatable."""
        return np.append(_residuals(values, structure, point[:-1]), _IDLE_WEIGHT * point[-1])

    found = leastsq(
        padded,
        [*start, 0],
        full_output=True,
        ftol=_TOLERANCE,
        maxfev=_MOST_ITERATIONS * (len(start) + 2),
        epsfcn=1e-12,
        factor=1.0,
    )
    return np.clip(found[0][:-1], -_FARTHEST, _FARTHEST)


@lru_cache(maxsize=16)
def _stable(free: tuple[float, ...]) -> Floats:
    """Kept, because each column of a Jacobian changes only one of the four polynomials."""
    polynomial = [1.0]
    for partial in (number / math.sqrt(1 + number * number) for number in free):
        padded = [*polynomial, 0.0]
        polynomial = [a - partial * b for a, b in zip(padded, reversed(padded), strict=True)]
    return np.array(polynomial)


_LONGEST_SEASON = 100


class Sarima(Forecaster[SarimaSettings]):
    schema = SarimaSettings

    def __init__(self, settings: SarimaSettings, seed: int = 0) -> None:
        super().__init__(settings, seed)
        self._points: dict[str, Floats] = {}

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        self._points.clear()

    def predict(self, history: Panel, future: Future) -> Forecast:
        structure, steps = self.structure(history), len(future.times)
        recent = history.y[windows.recent_start(history.y, self.settings.window) :]
        repaired = windows.filled(recent, structure.season)[-self.settings.window :]
        values, fallbacks, estimates = np.tile(repaired[-1], (steps, 1)), {}, []
        # The matrices are so small that a second thread only gets in the way.
        with threadpool_limits(1, "blas"):
            for number, name in enumerate(history.ids):
                y = repaired[~np.isnan(repaired[:, number]), number]
                if len(y) >= structure.shortest_history:
                    values[:, number], new = self._forecast(name, y, structure, steps)
                    estimates += new
                elif len(y):
                    fallbacks[name] = "last_value"
        return Forecast(values, fallbacks, estimates)

    @property
    def takes_origins_together(self) -> bool:
        return not self.settings.each_origin

    def structure(self, history: Panel) -> Structure:
        season = self.settings.season or history.frequency.shortest_season
        if self.settings.season or 1 < season <= _LONGEST_SEASON:
            return Structure(self.settings.order, self.settings.seasonal_order, season)
        return Structure(self.settings.order, [0, 0, 0], 1)

    def summary(self, forecasts: Sequence[Forecast]) -> dict[str, float]:
        """How many fits were made, how many of them diverged, and their mean AIC and BIC."""
        estimates = [estimate for forecast in forecasts for estimate in forecast.estimates]
        table = pd.DataFrame(estimates, columns=["slow", "aic", "bic"], dtype=float)
        counts = {"fits": len(table), "slow_fits": int(table["slow"].sum())}
        return counts | {name: float(table[name].mean()) for name in ("aic", "bic")}

    def _forecast(
        self, name: str, y: Floats, structure: Structure, steps: int
    ) -> tuple[Floats, list[dict[str, float]]]:
        """One series' forecast, and the figures of its estimate if it needed a new one."""
        if self.settings.estimator == "statsmodels":
            return self._forecast_with_statsmodels(name, y, structure, steps)
        differencing, estimates = structure.differencing, []
        centre = y.mean() if len(differencing) == 1 else 0.0
        values = np.convolve(y - centre, differencing, "valid")
        if self.settings.each_origin or name not in self._points:
            self._points[name], figures = _estimate(values, structure, self.settings.start)
            estimates.append(figures)
        ahead = forecast(values, *structure.polynomials(self._points[name]), steps)
        return np.asarray(centre + continued(y, differencing, ahead)), estimates

    def _forecast_with_statsmodels(
        self, name: str, y: Floats, structure: Structure, steps: int
    ) -> tuple[Floats, list[dict[str, float]]]:
        """Fit and forecast with statsmodels' SARIMAX and all its defaults, so with no constant."""
        from statsmodels.tsa.statespace.sarimax import SARIMAX  # Slow to import.

        season = structure.season if any(structure.seasonal_order) else 0
        model = SARIMAX(
            y, order=structure.order, seasonal_order=(*structure.seasonal_order, season)
        )
        if name in self._points and not self.settings.each_origin:
            return model.filter(self._points[name]).forecast(steps), []
        with warnings.catch_warnings(action="ignore"):  # About its start values and convergence.
            fitted = model.fit(disp=False)
        self._points[name] = fitted.params
        return fitted.forecast(steps), [{"slow": True, "aic": fitted.aic, "bic": fitted.bic}]


def _estimate(
    values: Floats, structure: Structure, start: Start
) -> tuple[Floats, dict[str, float]]:
    fast = fast_estimate(values, structure, start)
    point = slow_estimate(values, structure) if fast is None else fast
    misfit = -2 * log_likelihood(values, *structure.polynomials(point))
    count = len(point) + 1
    criteria = {"aic": misfit + 2 * count, "bic": misfit + np.log(len(values)) * count}
    return point, {"slow": fast is None, **criteria}
