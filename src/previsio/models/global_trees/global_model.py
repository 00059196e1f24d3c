"""The part of `auto` that learns from all series at once: one direct model for all steps.

The global model for one band of steps: a ridge regression, and two boosters.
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
from previsio.models.global_trees.rows import next_rows, training_rows
from previsio.models.global_trees.settings import GlobalSettings
from previsio.models.statistical import linear as huber
from previsio.models.statistical.linear import Linear
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Future, Panel

#: Forecasts that need no fit, each one of the inputs, and the driver it stands for.
_PLAIN = {"last_value": RECENT, "last_season": SEASON}
#: `trees` start from a plain forecast, and `stacked` trees from the regression.
_BOOSTED = ("trees", "stacked")
#: The share of the trees that a further fit adds.
_FURTHER_TREES = 0.25
#: A value is the outcome of a row for every step, so more rows than this teach a booster little.
_ROWS_PER_OUTCOME, _ENOUGH_ROWS = 1.5, 15_000


@dataclass(frozen=True)
class Band:
    """Predicts the difference from the reference."""

    steps: range
    #: The plain forecast that `trees` start from.
    start: str = "reference"
    linear: Linear | None = None
    boosters: dict[str, xgboost.Booster] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_BOOSTED, 0.5))

    def member(self, name: str, design: Design) -> Floats:
        plain = self.start if name == "trees" else name
        result = design.column(plain) if plain in _PLAIN else np.zeros(len(design.ahead))
        if self.linear and name in ("linear", "stacked"):
            result = result + self.linear.predict(design.linear_inputs, design.ahead)
        if name in self.boosters:
            result = result + trees.predictions(self.boosters[name], design.inputs)
        return result

    def predict(self, design: Design) -> Floats:
        parts = [weight * self.member(name, design) for name, weight in self.weights.items()]
        return np.asarray(np.sum(parts, axis=0))

    def explain(self, design: Design) -> dict[str, Floats]:
        """The prediction split by driver."""
        parts: list[tuple[str, Floats]] = []
        for name, weight in self.weights.items():
            if (plain := self.start if name == "trees" else name) in _PLAIN:
                parts.append((_PLAIN[plain], weight * design.column(plain)))
            if self.linear and name in ("linear", "stacked"):
                values = weight * self.linear.contributions(design.linear_inputs, design.ahead)
                parts += zip([*design.drivers[: design.linear], LEVEL], values.T, strict=True)
            if name in self.boosters:
                values = weight * trees.contributions(self.boosters[name], design.inputs)
                parts += zip([*design.drivers, LEVEL], values.T, strict=True)
        result: dict[str, Floats] = {
            driver: np.zeros(len(design.ahead)) for driver in [LEVEL, *design.drivers]
        }
        for driver, values in parts:
            result[driver] += values
        return result


@dataclass(frozen=True)
class TrainingSet:
    """Training rows. The target is how far the outcome lay from the reference."""

    design: Design
    target: Floats
    weights: Floats
    #: The values behind them.
    outcomes: int


def fit_band(
    steps: range, training: TrainingSet, settings: GlobalSettings, seed: int, earlier: Band | None
) -> Band:
    """With an `earlier` one that has learnt most of these rows, it adds to that one's trees."""
    design, target = training.design, training.target
    limit = settings.huber * huber.typical(target, design.column("last_value"))
    start = min(
        ["reference", *_PLAIN],
        key=lambda name: huber.loss(Band(steps).member(name, design) - target, limit),
    )
    linear = Linear.fit(
        design.linear_inputs, design.ahead, target, huber.Loss(limit, training.weights)
    )
    bare, boosters = Band(steps, earlier.start if earlier else start, linear), {}
    count = round(settings.trees * (_FURTHER_TREES if earlier else 1))
    # Where rows are many, the two boosters learn from different ones.
    size = round(max(min(_ROWS_PER_OUTCOME * training.outcomes, len(target) / 2), _ENOUGH_ROWS))
    ranks = np.random.default_rng(seed).permutation(len(target))
    for number, (name, own) in enumerate(
        zip(_BOOSTED, (ranks < size, ranks >= len(target) - size), strict=True)
    ):
        part, loss = design[own], huber.Loss(limit, training.weights[own])
        rest = target[own] - bare.member(name, part)
        begun = earlier.boosters[name] if earlier else None
        boosters[name] = trees.grown(part.inputs, rest, loss, settings, seed + number, count, begun)
    return replace(bare, boosters=boosters)


