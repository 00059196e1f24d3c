"""The thesis's aggregate network as a forecaster, which trains on the past alone."""

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.neural.relu_lstm import Framework
from previsio.series.panel import Future, Panel
from previsio.studies.activity.settings import NetworkSettings

_VALIDATION_SHARE = 0.15


class AggregateNetwork(Forecaster[NetworkSettings]):
    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        window = history.frequency.cycle
        origins = np.arange(window, len(history.times) - horizon + 1)
        fitted, held = np.split(origins, [round((1 - _VALIDATION_SHARE) * len(origins))])
        self._model = Framework(self.settings, window, horizon, 1)
        self._model.fit(history.y, fitted, held, self.seed)

    def predict(self, history: Panel, future: Future) -> Forecast:
        day = history.y[-history.frequency.cycle :]
        return Forecast(self._model.predict(day, np.array([len(day)])).T)
