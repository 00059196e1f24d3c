"""The global model of `auto`: direct multi-step forecasts, learnt from all series at once.

The steps fall in one or two *bands*. Each band has a Huber ridge regression and two XGBoost
boosters, which predict a row's difference from its reference (see `features.py`).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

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
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Future, Panel

#: Forecasts that need no fit, each one of the inputs, and the driver it stands for.
_NAIVE_INPUTS = {"last_value": RECENT, "last_season": SEASON}
#: `trees` start from a plain forecast, and `stacked` trees from the regression.
_BOOSTER_NAMES = ("trees", "stacked")
#: The share of the trees that a further fit adds.
_FURTHER_TREES = 0.25
#: A value is the outcome of a row for every step, so more rows than this teach a booster little.
_ROWS_PER_OUTCOME = 1.5
#: Each booster still gets at least so many rows, if there are that many.
_ENOUGH_ROWS = 15_000
#: A further fit keeps the trees if they have seen this share of the values.
_LEAST_SEEN_SHARE = 0.75
#: With fewer values, one band serves all steps, and a further fit starts from scratch.
_MANY_VALUES = 10_000
#: With fewer training rows in a band, there is no global model.
_FEWEST_ROWS = 60


@dataclass(frozen=True)
class Band:
    """The models for one range of steps, which predict the difference from the reference."""

    steps: range
    #: The plain forecast that `trees` start from.
    start: str = "reference"
    linear: HuberRidge | None = None
    boosters: dict[str, xgboost.Booster] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_BOOSTER_NAMES, 0.5))

    def predict_component(self, name: str, design: Design) -> Floats:
        """Return one component's difference from the reference, for each row of `design`.

        `name` is "trees" (a booster on top of a naive forecast), "stacked" (a booster on top of the
        regression), "linear" (the regression alone), "reference", or a naive forecast's input. The
        reference is the row's recent level plus its seasonal profile. Both it and the result are on
        the transformed (inverse hyperbolic sine) scale.
        """
        start = self.start if name == "trees" else name
        prediction = (
            design.get_column(start) if start in _NAIVE_INPUTS else np.zeros(len(design.ahead))
        )
        if self.linear and name in ("linear", "stacked"):
            prediction = prediction + self.linear.predict(design.linear_inputs, design.ahead)
        if name in self.boosters:
            prediction = prediction + trees.predict(self.boosters[name], design.inputs)
        return prediction

    def predict(self, design: Design) -> Floats:
        """Return, for each row of `design`, the weighted sum of the components' predictions.

        It is a difference from `design.reference` (level plus profile), on the transformed scale.
        """
        parts = [
            weight * self.predict_component(name, design) for name, weight in self.weights.items()
        ]
        return np.asarray(np.sum(parts, axis=0))

    def explain(self, design: Design) -> dict[str, Floats]:
        """Split each row's prediction by driver, using TreeSHAP values and the linear terms.

        Each driver gets a value for each row, on the transformed scale. Intercepts go to `LEVEL`.
        """
        parts: list[tuple[str, Floats]] = []
        for name, weight in self.weights.items():
            start = self.start if name == "trees" else name
            if start in _NAIVE_INPUTS:
                parts.append((_NAIVE_INPUTS[start], weight * design.get_column(start)))
            if self.linear and name in ("linear", "stacked"):
                values = weight * self.linear.contributions(design.linear_inputs, design.ahead)
                parts += zip([*design.drivers[: design.linear], LEVEL], values.T, strict=True)
            if name in self.boosters:
                values = weight * trees.compute_shap_values(self.boosters[name], design.inputs)
                parts += zip([*design.drivers, LEVEL], values.T, strict=True)
        by_driver: dict[str, Floats] = {
            driver: np.zeros(len(design.ahead)) for driver in [LEVEL, *design.drivers]
        }
        for driver, values in parts:
            by_driver[driver] += values
        return by_driver


@dataclass(frozen=True)
class TrainingSet:
    """Training rows with their weights. The target is the outcome less the reference."""

    design: Design
    target: Floats
    weights: Floats
    #: The number of distinct (time, series) values that the rows have as targets.
    outcomes: int


def fit_band(
    steps: range, training: TrainingSet, settings: GlobalSettings, seed: int, earlier: Band | None
) -> Band:
    """Fit the regression and the two boosters for one band of `steps`, under Huber's loss.

    One booster learns the errors of the best naive forecast, and the other those of the regression.
    With an `earlier` band that has learnt most of these rows, it adds to its trees.
    """
    design = training.design
    target = training.target
    huber_threshold = settings.huber * huber.estimate_typical_error(
        target, design.get_column("last_value")
    )
    start = min(
        ["reference", *_NAIVE_INPUTS],
        key=lambda name: huber.compute_huber_loss(
            Band(steps).predict_component(name, design) - target, huber_threshold
        ),
    )
    linear = HuberRidge.fit(
        design.linear_inputs,
        design.ahead,
        target,
        huber.HuberLoss(huber_threshold, training.weights),
    )
    without_trees = Band(steps, earlier.start if earlier else start, linear)
    boosters = {}
    tree_count = round(settings.trees * (_FURTHER_TREES if earlier else 1))
    # Where rows are many, the two boosters learn from different ones.
    rows_per_booster = round(
        max(min(_ROWS_PER_OUTCOME * training.outcomes, len(target) / 2), _ENOUGH_ROWS)
    )
    ranks = np.random.default_rng(seed).permutation(len(target))
    for number, (name, is_used) in enumerate(
        zip(
            _BOOSTER_NAMES,
            (ranks < rows_per_booster, ranks >= len(target) - rows_per_booster),
            strict=True,
        )
    ):
        booster_design = design[is_used]
        loss = huber.HuberLoss(huber_threshold, training.weights[is_used])
        residuals = target[is_used] - without_trees.predict_component(name, booster_design)
        earlier_booster = earlier.boosters[name] if earlier else None
        boosters[name] = trees.fit_booster(
            booster_design.inputs,
            residuals,
            loss,
            settings,
            seed + number,
            tree_count,
            earlier_booster,
        )
    return replace(without_trees, boosters=boosters)


@dataclass(frozen=True)
class GlobalModel:
    """One direct forecaster for all series, with a `Band` of models for each range of steps."""

    spec: FeatureSpec
    #: Empty if the history was too short to learn from.
    bands: list[Band]
    #: The length of the history that it learnt from. It is not stored.
    times: int = 0

    @classmethod
    def fit(
        cls,
        history: Panel,
        horizon: int,
        step: int,
        settings: GlobalSettings,
        seed: int,
        earlier: "GlobalModel | None" = None,
    ) -> "GlobalModel":
        """Fit a band for each range of steps up to `horizon`, for origins `step` apart.

        If `earlier` has learnt most of this history, its trees are kept and added to. With too few
        rows, the model has no bands.
        """
        spec = FeatureSpec.of(history)
        ranges = _split_steps_into_bands(history, horizon)
        earlier = earlier if earlier and earlier._has_seen_most_of(history, spec, ranges) else None
        features = Features(history, spec)
        bands = []
        for number, steps in enumerate(ranges):
            rows, weights = draw_training_rows(history, steps, step, settings, seed)
            if len(rows.origin) < _FEWEST_ROWS:
                return cls(spec, [])
            design = features.design(rows)
            outcome = features.transform.forward(history.y[rows.target, rows.series], rows.series)
            outcomes = len(np.unique(rows.target * len(history.ids) + rows.series))
            training = TrainingSet(
                design, outcome - design.reference, weights / weights.mean(), outcomes
            )
            earlier_band = earlier.bands[number] if earlier else None
            bands.append(fit_band(steps, training, settings, seed, earlier_band))
        return cls(spec, bands, len(history.times))

    def predict(self, history: Panel, future: Future) -> dict[str, Floats]:
        """Return two forecasts of `future.times` by name, as steps x series in the data's unit.

        "trees" is the boosters' weighted forecast, and "linear" the Huber regression's alone. Both
        are NaN if the history was too short to fit any band.
        """
        shape = (len(future.times), len(history.ids))
        if not self.bands:
            return dict.fromkeys(["trees", "linear"], np.full(shape, np.nan))
        features = Features(history, self.spec, future)
        parts = [
            design.reference
            + np.stack([band.predict(design), band.predict_component("linear", design)])
            for band, design in self._build_band_designs(features, history, future)
        ]
        trees, linear = features.transform.inverse(np.hstack(parts).reshape(2, *shape))
        return {"trees": trees, "linear": linear}

    def attribute_to_drivers(self, history: Panel, future: Future) -> dict[str, Floats]:
        """Return how far each driver moves the forecast from the recent level.

        Each array is steps x series, in the data's unit.
        """
        if not self.bands:
            return {}
        features = Features(history, self.spec, future)
        by_band = []
        levels = []
        for band, design in self._build_band_designs(features, history, future):
            parts = band.explain(design)
            parts[SEASON] += design.profile
            levels.append(design.level + parts.pop(LEVEL))
            by_band.append(parts)
        shape = (len(future.times), len(history.ids))
        level = np.concatenate(levels).reshape(shape)
        moves = {
            name: np.concatenate([band_moves[name] for band_moves in by_band]).reshape(shape)
            for name in by_band[0]
        }

        # The transform is curved, so each driver gets the slope of the whole move.
        total_move = np.sum(list(moves.values()), axis=0)
        total_move = np.where(np.abs(total_move) < 1e-4, 1e-4, total_move)
        slope = (
            features.transform.inverse(level + total_move) - features.transform.inverse(level)
        ) / total_move
        return {name: slope * move for name, move in moves.items()}

    def _has_seen_most_of(self, history: Panel, spec: FeatureSpec, ranges: list[range]) -> bool:
        """Tell whether a fit on `history`, a longer one, can add to this model's trees.

        The new fit's `spec` and its bands' `ranges` of steps must be this model's, which must have
        seen most of the values, and at least `_MANY_VALUES`. A smaller history is learnt anew.
        """
        counts = np.count_nonzero(~np.isnan(history.y), axis=1)
        seen_count = counts[: self.times].sum()
        return bool(
            (self.spec, [band.steps for band in self.bands]) == (spec, ranges)
            and max(_LEAST_SEEN_SHARE * counts.sum(), _MANY_VALUES) <= seen_count < counts.sum()
        )

    def _build_band_designs(
        self, features: Features, history: Panel, future: Future
    ) -> Iterator[tuple[Band, Design]]:
        """Yield each band that `future` reaches, with the design matrix of its rows."""
        wanted_steps = len(future.times)
        fitted_steps = self.bands[-1].steps.stop
        if wanted_steps > fitted_steps:
            raise PrevisioError(
                f"The model was fitted for {fitted_steps} steps, not {wanted_steps}. Fit again."
            )
        rows = make_forecast_rows(history, wanted_steps)
        design = features.design(rows)
        for band in self.bands:
            in_band = (rows.ahead >= band.steps.start) & (rows.ahead < band.steps.stop)
            if in_band.any():
                yield band, design[in_band]


def _split_steps_into_bands(history: Panel, horizon: int) -> list[range]:
    """Split the steps into the first cycle and the rest, if there is data enough for two models.

    The first cycle leans on the latest values, and the rest on the seasonal profile. A cycle is the
    steps in a day, or one step of coarser data. The ranges count steps from 0.
    """
    cycle = history.frequency.cycle
    if horizon <= cycle or np.count_nonzero(~np.isnan(history.y)) < _MANY_VALUES:
        return [range(horizon)]
    return [range(cycle), range(cycle, horizon)]
