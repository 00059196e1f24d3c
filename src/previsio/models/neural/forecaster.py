"""One LSTM for all series, or one for each step ahead."""

from dataclasses import replace
from functools import partial

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Curves, mean_curves
from previsio.models.neural.settings import (
    LstmForecasterSettings,
    Training,
    WindowLstmSettings,
    WindowSettings,
)
from previsio.models.neural.window_lstm import WindowLstm
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.panel import Future, Panel


class LstmForecaster(Forecaster[LstmForecasterSettings]):
    schema = LstmForecasterSettings

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        settings = self.settings
        shared = settings.model_dump(include=set(WindowSettings.model_fields))
        held = max(round(settings.validation_size * len(history.times)), horizon)
        examples = (len(history.times) - held - settings.window) * len(history.ids)
        shared["training"]["epochs"] *= _passes_per_epoch(settings.training, examples)
        outputs = horizon if settings.strategy == "direct" else 1
        networks = [
            WindowLstm(WindowLstmSettings(**shared, outputs=outputs, lookahead=ahead), self.seed)
            for ahead in range(horizon if settings.strategy == "per_step" else 1)
        ]
        # A series has no scale of its own until a fit has seen it.
        self._unscaled = np.isnan(history.y[:-held]).all(axis=0)
        fits = parallel_map(partial(_fitted, history, held), networks, "networks")
        self._networks = [network for network, _ in fits]
        self._curves = mean_curves([curves for _, curves in fits])

    @property
    def is_tied_to_its_series(self) -> bool:
        return True

    def loss_curves(self) -> Curves:
        return self._curves

    def predict(self, history: Panel, future: Future) -> Forecast:
        steps, cycle = len(future.times), history.frequency.cycle
        start = windows.recent_start(history.y, self.settings.window + 8 * cycle)
        recent = history.history(len(history.times), start)
        y = windows.filled(recent.y, cycle)
        panel = replace(recent, y=y).extended(future)
        each = steps if len(self._networks) == 1 else 1
        values = np.concatenate(
            [
                network.predict_origins(panel, np.array([len(y) + ahead]), each)[0]
                for ahead, network in enumerate(self._networks[:steps])
            ]
        )
        short = self._unscaled | np.isnan(values).any(axis=0)
        names = np.array(history.ids)[short & ~np.isnan(y[-1])].tolist()
        return Forecast(np.where(short, y[-1], values), dict.fromkeys(names, "last_value"))


def _passes_per_epoch(training: Training, examples: int) -> int:
    """A history with too few examples for an epoch's batches is passed over more often."""
    return max((training.batches or 0) // max(examples // training.batch_size, 1), 1)


def _fitted(history: Panel, held: int, network: WindowLstm) -> tuple[WindowLstm, Curves]:
    return network, network.fit_holding_out(history, held)
