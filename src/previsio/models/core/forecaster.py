"""The interface of a model that turns a history into a future."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from previsio.models.core.model import Curves, Model
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Floats
from previsio.series.forecast import Forecast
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
