"""Run a user's own forecaster or scikit-learn regressor.

`Custom` wraps either, checks what it returns, and reports any fault as that model's.
`OnAutoInputs` puts a regressor in the place of `auto`'s trees, with the same rows and inputs.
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

from previsio.models.core.forecaster import Forecast, Forecaster, fall_back_to_last_value
from previsio.models.core.settings import ForecasterSettings
from previsio.models.custom.settings import CustomSettings
from previsio.models.global_trees.features import Features, FeatureSpec
from previsio.models.global_trees.rows import (
    draw_training_rows,
    make_forecast_rows,
)
from previsio.models.global_trees.settings import GlobalSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import ModelError
from previsio.runtime.named_code import import_named_class
from previsio.series import windows
from previsio.series.origins import Origins
from previsio.series.panel import Future, Panel

_REQUIRED_COLUMNS = ["unique_id", "ds", "forecast"]
#: The name of an interval's bound, such as lo_95 or hi_97.5.
_BOUND_PATTERN = r"(lo|hi)_[1-9]\d?(\.\d*[1-9])?"
#: How far the drivers' sum may miss the forecast, as a share of its largest value: rounding only.
_DRIVER_TOLERANCE = 1e-3
_LIBRARY_FOLDER = Path(__file__).parents[2]
#: Functions of the standard library that lie between previsio and a user's code in a traceback.
_PLUMBING_FUNCTIONS = ("__exit__", "resolve_name", "import_module")


class Custom(Forecaster[CustomSettings]):
    """A user's model, whose every exception or invalid output becomes a ModelError that names it.

    Each fit starts from a copy of `instance` or, without one, from a new object of the class that
    the settings name.
    """

    schema = CustomSettings

    def __init__(self, settings: CustomSettings, seed: int = 0, instance: Any = None) -> None:
        super().__init__(settings, seed)
        self._instance = instance

    @classmethod
    def of(cls, instance: Any, name: str) -> Self:
        """Wrap a user's forecaster or regressor, which messages will call `name`."""
        if isinstance(instance, type):
            raise ModelError(
                f"The model {name} is a class. Give an instance: {instance.__name__}()."
            )
        return cls(CustomSettings.model_construct(model=name), instance=instance)

    def __deepcopy__(self, _: Any) -> Self:
        """Return a shallow copy: a user's object may refuse a deep one, and `fit` copies it."""
        return copy(self)

    @property
    def takes_origins_together(self) -> bool:
        """True, so that a fitted model stays in its process and need not be picklable."""
        return True

    @property
    def needs_true_times(self) -> bool:
        """Whether the model gets the days of a clock change as they were, with 23 or 25 hours.

        A user's forecaster does, as it may look things up by time. A regressor gets days of equal
        length, on which its lags line up.
        """
        if self._instance is not None:
            return isinstance(self._instance, Forecaster)
        with self._blame_model("could not be made"):
            model_class = import_named_class(self.settings.model)
        return isinstance(model_class, type) and issubclass(model_class, Forecaster)

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Make a new copy of the user's model, and fit it."""
        with self._blame_model("could not be made"):
            self._model = self._adapt_to_forecaster(self._make_unfitted_model())
        with self._blame_model("failed to fit"):
            self._model.fit(history, horizon, step)

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Return the forecast of the user's model, once its shape and values are validated."""
        with self._blame_model(f"failed to forecast from {future.times[0]}"):
            return _validate_forecast(self._model.predict(history, future), history, future)

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """Return the drivers that the user's model gives, which must add up to its forecast."""
        with self._blame_model("failed to explain its forecast"):
            drivers = self._model.explain(history, future)
            values = self.predict(history, future).values if drivers else np.zeros(1)
            return _validate_drivers(drivers, values, history, future)

    def _make_unfitted_model(self) -> Any:
        """Return a copy of the user's instance if it allows one, or build the named class.

        An instance that cannot be deep-copied is returned itself. A class with a `schema` of its
        own gets `params` as its settings, and the seed. Any other gets `params` as keyword
        arguments.
        """
        if self._instance is not None:
            with suppress(Exception):
                return deepcopy(self._instance)
            return self._instance
        model_class = import_named_class(self.settings.model)
        schema = getattr(model_class, "schema", ForecasterSettings)
        if schema is ForecasterSettings:
            return model_class(**self.settings.params)
        return model_class(schema(**self.settings.params), self.seed)

    def _adapt_to_forecaster(self, model: Any) -> Forecaster[Any]:
        """Return a forecaster as it is, and a scikit-learn regressor wrapped as one."""
        if isinstance(model, Forecaster):
            return model
        if not all(hasattr(model, method) for method in ("fit", "predict")):
            raise TypeError("it is neither a previsio.Forecaster nor a scikit-learn regressor")
        return OnAutoInputs(model, self.seed)

    @contextmanager
    def _blame_model(self, failure: str) -> Iterator[None]:
        """Turn any exception into a one-line ModelError with the model's name, file and line.

        `failure` follows the name in the message, as in "failed to fit".
        """
        try:
            yield
        except Exception as error:  # A user's code may raise anything.
            place = _locate_user_code(error)
            kind = "" if isinstance(error, ModelError) else f"{type(error).__name__}: "
            reason = str(error).strip().partition("\n")[0].rstrip(".")
            raise ModelError(
                f"The model {self.settings.model} {failure}{place}: {kind}{reason}."
            ) from error


