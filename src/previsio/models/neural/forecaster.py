"""`lstm`: window LSTMs that all series share, combined to cover a whole horizon."""

from dataclasses import replace
from functools import partial

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster, fall_back_to_last_value
from previsio.models.core.model import Curves, average_curves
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

#: Days that are read before the window, so that a gap can be filled from an earlier day.
_GAP_FILLING_DAYS = 8


class LstmForecaster(Forecaster[LstmForecasterSettings]):
    """A multi-step forecast by LSTMs (Hochreiter and Schmidhuber, 1997) on a window of values.

    - `recursive`: one network predicts one step, and is fed its own forecasts.
    - `direct`: one network has an output for each step.
    - `per_step`: each step has its own network.
    """

    schema = LstmForecasterSettings

    @property
    def is_tied_to_its_series(self) -> bool:
        """True, since a network stores each series' scale by its column number."""
        return True

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Train LSTMs that all series share, to forecast `horizon` steps. `step` is unused.

        The strategy "direct" has one network with an output for each step, "recursive" one with a
        single output, and "per_step" a network for each step. The end of `history` validates them.
        """
        settings = self.settings
        validation_steps = max(round(settings.validation_size * len(history.times)), horizon)
        examples = (len(history.times) - validation_steps - settings.window) * len(history.ids)
        keys = settings.model_dump(include=set(WindowSettings.model_fields))
        keys["training"]["epochs"] *= _count_passes_per_epoch(settings.training, examples)
        outputs = horizon if settings.strategy == "direct" else 1
        networks = [
            WindowLstm(WindowLstmSettings(**keys, outputs=outputs, lookahead=ahead), self.seed)
            for ahead in range(horizon if settings.strategy == "per_step" else 1)
        ]
        # A series has no scale of its own until a fit has seen it.
        self._is_unscaled = np.isnan(history.y[:-validation_steps]).all(axis=0)
        fits = parallel_map(partial(_fit_network, history, validation_steps), networks, "networks")
        self._networks = [network for network, _ in fits]
        self._curves = average_curves([curves for _, curves in fits])

    def loss_curves(self) -> Curves:
        """Return the losses by epoch, averaged over the networks."""
        return self._curves

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast from the latest window. A new or too short series gets its last value."""
        steps = len(future.times)
        steps_per_day = history.frequency.cycle
        steps_read = self.settings.window + _GAP_FILLING_DAYS * steps_per_day
        recent = history.history(len(history.times), windows.find_tail_start(history.y, steps_read))
        y = windows.fill_gaps(recent.y, steps_per_day)
        panel = replace(recent, y=y).append_future(future)
        # A lone network gives all the steps. Of several, each was trained for one step ahead.
        steps_per_network = steps if len(self._networks) == 1 else 1
        values = np.concatenate(
            [
                network.predict_origins(panel, np.array([len(y) + ahead]), steps_per_network)[0]
                for ahead, network in enumerate(self._networks[:steps])
            ]
        )
        # A series that had no value to train on has no scale, so the networks cannot read it.
        needs_fallback = self._is_unscaled | np.isnan(values).any(axis=0)
        return fall_back_to_last_value(values, needs_fallback, y[-1], history.ids)


def _count_passes_per_epoch(training: Training, examples: int) -> int:
    """Return how many passes over so many `examples` fill an epoch's `batches`: at least one."""
    batches_per_pass = max(examples // training.batch_size, 1)
    return max((training.batches or 0) // batches_per_pass, 1)


def _fit_network(
    history: Panel, validation_steps: int, network: WindowLstm
) -> tuple[WindowLstm, Curves]:
    """Train `network`, and return it with its loss curves, as a worker process must."""
    return network, network.fit_holding_out(history, validation_steps)
