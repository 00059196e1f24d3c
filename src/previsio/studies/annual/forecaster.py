"""One of the paper's models as a forecaster: fitted to each region, given its future drivers."""

from collections.abc import Mapping

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.drivers.regression import fit_regression
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.panel import Future, Panel
from previsio.studies.annual.settings import DriverForecasterSettings, RegressionSettings

FEWEST_YEARS = 6


class DriverForecaster(Forecaster[DriverForecasterSettings]):
    def __init__(
        self,
        settings: DriverForecasterSettings,
        seed: int,
        models: Mapping[str, RegressionSettings],
    ) -> None:
        super().__init__(settings, seed)
        self._regression = models[settings.model]

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        self._fits = {}
        for number, y in enumerate(history.y.T):
            x = _drivers(history.known, number)
            if (whole := ~np.isnan(y + x.sum(axis=1))).sum() >= FEWEST_YEARS:
                self._fits[number] = fit_regression(self._regression, x[whole], y[whole], self.seed)

    def predict(self, history: Panel, future: Future) -> Forecast:
        values = np.tile(windows.carried_forward(history.y)[-1], (len(future.times), 1))
        fallbacks = dict.fromkeys(history.ids, "last_value")
        for number, predictor in self._fits.items():
            if not np.isnan(x := _drivers(future.known, number)).any():
                values[:, number] = predictor(x)
                del fallbacks[history.ids[number]]
        return Forecast(values, fallbacks)


def _drivers(known: Mapping[str, Floats], series: int) -> Floats:
    return np.column_stack(
        [values[:, min(series, values.shape[1] - 1)] for values in known.values()]
    )
