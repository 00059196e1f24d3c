"""A forecast from one origin: its values, and the distribution around them.

How the errors of a forecast's steps and series go together, as past forecasts' errors did.

A model's own quantiles, kept as their offsets from its forecast.

The levels at which intervals are given, and their columns.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from statistics import NormalDist

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows

#: Paths are drawn in so many batches, and each batch has one source of dependence.
_BATCHES = 20
#: The other series' errors say as much about a series as so many horizons of its own.
_BORROWED_HORIZONS = 2


@dataclass(frozen=True)
class Trajectories:
    """The errors of whole past forecasts. A path's errors are a random blend of them.

    That is a Gaussian copula whose correlations are those of the past errors.
    """

    #: Forecasts x steps x series, as normal scores, with no gaps.
    errors: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    #: How many whole horizons they span. Forecasts that overlap repeat each other's errors.
    horizons: float = 0

    def draws(self, count: int, shape: tuple[int, ...], seed: int, series: slice) -> Floats:
        """Paths x steps x `series` of standard normal values, for forecasts of that `shape`."""
        random, (steps, width) = np.random.default_rng(seed), shape
        columns = np.arange(width)[series]
        sizes = np.diff(np.linspace(0, count, _BATCHES + 1).astype(int))
        # With few horizons, some paths take another series' errors, or assume a strong dependence.
        weights = np.array([1 / (1 + self.horizons), _BORROWED_HORIZONS, self.horizons])
        weights[1:] *= bool(self.errors.size)
        assumed, borrowed, _ = np.round(_BATCHES * np.cumsum(weights) / weights.sum())
        batches = []
        for number, size in enumerate(sizes):
            if number < assumed:
                batches.append(_half_shared(size, steps, columns, random))
                continue
            lenders = (columns + random.integers(width) * (number < borrowed)) % width
            batches.append(self._blends(size, steps, lenders, random))
        return np.concatenate(batches)[random.permutation(count)]

    def _blends(
        self, count: int, steps: int, columns: Integers, random: np.random.Generator
    ) -> Floats:
        """Trajectories that are shorter than `steps` are stretched."""
        errors = self.errors[..., columns]
        errors = errors / np.sqrt((errors**2).sum(axis=0))
        blends = np.tensordot(_balanced(count, len(errors), random), errors, axes=1)
        return blends[:, np.arange(steps) * errors.shape[1] // steps]


def _balanced(count: int, size: int, random: np.random.Generator) -> Floats:
    """Count x size normal values in opposite pairs, so that the paths lean to neither side."""
    half = random.standard_normal((-(-count // 2), size))
    return np.concatenate([half, -half])[:count]


def _half_shared(count: int, steps: int, columns: Integers, random: np.random.Generator) -> Floats:
    """Half of each error's variance is common to all steps and series."""
    common, seed = _balanced(count, 1, random)[..., None], random.integers(2**32)
    own = [_balanced(count, steps, np.random.default_rng([seed, column])) for column in columns]
    return (common + np.stack(own, axis=2)) / np.sqrt(2)


_LOWER_HALF = (0.1, 0.5, 1, 2.5, 5, 10, 15, 20, 25, 30, 40)
#: The percentages at which a distribution is kept.
GRID = np.array([*_LOWER_HALF, 50, *(100 - percent for percent in reversed(_LOWER_HALF))])
#: However much the weather may move a value, this share of its usual error comes on top.
LEAST_OTHER_SHARE = 0.5


def normal_score(percent: float) -> float:
    return NormalDist().inv_cdf(percent / 100)


#: Other quantiles are interpolated on this scale, on which the tails are nearly straight.
GRID_SCORES = np.array([normal_score(percent) for percent in GRID])


