"""A global model: direct multi-step forecasts, learnt from all series at once.

A Huber ridge regression predicts each row's difference from its reference (see `features.py`). An
XGBoost booster then learns the errors of that regression, or those of a naive forecast.
"""

from dataclasses import dataclass
from math import ceil, prod

import numpy as np
import xgboost

from previsio.models.global_trees import trees
from previsio.models.global_trees.features import (
    LEVEL,
    RECENT,
    SEASON,
    Design,
    Features,
    FeatureSpec,
)
from previsio.models.global_trees.rows import draw_training_rows, make_forecast_rows
from previsio.models.global_trees.settings import GlobalSettings
from previsio.models.statistical import linear as huber
from previsio.models.statistical.linear import HuberRidge
from previsio.runtime.arrays import Floats
from previsio.series.origins import Origins
from previsio.series.panel import Panel

#: What a booster can start from: the regression, the reference itself, or a naive forecast.
_LINEAR = "linear"
_REFERENCE = "reference"
#: The naive forecasts, each one of the inputs, and the driver that it stands for.
_NAIVE_INPUTS = {"last_value": RECENT, "last_season": SEASON}
#: The share of the trees that a further fit adds.
_FURTHER_TREES = 0.25
#: A further fit keeps the trees if they have seen this share of the values.
_LEAST_SEEN_SHARE = 0.75
#: With fewer values a fit is quick, so a further one starts from scratch.
_MANY_VALUES = 10_000
#: With fewer training rows, there is no global model.
_FEWEST_ROWS = 60
#: Origins are predicted in batches of about so many rows, to bound the memory.
_ROWS_PER_BATCH = 100_000


