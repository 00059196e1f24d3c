"""A SARIMA for each series, with no constant once it is differenced."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.statistical.sarima import likelihood
from previsio.models.statistical.sarima.estimation import Structure, fast_estimate, slow_estimate
from previsio.models.statistical.sarima.settings import SarimaSettings, Start
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.panel import Future, Panel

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
        ahead = likelihood.forecast(values, *structure.polynomials(self._points[name]), steps)
        return np.asarray(centre + likelihood.continued(y, differencing, ahead)), estimates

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
    misfit = -2 * likelihood.log_likelihood(values, *structure.polynomials(point))
    count = len(point) + 1
    criteria = {"aic": misfit + 2 * count, "bic": misfit + np.log(len(values)) * count}
    return point, {"slow": fast is None, **criteria}