@dataclass(frozen=True)
class Forecast:
    """A model gives the `values`. The calibrator adds the distribution, from the model's errors."""

    #: Steps x series. NaN only for a series with no value yet.
    values: Floats
    #: The simpler method that stood in for each series with too short a history.
    fallbacks: dict[str, str] = field(default_factory=dict)
    #: Figures of each estimate that was made for this forecast, for `Forecaster.summary`.
    estimates: list[dict[str, float]] = field(default_factory=list)
    #: The model's own interval bounds, by column name, if it has an uncertainty of its own.
    bounds: dict[str, Floats] = field(default_factory=dict)
    #: If the values are a mean of several models, how far each one's own lie from them.
    members: dict[str, Floats] = field(default_factory=dict)
    #: Steps x series: an error that the model expects here, beyond those that it has made before.
    doubt: Floats | None = None
    #: By percentage, how far the model's own quantiles lie from the values. NaN where it has none.
    offsets: dict[str, Floats] = field(default_factory=dict)
    #: `GRID` x steps x series. Without them, every quantile is the value.
    quantiles: Floats | None = None
    #: Steps x series: where the outcome is a count, so that a quantile is a whole number.
    is_count: Flags | None = None
    #: How the errors of its steps and series go together.
    trajectories: Trajectories = field(default_factory=Trajectories)
    #: Years x steps x series: how far each past year's weather would move the values.
    weather_moves: Floats | None = None

    def quantile(self, percent: float) -> Floats:
        """Steps x series."""
        return self._at(np.full((1, *self.values.shape), normal_score(percent)), slice(None))[0]

    def paths(self, count: int, seed: int = 0, series: slice = slice(None)) -> Floats:
        """Paths x steps x series. With one seed, the paths of any `series` belong together."""
        paths = self._at(self.trajectories.draws(count, self.values.shape, seed, series), series)
        if self.weather_moves is None or self.quantiles is None:
            return paths
        # The quantiles allow for the weather already, so a path's other errors make room for it.
        moves, values = self.weather_moves[..., series], self.values[:, series]
        spread = (self.quantile(84) - self.quantile(16))[:, series] / 2
        shares = np.nan_to_num(windows.divided(moves.std(axis=0), spread))
        others = np.sqrt(np.maximum(1 - shares**2, LEAST_OTHER_SHARE**2))
        paths = values + others * (paths - values) + moves[np.arange(count) % len(moves)]
        return np.clip(paths, *self.quantiles[[0, -1]][..., series])

    def _at(self, scores: Floats, series: slice) -> Floats:
        """The quantile at each normal score, of an array that ends in steps x series."""
        if self.quantiles is None:
            return np.broadcast_to(self.values[:, series], scores.shape)
        grid = np.ascontiguousarray(self.quantiles[..., series])
        places = np.interp(scores, GRID_SCORES, np.arange(len(GRID), dtype=float))
        below = places.astype(int)
        cells = below * grid[0].size + np.arange(grid[0].size).reshape(grid[0].shape)
        rises = np.diff(grid, axis=0, append=grid[-1:])
        values = grid.take(cells) + (places - below) * rises.take(cells)
        if self.is_count is None or not self.is_count.any():
            return values
        return np.where(self.is_count[:, series], values.round(), values)


#: The percentages at which they are kept. As text, these name the arrays.
PERCENTS = (1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 99)


def at_percents(
    values: Floats, known: Sequence[float] | Floats, wanted: Sequence[float] | Floats
) -> Floats:
    """Quantiles along the first axis, on straight lines over normal scores, also beyond `known`."""
    scores, asked = (
        np.array([normal_score(percent) for percent in own]) for own in (known, wanted)
    )
    below = np.clip(np.searchsorted(scores, asked, side="right") - 1, 0, len(scores) - 2)
    shares = (asked - scores[below]) / (scores[below + 1] - scores[below])
    shares = shares.reshape(-1, *[1] * (values.ndim - 1))
    return values[below] + shares * (values[below + 1] - values[below])


LEVELS = (80, 95)
#: Goes before the bounds of a model's own uncertainty.
OWN = "own_"
RUNNING_TOTAL = "running_total"


def bound_columns(level: float) -> tuple[str, str]:
    return f"lo_{level:g}", f"hi_{level:g}"


BOUNDS = [name for level in LEVELS for name in bound_columns(level)]


def levels_in(columns: Iterable[str]) -> list[float]:
    return [float(name.removeprefix("lo_")) for name in columns if name.startswith("lo_")]


def quantile_column(percent: float) -> str:
    return f"q_{percent:g}"


def running_column(bound: str) -> str:
    return f"running_{bound}"


def interval_columns(
    forecast: Floats,
    quantile: Callable[[float], Floats],
    levels: Iterable[float],
    percents: Iterable[float] = (),
) -> dict[str, Floats]:
    """The bounds of each level, then each of the quantiles `percents`. They never cross."""
    levels, percents = sorted(levels), sorted(percents)
    bounded = {round(50 + side * level / 2, 9) for level in levels for side in (-1, 1)}
    ordered = sorted({*bounded, *percents})
    at = dict(zip(ordered, accumulate(map(quantile, ordered), np.maximum), strict=True))
    columns = {}
    for level in levels:
        low, high = bound_columns(level)
        # The forecast of a sparse or a skewed series can lie beyond most of its values.
        columns[low] = np.minimum(at[round(50 - level / 2, 9)], forecast)
        columns[high] = np.maximum(at[round(50 + level / 2, 9)], forecast)
    return columns | {quantile_column(percent): at[percent] for percent in percents}
