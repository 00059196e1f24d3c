"""The interface of a model that turns a history into a future.

Forecasters that read a fixed window, which lets a study choose their origins itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from previsio.models.core.model import Curves, Model
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.forecast import Forecast
from previsio.series.frequency import Frequency
from previsio.series.panel import Future, Panel

__all__ = ["Forecast", "Forecaster"]

S = TypeVar("S", bound=ForecasterSettings)


class Forecaster(Model[S], ABC):
    """Sees a history that ends at the origin, and the covariates known ahead. Nothing else."""

    schema: type[Any] = ForecasterSettings

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Learn to forecast `horizon` steps, from origins that will be `step` apart."""

    def fit_further(self, history: Panel, horizon: int, step: int = 1) -> None:
        """As `fit`, when the last fit was on the start of `history`. A model may build on that."""
        self.fit(history, horizon, step)

    @abstractmethod
    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast `future.times`, which follow `history`. That may be longer than at the fit."""

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """From several origins. A model may share work among them, but no values."""
        return [self.predict(history, future) for history, future in cases]

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """The forecast split by driver, its level first: steps x series that add up to it.

        Empty for a model that cannot say.
        """
        return {}

    def for_other_origins(
        self, history: Panel, horizon: int, step: int
    ) -> "Forecaster[Any] | None":
        """One that is fitted with a step of 1, if this fit serves only its origins' time of day."""
        return None

    def affordable_origins(self, history: Panel, horizon: int) -> int | None:
        """How many a slow model's backtest should keep, where a study has not fixed them."""
        return None

    def prepare(self, history: Panel, horizon: int, origins: int) -> None:
        """Once before a backtest: fetch what the model needs, and say if it will take long."""

    def visible(self, panel: Panel) -> Panel:
        """`panel` with only the covariates that the settings let this model see."""
        return panel.with_covariates(self.settings.known_ahead, self.settings.past_only)

    @property
    def takes_origins_together(self) -> bool:
        """Whether one process must make all forecasts, as they share work or build on another."""
        return False

    @property
    def is_tied_to_its_series(self) -> bool:
        """Whether `predict` must get exactly the series of the fit, in their order."""
        return False

    @property
    def needs_true_times(self) -> bool:
        """Whether it gets the days of a clock change as they were, with 23 or 25 hours.

        Other models get each series on the clock that it follows, where all days are alike.
        """
        return False

    def choices(self) -> dict[str, float]:
        """What the latest fit chose, for the run's record."""
        return {}

    def loss_curves(self) -> Curves:
        """Those of the latest fit, for the run's record. Only a network has any."""
        return {}

    def summary(self, forecasts: Sequence[Forecast]) -> dict[str, float]:
        """What the run's record should say of the estimates behind a backtest's forecasts."""
        return {}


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