@dataclass(frozen=True)
class GlobalModel:
    """One direct forecaster of all series and steps."""

    spec: FeatureSpec
    #: The forecast whose errors the booster has learnt.
    start: str
    #: None unless the booster starts from it.
    linear: HuberRidge | None
    booster: xgboost.Booster
    #: The length of the history that it learnt from.
    times: int

    @classmethod
    def fit(
        cls,
        training: Origins,
        learns_year: bool,
        horizon: int,
        step: int,
        settings: GlobalSettings,
        seed: int,
        earlier: "GlobalModel | None" = None,
    ) -> "GlobalModel | None":
        """Fit one boosted model of all series in `training`, or return None with too few examples.

        It will forecast `horizon` steps from origins `step` apart. The trees learn the errors of a
        starting forecast: a Huber ridge regression or, with `learns_year`, the best naive forecast.
        That option also adds inputs from last year. If the `earlier` model has learnt most of this
        history, its trees are kept and added to.
        """
        history = training.history
        rows, weights = draw_training_rows(history, horizon, step, settings, seed)
        if len(weights) < _FEWEST_ROWS:
            return None
        spec = FeatureSpec.choose(history, learns_year)
        earlier = earlier if earlier and earlier._has_seen_most_of(history, spec) else None
        features = Features(training, spec)
        design = features.design(rows)
        outcomes = features.transform.forward(history.y[rows.target, rows.series], rows.series)
        target = outcomes - design.reference
        typical_error = huber.estimate_typical_error(target, design.get_column("last_value"))
        loss = huber.HuberLoss(settings.huber * typical_error, weights)

        linear = None
        if learns_year:
            start = earlier.start if earlier else _choose_naive_start(design, target, loss)
        else:
            start = _LINEAR
            linear = HuberRidge.fit(design.linear_inputs, design.ahead, target, loss)
        booster = trees.fit_booster(
            design.inputs,
            target - _predict_start(start, linear, design),
            loss,
            settings,
            seed,
            round(settings.trees * (_FURTHER_TREES if earlier else 1)),
            earlier.booster if earlier else None,
        )
        return cls(spec, start, linear, booster, len(history.times))

    def predict(self, origins: Origins) -> tuple[Floats, Floats]:
        """Return two forecasts from `origins`: with the boosted trees' correction, and without it.

        The second is the regression or naive forecast that the trees start from. Both are origins x
        steps x series, in the unit of the history.
        """
        _, steps, series_count = origins.shape
        features = Features(origins, self.spec, int(origins.ends.min()))
        batch_count = min(ceil(prod(origins.shape) / _ROWS_PER_BATCH), len(origins.ends))
        parts = []
        for ends in np.array_split(origins.ends, batch_count):
            design = features.design(make_forecast_rows(ends, steps, series_count))
            start = design.reference + _predict_start(self.start, self.linear, design)
            parts.append(np.stack([start + trees.predict(self.booster, design.inputs), start]))
        boosted, start = features.transform.inverse(np.hstack(parts).reshape(2, *origins.shape))
        return boosted, start

    def attribute_to_drivers(self, origins: Origins, with_trees: bool = True) -> dict[str, Floats]:
        """Split a forecast's difference from the recent level by driver: a named group of inputs.

        `origins` holds one origin. The parts are the seasonal component, the terms of the
        regression or naive forecast that the trees correct and, `with_trees`, their TreeSHAP
        values. Each array is steps x series, in the unit of the history, and positive where it
        raises the forecast.
        """
        _, steps, series_count = origins.shape
        features = Features(origins, self.spec, int(origins.ends.min()))
        design = features.design(make_forecast_rows(origins.ends, steps, series_count))
        parts: list[tuple[str, Floats]] = [(LEVEL, design.level), (SEASON, design.profile)]
        if self.linear:
            terms = self.linear.contributions(design.linear_inputs, design.ahead)
            parts += zip([*design.drivers[: design.linear], LEVEL], terms.T, strict=True)
        elif self.start in _NAIVE_INPUTS:
            parts.append((_NAIVE_INPUTS[self.start], design.get_column(self.start)))
        if with_trees:
            shap_values = trees.compute_shap_values(self.booster, design.inputs)
            parts += zip([*design.drivers, LEVEL], shap_values.T, strict=True)
        moves: dict[str, Floats] = {}
        for driver, values in parts:
            moves[driver] = moves.get(driver, 0) + values.reshape(steps, series_count).astype(float)
        level = moves.pop(LEVEL)

        # The transform is curved, so each driver gets the slope of the whole move.
        total_move = np.sum(list(moves.values()), axis=0)
        total_move = np.where(np.abs(total_move) < 1e-4, 1e-4, total_move)
        slope = (
            features.transform.inverse(level + total_move) - features.transform.inverse(level)
        ) / total_move
        return {name: slope * move for name, move in moves.items()}

    def _has_seen_most_of(self, history: Panel, spec: FeatureSpec) -> bool:
        """Tell whether a fit on the longer `history` can add to these trees, and not start afresh.

        The new fit's choice of inputs, `spec`, must be the same. The trees learnt from the first
        `self.times` rows. Those must hold most of the values in `history`, but not all, or there is
        nothing to add. They must also be many, as a small fit is quick to repeat. If the inputs
        read last year, only the values that have a last year count.
        """
        counts = np.count_nonzero(~np.isnan(history.y), axis=1)
        year = history.frequency.year
        if spec.learns_year and spec.season < year < len(counts):
            counts[:year] = 0
        seen_count = counts[: self.times].sum()
        return bool(
            self.spec == spec
            and max(_LEAST_SEEN_SHARE * counts.sum(), _MANY_VALUES) <= seen_count < counts.sum()
        )


def _choose_naive_start(design: Design, target: Floats, loss: huber.HuberLoss) -> str:
    """Return the name of the naive forecast with the least Huber loss, for trees to start from.

    The choices are "reference" (the recent level plus the seasonal component), "last_value" and
    "last_season". `target` has, for each row of the design matrix, its outcome less that reference.
    """
    return min(
        [_REFERENCE, *_NAIVE_INPUTS],
        key=lambda name: huber.compute_huber_loss(
            _predict_start(name, None, design) - target, loss.limit
        ),
    )


def _predict_start(start: str, linear: HuberRidge | None, design: Design) -> Floats:
    """Return each row's starting forecast less its reference, on the transformed scale."""
    if linear:
        return linear.predict(design.linear_inputs, design.ahead)
    return design.get_column(start) if start in _NAIVE_INPUTS else np.zeros(len(design.ahead))