class OnAutoInputs(Forecaster[ForecasterSettings]):
    """A scikit-learn regressor as a global model, on the features of `auto`'s trees.

    It learns each value's difference from a naive reference forecast, on a scale that all series
    share. Any `random_state` of the estimator that is None is set to `seed`.
    """

    def __init__(self, estimator: Any, seed: int) -> None:
        """Wrap a scikit-learn `estimator`, and set its unset `random_state`s to `seed` in place."""
        super().__init__(ForecasterSettings(), seed)
        self._estimator = estimator
        if hasattr(estimator, "get_params"):
            seeds = {
                name: seed
                for name, value in estimator.get_params().items()
                if name.endswith("random_state") and value is None
            }
            estimator.set_params(**seeds)

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Fit one scikit-learn regressor to all series, on lags, the calendar and covariates.

        An example is a series, a past origin and one of `horizon` steps. Its target is the scaled
        value less a reference forecast: the recent level plus the season. `step` is the distance
        between the origins to come. Sample weights are passed if the regressor takes them.
        """
        rows, weights = draw_training_rows(history, horizon, step, GlobalSettings(), self.seed)
        if not len(weights):
            raise ModelError("the history is too short to learn from. Use more data")
        self._spec = FeatureSpec.choose(history)
        self._fitted_until = history.times[-1].tz_localize(None).isoformat()
        features = Features(Origins.from_history(history), self._spec)
        design = features.design(rows)
        scaled_y = features.transform.forward(history.y[rows.target, rows.series], rows.series)
        self._input_medians = pd.DataFrame(design.inputs).median().fillna(0).to_numpy(np.float32)
        options = {}
        if "sample_weight" in signature(self._estimator.fit).parameters:
            options["sample_weight"] = weights
        self._estimator.fit(self._impute(design.inputs), scaled_y - design.reference, **options)

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast `future.times` with the fitted regressor, as steps x series in the data's unit.

        It predicts scaled differences from a reference forecast: the recent level plus the season.
        A series that has never been negative is not forecast below zero, and too short a one gets
        its last value.
        """
        origins = Origins.from_case((history, future), self._fitted_until)
        features = Features(origins, self._spec, len(history.times))
        design = features.design(make_forecast_rows(origins.ends, origins.steps, len(history.ids)))
        differences = np.asarray(self._estimator.predict(self._impute(design.inputs)), float)
        if differences.size != len(design.ahead) or not np.isfinite(differences).all():
            raise ModelError(
                f"it did not return a finite number for each of {len(design.ahead)} rows"
            )
        scaled = (design.reference + differences.ravel()).reshape(len(future.times), -1)
        values = features.transform.inverse(scaled)
        is_too_short = np.asarray(np.isnan(values).any(axis=0))
        values = np.where((history.y < 0).any(axis=0), values, np.maximum(values, 0))
        last_values = windows.carried_forward(history.y)[-1]
        return fall_back_to_last_value(values, is_too_short, last_values, history.ids)

    def _impute(self, inputs: Floats) -> Floats:
        """Replace each missing input by its training median, as most regressors take no NaN."""
        return np.where(np.isfinite(inputs), inputs, self._input_medians)


