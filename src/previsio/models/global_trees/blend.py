"""The members of `auto` for one band of steps, weighted by how they did on the latest past."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xgboost

from previsio.models.global_trees import trees
from previsio.models.global_trees.features import LEVEL, RECENT, SEASON, Design
from previsio.models.global_trees.settings import GlobalSettings
from previsio.models.statistical import huber
from previsio.models.statistical.linear import Linear
from previsio.runtime.arrays import Flags, Floats

#: Members that need no fit, each one of the inputs, and the driver it stands for.
_PLAIN = {"last_value": RECENT, "last_season": SEASON}
#: `trees` start from a plain member, and `stacked` trees from the linear member.
_BOOSTED = ("trees", "stacked")
_PICKS, _ROWS_PER_PICK, _FEWEST_ROWS, _LATE_TREES = 10, 1000, 60, 0.25
_FEW_OUTCOMES = 200
_ENOUGH_ROWS, _ROWS_PER_OUTCOME = 15_000, 1.5


@dataclass(frozen=True)
class Blend:
    """Predicts the difference from the reference."""

    steps: range
    weights: dict[str, float]
    #: The plain member that `trees` start from.
    start: str = "reference"
    linear: Linear | None = None
    boosters: dict[str, xgboost.Booster] = field(default_factory=dict)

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
    #: The values behind them. Each is the outcome of a row for every step, so rows overstate it.
    outcomes: int


def fit_blend(
    steps: range,
    training: TrainingSet,
    late: Flags,
    settings: GlobalSettings,
    seed: int,
    early: Blend | None = None,
) -> tuple[Blend, Blend]:
    """Fit on the early rows and weigh on the `late` ones; and the same once it has learnt those.

    `early` is a blend that has learnt the early rows already.
    """
    design, target = training.design, training.target
    plain = ["reference", *_PLAIN]
    limit = settings.huber * huber.typical(target, design.column("last_value"))
    if np.count_nonzero(~late) < _FEWEST_ROWS or not late.any():
        simple = _weighed(Blend(steps, {}), plain, [], design, target, limit)
        return simple, simple

    late_trees = round(_LATE_TREES * settings.trees)
    learner = _Learner(training, limit, settings, seed)
    if early is None:
        blank = Blend(steps, {})
        start = min(plain, key=lambda name: huber.loss(blank.member(name, design) - target, limit))
        trees_first = settings.trees - late_trees
        early = learner.grown(replace(blank, start=start), _BOOSTED, ~late, trees_first)
    # One stretch of the past is a noisy judge, so some picks are made beforehand: the boosted
    # members if they had much to learn from, and plain ones if they had little.
    picks = [*_BOOSTED] * int(np.clip(late.sum() // _ROWS_PER_PICK, 1, 3))
    if training.outcomes < _FEW_OUTCOMES:
        count = round(0.7 * _PICKS * (1 - training.outcomes / _FEW_OUTCOMES) ** 2)
        picks = ["linear", *[early.start] * count]
    weighed = _weighed(
        early, [*_BOOSTED, "linear", *plain], picks, design[late], target[late], limit
    )
    kept = [name for name in _BOOSTED if name in weighed.weights]
    return weighed, learner.grown(weighed, kept, np.ones_like(late), late_trees)


@dataclass(frozen=True)
class _Learner:
    """Fits the members that learn. A booster's rows are binned once, for all its rounds."""

    training: TrainingSet
    #: Of Huber's loss.
    limit: float
    settings: GlobalSettings
    seed: int
    growers: dict[str, trees.Grower] = field(default_factory=dict)

    def grown(self, blend: Blend, names: Sequence[str], rows: Flags, count: int) -> Blend:
        """With its linear member fitted on `rows`, and `count` more trees in the named boosters."""
        design, target, weights = self.training.design, self.training.target, self.training.weights
        loss = huber.Loss(self.limit, weights[rows])
        linear = Linear.fit(design.linear_inputs[rows], design.ahead[rows], target[rows], loss)
        bare, boosters = replace(blend, linear=linear, boosters={}), {}
        for name in names:
            own = self._rows_of(name)
            part, loss = design[own], huber.Loss(self.limit, (weights * rows)[own])
            rest = target[own] - bare.member(name, part)
            if name not in self.growers:
                seed, earlier = self.seed + _BOOSTED.index(name), blend.boosters.get(name)
                self.growers[name] = trees.Grower.of(
                    part.inputs, rest, loss, self.settings, seed, earlier
                )
            boosters[name] = self.growers[name].grow(rest, loss, count)
        return replace(bare, boosters=boosters)

    def _rows_of(self, booster: str) -> Flags:
        """Where rows are many, the two boosters learn from different ones."""
        count = len(self.training.target)
        size = max(min(_ROWS_PER_OUTCOME * self.training.outcomes, count / 2), _ENOUGH_ROWS)
        ranks = np.random.default_rng(self.seed).permutation(count)
        return ranks < size if booster == _BOOSTED[0] else ranks >= count - size


def _weighed(
    blend: Blend, names: list[str], picks: list[str], design: Design, target: Floats, limit: float
) -> Blend:
    """Pick members one by one, with repeats, for the lowest loss (Caruana and others, 2004)."""
    errors = {name: blend.member(name, design) - target for name in names}
    picks = list(picks)
    while len(picks) < _PICKS:
        total = sum((errors[name] for name in picks), np.zeros(len(target)))
        losses = {
            name: huber.loss((total + errors[name]) / (len(picks) + 1), limit) for name in names
        }
        picks.append(min(names, key=losses.__getitem__))
    return replace(blend, weights={n: picks.count(n) / _PICKS for n in names if n in picks})
