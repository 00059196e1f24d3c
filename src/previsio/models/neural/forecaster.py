"""One LSTM for all series, as a forecaster."""

from functools import partial

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.neural.window_lstm import WindowModel
from previsio.models.neural.window_settings import LstmForecasterSettings
from previsio.runtime.parallel.map import parallel_map
from previsio.series import windows
from previsio.series.panel import Future, Panel


class LstmForecaster(Forecaster[LstmForecasterSettings]):
    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        settings = self.settings
        outputs = horizon if settings.strategy == "direct" else 1
        lookaheads = range(horizon if settings.strategy == "per_step" else 1)
        models = [WindowModel(settings, self.seed, outputs, ahead) for ahead in lookaheads]
        # A series has no scale of its own until a fit has seen it.
        held = max(round(settings.validation_size * len(history.times)), horizon)
        self._unscaled = np.isnan(history.y[:-held]).all(axis=0)
        self._models = parallel_map(partial(_fitted, history, held), models, "networks")

    def predict(self, history: Panel, future: Future) -> Forecast:
        window, steps, cycle = self.settings.window, len(future.times), history.frequency.cycle
        start = windows.recent_start(history.y, window + 8 * cycle)
        recent = windows.filled(history.y[start:], cycle)
        times = history.history(len(history.times), start).extended(future).times
        origin, each = np.array([len(recent)]), steps if len(self._models) == 1 else 1
        values = np.concatenate([m.predict(recent, times, origin, each)[0] for m in self._models])
        short = self._unscaled | np.isnan(values).any(axis=0)
        names = np.array(history.ids)[short & ~np.isnan(recent[-1])].tolist()
        values = np.where(short, recent[-1], values[:steps])
        return Forecast(values, dict.fromkeys(names, "last_value"))


def _fitted(history: Panel, held: int, model: WindowModel) -> WindowModel:
    model.fit(history.y, history.times, held)
    return model
