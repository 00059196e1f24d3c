"""A user's forecaster or regressor, run so that any fault of it is named as its own.

What a user's model may return: arrays, tables, or a `Forecast`.

A scikit-learn regressor in the place of `auto`'s trees, with the same rows and inputs.
"""

import re
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy, deepcopy
from inspect import signature
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.settings import ForecasterSettings
from previsio.models.custom.settings import CustomSettings
from previsio.models.global_trees.features import Features, FeatureSpec
from previsio.models.global_trees.rows import next_rows, origin_spacing, training_rows
from previsio.models.global_trees.settings import GlobalSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import ModelError
from previsio.runtime.named_code import named_class
from previsio.series import windows
from previsio.series.panel import Future, Panel

_COLUMNS = ["unique_id", "ds", "forecast"]
_BOUND = r"(lo|hi)_[1-9]\d?(\.\d*[1-9])?"


def checked_forecast(answer: Any, history: Panel, future: Future) -> Forecast:
    given = answer if isinstance(answer, Forecast) else Forecast(answer)
    table = given.values if isinstance(given.values, pd.DataFrame) else pd.DataFrame()
    bounds: Mapping[str, Any] = given.bounds or {
        name: table.assign(forecast=table[name])
        for name in map(str, table.columns)
        if re.fullmatch(_BOUND, name)
    }
    if not isinstance(bounds, Mapping):
        raise ModelError("its bounds are no dict. Return them as {'lo_95': low, 'hi_95': high}")
    for name in bounds:
        pair = {f"{side}{name[2:]}" for side in ("lo", "hi")}
        if not re.fullmatch(_BOUND, name) or not pair <= bounds.keys():
            raise ModelError(f"it returned the bound {name}. Return pairs, such as lo_95 and hi_95")
    return Forecast(
        _checked(given.values, history, future),
        given.fallbacks,
        bounds={name: _checked(own, history, future) for name, own in bounds.items()},
    )


def checked_drivers(
    answer: Any, values: Floats, history: Panel, future: Future
) -> dict[str, Floats]:
    """`values` are the forecast that they explain."""
    if not isinstance(answer, Mapping) or answer.keys() & {"unique_id", "ds"}:
        raise ModelError(
            "it returned no dict of drivers. Return steps x series for each one's name"
        )
    drivers = {str(name): _checked(own, history, future) for name, own in answer.items()}
    slack = 1e-3 * np.nanmax(np.abs(values)) + 1e-9
    if drivers and (np.abs(sum(drivers.values()) - values) > slack).any():
        raise ModelError("its drivers do not add up to its forecast. Put the rest in the first one")
    return drivers


def _checked(answer: Any, history: Panel, future: Future) -> Floats:
    values, shape = _values(answer, history, future), (len(future.times), len(history.ids))
    if values.shape != shape and not (shape[1] == 1 and values.shape == shape[:1]):
        raise ModelError(f"it returned the shape {values.shape}. Return steps x series, {shape}")
    values, has_begun = values.reshape(shape), ~np.isnan(history.y).all(axis=0)
    if len(lacking := np.flatnonzero(~np.isfinite(values).all(axis=0) & has_begun)):
        raise ModelError(
            f"it returned NaN or infinity for the series {history.ids[lacking[0]]}. Return a "
            "number for every step; history.y is NaN in gaps"
        )
    return np.where(has_begun, values, np.nan)


def _values(answer: Any, history: Panel, future: Future) -> Floats:
    if answer is None:
        raise ModelError("it returned None. Return an array of steps x series")
    if not isinstance(answer, pd.DataFrame):
        return np.array(answer, float)
    if absent := [name for name in _COLUMNS if name not in answer]:
        raise ModelError(f"its table lacks {', '.join(absent)}. Return {', '.join(_COLUMNS)}")
    wide = answer.pivot(index="ds", columns="unique_id", values="forecast")
    return wide.reindex(index=future.times, columns=history.ids).to_numpy(float)


class OnAutoInputs(Forecaster[ForecasterSettings]):
    """It learns how far each value lies from a plain forecast, on a scale that all series share."""

    def __init__(self, estimator: Any, seed: int) -> None:
        super().__init__(ForecasterSettings(), seed)
        self._estimator = estimator
        if hasattr(estimator, "get_params"):
            unseeded = {
                name: seed
                for name, value in estimator.get_params().items()
                if name.endswith("random_state") and value is None
            }
            estimator.set_params(**unseeded)

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        rows, weights = training_rows(history, range(horizon), step, GlobalSettings(), self.seed)
        if not len(weights):
            raise ModelError("the history is too short to learn from. Use more data")
        self._spec = FeatureSpec.of(history)
        features = Features(history, self._spec)
        design = features.design(rows)
        outcome = features.transform.forward(history.y[rows.target, rows.series], rows.series)
        self._usual = pd.DataFrame(design.inputs).median().fillna(0).to_numpy(np.float32)
        is_weighted = "sample_weight" in signature(self._estimator.fit).parameters
        weighing = {"sample_weight": weights / weights.mean()} if is_weighted else {}
        self._estimator.fit(self._filled(design.inputs), outcome - design.reference, **weighing)

    def predict(self, history: Panel, future: Future) -> Forecast:
        features = Features(history, self._spec, future)
        design = features.design(next_rows(history, len(future.times)))
        moves = np.asarray(self._estimator.predict(self._filled(design.inputs)), float)
        if moves.size != len(design.ahead) or not np.isfinite(moves).all():
            raise ModelError(
                f"it did not return a finite number for each of {len(design.ahead)} rows"
            )
        scaled = (design.reference + moves.ravel()).reshape(len(future.times), -1)
        values, last = features.transform.inverse(scaled), windows.carried_forward(history.y)[-1]
        is_short = np.isnan(values).any(axis=0)
        values = np.where((history.y < 0).any(axis=0), values, np.maximum(values, 0))
        spared = np.array(history.ids)[is_short & ~np.isnan(last)].tolist()
        return Forecast(np.where(is_short, last, values), dict.fromkeys(spared, "last_value"))

    def for_other_origins(
        self, history: Panel, horizon: int, step: int
    ) -> "Forecaster[Any] | None":
        return None if origin_spacing(history, horizon, step) == 1 else deepcopy(self)

    def _filled(self, inputs: Floats) -> Floats:
        """Most regressors take no NaN, so a missing input gets its median."""
        return np.where(np.isfinite(inputs), inputs, self._usual)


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