def _validate_forecast(output: Any, history: Panel, future: Future) -> Forecast:
    """Convert what a user's `predict` returned into a Forecast, or raise a ModelError.

    `output` is an array, a long table with any columns of bounds, or a Forecast of either.
    """
    forecast = output if isinstance(output, Forecast) else Forecast(output)
    bounds = forecast.bounds or _extract_bound_tables(forecast.values)
    if not isinstance(bounds, Mapping):
        raise ModelError("its bounds are no dict. Return them as {'lo_95': low, 'hi_95': high}")
    for name in bounds:
        both_sides = {f"{side}{name[2:]}" for side in ("lo", "hi")}
        if not re.fullmatch(_BOUND_PATTERN, name) or not both_sides <= bounds.keys():
            raise ModelError(f"it returned the bound {name}. Return pairs, such as lo_95 and hi_95")
    return Forecast(
        _validate_array(forecast.values, history, future),
        forecast.fallbacks,
        bounds={name: _validate_array(bound, history, future) for name, bound in bounds.items()},
    )


def _extract_bound_tables(output: Any) -> Mapping[str, Any]:
    """Return, for each column such as `lo_95`, the table `output` with it as `forecast`."""
    if not isinstance(output, pd.DataFrame):
        return {}
    return {
        name: output.assign(forecast=output[name])
        for name in map(str, output.columns)
        if re.fullmatch(_BOUND_PATTERN, name)
    }


def _validate_drivers(
    output: Any, forecast: Floats, history: Panel, future: Future
) -> dict[str, Floats]:
    """Convert what a user's `explain` returned into arrays that must add up to `forecast`.

    `forecast` and each driver's array are steps x series, in the data's unit.
    """
    if not isinstance(output, Mapping) or output.keys() & {"unique_id", "ds"}:
        raise ModelError(
            "it returned no dict of drivers. Return steps x series for each one's name"
        )
    drivers = {
        str(name): _validate_array(values, history, future) for name, values in output.items()
    }
    tolerance = _DRIVER_TOLERANCE * np.nanmax(np.abs(forecast)) + 1e-9
    if drivers and (np.abs(sum(drivers.values()) - forecast) > tolerance).any():
        raise ModelError("its drivers do not add up to its forecast. Put the rest in the first one")
    return drivers


def _validate_array(output: Any, history: Panel, future: Future) -> Floats:
    """Return a user's array or table as steps x series, or raise a ModelError.

    It must be finite for each series that has had a value. The other series get NaN.
    """
    values = _convert_to_array(output, history, future)
    shape = (len(future.times), len(history.ids))
    is_one_flat_series = len(history.ids) == 1 and values.shape == (len(future.times),)
    if values.shape != shape and not is_one_flat_series:
        raise ModelError(f"it returned the shape {values.shape}. Return steps x series, {shape}")
    values = values.reshape(shape)
    has_begun = ~np.isnan(history.y).all(axis=0)
    incomplete = np.flatnonzero(~np.isfinite(values).all(axis=0) & has_begun)
    if len(incomplete):
        raise ModelError(
            f"it returned NaN or infinity for the series {history.ids[incomplete[0]]}. Return a "
            "number for every step; history.y is NaN in gaps"
        )
    return np.where(has_begun, values, np.nan)


def _convert_to_array(output: Any, history: Panel, future: Future) -> Floats:
    """Return an array-like as floats, or pivot a long table's `forecast` into steps x series."""
    if output is None:
        raise ModelError("it returned None. Return an array of steps x series")
    if not isinstance(output, pd.DataFrame):
        return np.array(output, float)
    if absent := [name for name in _REQUIRED_COLUMNS if name not in output]:
        raise ModelError(
            f"its table lacks {', '.join(absent)}. Return {', '.join(_REQUIRED_COLUMNS)}"
        )
    wide = output.pivot(index="ds", columns="unique_id", values="forecast")
    return wide.reindex(index=future.times, columns=history.ids).to_numpy(float)


def _locate_user_code(error: Exception) -> str:
    """Return " (file, line n)" for the traceback's first frame outside previsio, or ""."""
    for frame in traceback.extract_tb(error.__traceback__):
        path = Path(frame.filename)
        is_outside = path.is_file() and not path.is_relative_to(_LIBRARY_FOLDER)
        if is_outside and frame.name not in _PLUMBING_FUNCTIONS:
            return f" ({frame.filename}, line {frame.lineno})"
    return ""
