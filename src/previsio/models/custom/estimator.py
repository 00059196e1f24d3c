"""A scikit-learn regressor in the place of `auto`'s trees, with the same rows and inputs."""

from copy import deepcopy
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.settings import ForecasterSettings
from previsio.models.global_trees.feature_spec import FeatureSpec
from previsio.models.global_trees.features import Features
from previsio.models.global_trees.rows import next_rows, origin_spacing, training_rows
from previsio.models.global_trees.settings import GlobalSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import ModelError
from previsio.series import windows
from previsio.series.panel import Future, Panel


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
