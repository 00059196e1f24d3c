"""A SARIMA for each series, with no constant once it is differenced."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from previsio.evaluation.scores import ratio
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.statistical.sarima import likelihood
from previsio.models.statistical.sarima.estimation import Structure, fast_estimate, slow_estimate
from previsio.models.statistical.sarima.settings import SarimaSettings
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.panel import Future, Panel

_LONGEST_SEASON = 100


class Sarima(Forecaster[SarimaSettings]):
    def __init__(self, settings: SarimaSettings, seed: int = 0) -> None:
        super().__init__(settings, seed)
        self._points: dict[str, Floats] = {}
        self._criteria: list[tuple[float, float]] = []
        self._slow_fits = 0

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        self._points.clear()

    def predict(self, history: Panel, future: Future) -> Forecast:
        structure, steps = self.structure(history), len(future.times)
        recent = history.y[windows.recent_start(history.y, self.settings.window) :]
        repaired = windows.filled(recent, structure.season)[-self.settings.window :]
        values, fallbacks = np.tile(repaired[-1], (steps, 1)), {}
        # The matrices are so small that a second thread only gets in the way.
        with threadpool_limits(1, "blas"):
            for number, name in enumerate(history.ids):
                y = repaired[~np.isnan(repaired[:, number]), number]
                if len(y) >= structure.shortest_history:
                    values[:, number] = self._forecast(name, y, structure, steps)
                elif len(y):
                    fallbacks[name] = "last_value"
        return Forecast(values, fallbacks)

    @property
    def remembers_origins(self) -> bool:
        return not self.settings.each_origin

    def structure(self, history: Panel) -> Structure:
        cycle, usual = history.frequency.cycle, history.frequency.season
        season = self.settings.season or (cycle if cycle > 1 else usual)
        if self.settings.season or 1 < season <= _LONGEST_SEASON:
            return Structure(self.settings.order, self.settings.seasonal_order, season)
        return Structure(self.settings.order, [0, 0, 0], 1)

    def choices(self) -> dict[str, float]:
        """How many fits were made, how many of them diverged, and their mean AIC and BIC."""
        aic, bic = np.mean(self._criteria, axis=0) if self._criteria else (np.nan, np.nan)
        return {"fits": len(self._criteria), "slow_fits": self._slow_fits, "aic": aic, "bic": bic}

    def combined(self, choices: list[dict[str, float]]) -> dict[str, float]:
        table = pd.DataFrame(choices)
        counts = {name: int(table[name].sum()) for name in ("fits", "slow_fits")}
        sums = table[["aic", "bic"]].mul(table["fits"], axis="index").sum()
        return counts | {name: ratio(sums[name], counts["fits"]) for name in ("aic", "bic")}

    def _forecast(self, name: str, y: Floats, structure: Structure, steps: int) -> Floats:
        differencing = structure.differencing
        centre = y.mean() if len(differencing) == 1 else 0.0
        values = np.convolve(y - centre, differencing, "valid")
        if self.settings.each_origin or name not in self._points:
            self._points[name] = self._estimate(values, structure)
        ahead = likelihood.forecast(values, *structure.polynomials(self._points[name]), steps)
        return np.asarray(centre + likelihood.continued(y, differencing, ahead))

    def _estimate(self, values: Floats, structure: Structure) -> Floats:
        point = fast_estimate(values, structure)
        if point is None:
            point = slow_estimate(values, structure)
            self._slow_fits += 1
        misfit = -2 * likelihood.log_likelihood(values, *structure.polynomials(point))
        count = len(point) + 1
        self._criteria.append((misfit + 2 * count, misfit + np.log(len(values)) * count))
        return point
