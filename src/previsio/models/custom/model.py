"""A user's forecaster or regressor, run so that any fault of it is named as its own."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy, deepcopy
from pathlib import Path
from typing import Any, Self

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.settings import ForecasterSettings
from previsio.models.custom.answers import checked_drivers, checked_forecast
from previsio.models.custom.estimator import OnAutoInputs
from previsio.models.custom.settings import CustomSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import ModelError
from previsio.runtime.named_code import named_class
from previsio.series.panel import Future, Panel

_LIBRARY = Path(__file__).parents[2]


class Custom(Forecaster[CustomSettings]):
    schema = CustomSettings

    def __init__(self, settings: CustomSettings, seed: int = 0, instance: Any = None) -> None:
        """Without an `instance`, each fit makes one of the class that the settings name."""
        super().__init__(settings, seed)
        self._instance = instance

    @classmethod
    def of(cls, instance: Any, name: str) -> Self:
        if isinstance(instance, type):
            raise ModelError(
                f"The model {name} is a class. Give an instance: {instance.__name__}()."
            )
        return cls(CustomSettings.model_construct(model=name), instance=instance)

    def __deepcopy__(self, _: Any) -> Self:
        """Each fit starts from a copy anyway, and a user's object may refuse to be copied."""
        return copy(self)

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        with self._blamed("could not be made"):
            self._model = self._as_forecaster(self._fresh())
        with self._blamed("failed to fit"):
            self._model.fit(history, horizon, step)

    def predict(self, history: Panel, future: Future) -> Forecast:
        with self._blamed(f"failed to forecast from {future.times[0]}"):
            return checked_forecast(self._model.predict(history, future), history, future)

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        with self._blamed("failed to explain its forecast"):
            answer = self._model.explain(history, future)
            values = self.predict(history, future).values if answer else np.zeros(1)
            return checked_drivers(answer, values, history, future)

    def for_other_origins(
        self, history: Panel, horizon: int, step: int
    ) -> "Forecaster[Any] | None":
        """Each fit starts from a copy of the user's own object."""
        return self._model.for_other_origins(history, horizon, step) and copy(self)

    @property
    def takes_origins_together(self) -> bool:
        """So a fitted model is never sent to another process, and need not be picklable."""
        return True

    @property
    def needs_true_times(self) -> bool:
        """A user's forecaster may look things up by time. A regressor only gets previsio's lags."""
        if self._instance is not None:
            return isinstance(self._instance, Forecaster)
        with self._blamed("could not be made"):
            made = named_class(self.settings.model)
        return isinstance(made, type) and issubclass(made, Forecaster)

    def _fresh(self) -> Any:
        if self._instance is None:
            made, params = named_class(self.settings.model), self.settings.params
            has_keys = getattr(made, "schema", ForecasterSettings) is not ForecasterSettings
            return made(made.schema(**params), self.seed) if has_keys else made(**params)
        with suppress(Exception):
            return deepcopy(self._instance)
        return self._instance

    def _as_forecaster(self, model: Any) -> Forecaster[Any]:
        if isinstance(model, Forecaster):
            return model
        if not all(hasattr(model, method) for method in ("fit", "predict")):
            raise TypeError("it is neither a previsio.Forecaster nor a scikit-learn regressor")
        return OnAutoInputs(model, self.seed)

    @contextmanager
    def _blamed(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A user's code may raise anything.
            frames = traceback.extract_tb(error.__traceback__)
            theirs = [
                frame
                for frame in frames
                if Path(frame.filename).is_file()
                and not Path(frame.filename).is_relative_to(_LIBRARY)
                and frame.name not in ("__exit__", "resolve_name", "import_module")
            ]
            place = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
            kind = "" if isinstance(error, ModelError) else f"{type(error).__name__}: "
            reason = str(error).strip().partition("\n")[0].rstrip(".")
            raise ModelError(
                f"The model {self.settings.model} {what}{place}: {kind}{reason}."
            ) from error
