"""Forecasters that read a fixed window, which lets a study choose their origins itself."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster, S
from previsio.models.core.model import Curves
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.panel import Future, Panel

_VALIDATION_SHARE, _FEWEST_ORIGINS = 0.15, 4


class WindowForecaster(Forecaster[S]):
    """A backtest calls `fit` and `predict`, as for any forecaster.

    The theses' own protocols train on days after their test, and forecast from thousands of
    origins at once. They call `fit_origins` and `predict_origins`, on which those two are built.
    """

    _curves: Curves | None = None

    @abstractmethod
    def window(self, frequency: Frequency) -> int:
        """How many steps before an origin it reads."""

    @abstractmethod
    def fit_origins(
        self, panel: Panel, training: Integers, validation: Integers, horizon: int
    ) -> Curves:
        """Learn from the window before, and the `horizon` after, each of these positions."""

    @abstractmethod
    def predict_origins(self, panel: Panel, origins: Integers, steps: int) -> Floats:
        """Origins x steps x series. Of the values, only the window before each origin is read."""

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        window = self.window(history.frequency)
        origins = np.arange(window, len(history.times) - horizon + 1)
        if len(origins) < _FEWEST_ORIGINS:
            raise PrevisioError(
                f"{len(history.times)} times are too few for {type(self).__name__}, which reads "
                f"{window} to forecast {horizon}. Use more data, or another model."
            )
        training, validation = np.split(origins, [round((1 - _VALIDATION_SHARE) * len(origins))])
        self._curves = self.fit_origins(_without_gaps(history), training, validation, horizon)

    def loss_curves(self) -> Curves:
        return self._curves or {}

    def predict(self, history: Panel, future: Future) -> Forecast:
        start = windows.recent_start(history.y, 2 * self.window(history.frequency))
        recent = _without_gaps(history.history(len(history.times), start))
        origin = np.array([len(recent.times)])
        values = self.predict_origins(recent.extended(future), origin, len(future.times))[0]
        return Forecast(np.where(np.isnan(history.y).all(axis=0), np.nan, values).astype(float))


def covered(length: int, origins: Integers, before: int, after: int) -> Flags:
    """Which of `length` times lie in the `before` steps up to an origin, or the `after` from it."""
    edges = np.zeros(length + 1, int)
    np.add.at(edges, np.maximum(origins - before, 0), 1)
    np.add.at(edges, np.minimum(origins + after, length), -1)
    return edges.cumsum()[:-1] > 0


def _without_gaps(panel: Panel) -> Panel:
    """A gap takes an earlier value. Before a series starts, its first value stands in."""
    forwards = windows.filled(panel.y, panel.frequency.cycle)
    return replace(panel, y=np.nan_to_num(windows.filled(forwards[::-1])[::-1]))
