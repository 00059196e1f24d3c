"""The global model for one band of steps: a ridge regression, and two boosters."""

from dataclasses import dataclass, field, replace

import numpy as np
import xgboost

from previsio.models.global_trees import trees
from previsio.models.global_trees.features import LEVEL, RECENT, SEASON, Design
from previsio.models.global_trees.settings import GlobalSettings
from previsio.models.statistical import huber
from previsio.models.statistical.linear import Linear
from previsio.runtime.arrays import Floats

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