#: A further fit keeps the trees if they have seen this share of the values.
_MOST_SHARE = 0.75
_MANY_VALUES, _FEWEST_ROWS = 10_000, 60


@dataclass(frozen=True)
class GlobalModel:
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
        """If `earlier` has learnt most of this history, its trees are kept and added to."""
        spec, ranges = FeatureSpec.of(history), _band_steps(history, horizon)
        earlier = earlier if earlier and earlier._knows_most_of(history, spec, ranges) else None
        features, bands = Features(history, spec), []
        for number, steps in enumerate(ranges):
            rows, weights = training_rows(history, steps, step, settings, seed)
            if len(rows.origin) < _FEWEST_ROWS:
                return cls(spec, [])
            design = features.design(rows)
            outcome = features.transform.forward(history.y[rows.target, rows.series], rows.series)
            outcomes = len(np.unique(rows.target * len(history.ids) + rows.series))
            training = TrainingSet(
                design, outcome - design.reference, weights / weights.mean(), outcomes
            )
            begun = earlier.bands[number] if earlier else None
            bands.append(fit_band(steps, training, settings, seed, begun))
        return cls(spec, bands, len(history.times))

    def predict(self, history: Panel, future: Future) -> dict[str, Floats]:
        """The forecasts of its `trees`, and of its `linear` model alone, as steps x series."""
        shape = (len(future.times), len(history.ids))
        if not self.bands:
            return dict.fromkeys(["trees", "linear"], np.full(shape, np.nan))
        features = Features(history, self.spec, future)
        parts = [
            design.reference + np.stack([band.predict(design), band.member("linear", design)])
            for band, design in self._designs(features, history, future)
        ]
        trees, linear = features.transform.inverse(np.hstack(parts).reshape(2, *shape))
        return {"trees": trees, "linear": linear}

    def moves(self, history: Panel, future: Future) -> dict[str, Floats]:
        """How far each driver moves the forecast from the recent level, as steps x series."""
        if not self.bands:
            return {}
        features, moved, levels = Features(history, self.spec, future), [], []
        for band, design in self._designs(features, history, future):
            parts = band.explain(design)
            parts[SEASON] += design.profile
            levels.append(design.level + parts.pop(LEVEL))
            moved.append(parts)
        shape = (len(future.times), len(history.ids))
        level = np.concatenate(levels).reshape(shape)
        moves = {name: np.concatenate([b[name] for b in moved]).reshape(shape) for name in moved[0]}

        # The transform is curved, so each driver gets the slope of the whole move.
        whole = np.sum(list(moves.values()), axis=0)
        whole = np.where(np.abs(whole) < 1e-4, 1e-4, whole)
        slope = (
            features.transform.inverse(level + whole) - features.transform.inverse(level)
        ) / whole
        return {name: slope * move for name, move in moves.items()}

    def _knows_most_of(self, history: Panel, spec: FeatureSpec, ranges: list[range]) -> bool:
        """A small history is quickly learnt anew, and each of its values counts."""
        counts = np.count_nonzero(~np.isnan(history.y), axis=1)
        known = counts[: self.times].sum()
        return bool(
            (self.spec, [band.steps for band in self.bands]) == (spec, ranges)
            and max(_MOST_SHARE * counts.sum(), _MANY_VALUES) <= known < counts.sum()
        )

    def _designs(
        self, features: Features, history: Panel, future: Future
    ) -> Iterator[tuple[Band, Design]]:
        wanted, fitted = len(future.times), self.bands[-1].steps.stop
        if wanted > fitted:
            raise PrevisioError(
                f"The model was fitted for {fitted} steps, not {wanted}. Fit again."
            )
        rows = next_rows(history, wanted)
        design = features.design(rows)
        for band in self.bands:
            if (kept := (rows.ahead >= band.steps.start) & (rows.ahead < band.steps.stop)).any():
                yield band, design[kept]


def _band_steps(history: Panel, horizon: int) -> list[range]:
    """The first cycle leans on the latest values, the rest on the profile: each gets a model."""
    cycle = history.frequency.cycle
    if horizon <= cycle or np.count_nonzero(~np.isnan(history.y)) < _MANY_VALUES:
        return [range(horizon)]
    return [range(cycle), range(cycle, horizon)]
