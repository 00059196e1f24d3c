"""A forecast from one origin: its values, its quantiles and sample paths, and their columns.

Quantiles are kept on a fixed grid, and interpolated over normal scores. Sample paths come from a
Gaussian copula with the correlations of past forecasts' errors.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from statistics import NormalDist

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows

#: The default coverage of the intervals, in percent.
LEVELS = (80, 95)
#: The columns of those intervals' bounds.
BOUND_COLUMNS = [f"{side}_{level}" for level in LEVELS for side in ("lo", "hi")]
#: Goes before the bounds of a model's own uncertainty, as opposed to the calibrated ones.
MODEL_BOUND_PREFIX = "own_"
RUNNING_TOTAL = "running_total"
_LOWER_PERCENTS = (0.1, 0.5, 1, 2.5, 5, 10, 15, 20, 25, 30, 40)
#: The percentages at which a calibrated distribution is kept.
QUANTILE_GRID = np.array(
    [*_LOWER_PERCENTS, 50, *(100 - percent for percent in reversed(_LOWER_PERCENTS))]
)
#: Other quantiles are interpolated on this scale, on which the tails are nearly straight.
GRID_SCORES = np.array([NormalDist().inv_cdf(percent / 100) for percent in QUANTILE_GRID])
#: The percentages at which a model's own quantiles are kept. As text, they key `Forecast.offsets`.
OFFSET_PERCENTS = (1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 99)
#: However much the weather may move a value, this share of its usual error comes on top.
LEAST_OTHER_SHARE = 0.5
#: Paths are drawn in so many batches, and each batch has one source of dependence.
_BATCHES = 20
#: An error that does not last is drawn anew so many times in a horizon: monthly, over a year.
_PASSING_SPELLS = 12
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
    #: By series, the share of an error's variance that lasts the whole horizon, if that is known.
    lasting_shares: Floats | None = None

    def draw_scores(self, count: int, shape: tuple[int, ...], seed: int, series: slice) -> Floats:
        """Draw `count` paths x steps x `series` of correlated standard normal values (a copula).

        `shape` is the whole forecast's steps x series, and `series` slices its columns. Paths are
        drawn in batches. A batch takes its correlations from one of three sources: an assumed
        pattern, another series' past errors, or the series' own. The more horizons the past errors
        span, the more batches take their own.
        """
        random = np.random.default_rng(seed)
        steps, series_count = shape
        columns = np.arange(series_count)[series]
        batch_sizes = np.diff(np.linspace(0, count, _BATCHES + 1).astype(int))
        # The weights of the three sources: assumed, borrowed and own.
        weights = np.array([1 / (1 + self.horizons), _BORROWED_HORIZONS, self.horizons])
        if not self.errors.size:
            weights[1:] = 0
        assumed_end, borrowed_end, _ = np.round(_BATCHES * np.cumsum(weights) / weights.sum())
        batches = []
        for number, size in enumerate(batch_sizes):
            if number < assumed_end:
                batches.append(self._draw_assumed(size, steps, columns, random))
                continue
            shift = random.integers(series_count)
            donors = (columns + shift) % series_count if number < borrowed_end else columns
            batches.append(self._blend_past_errors(size, steps, donors, random))
        return np.concatenate(batches)[random.permutation(count)]

    def _draw_assumed(
        self, count: int, steps: int, columns: Integers, random: np.random.Generator
    ) -> Floats:
        """Draw `count` paths x `steps` x series of standard normals, with assumed correlations.

        These stand in where past errors are too few to show the true ones. `columns` are the
        series' numbers. By default, any two values of a path are correlated by one half. If
        `lasting_shares` is known, that share of each series' variance is one error that lasts all
        the horizon, and the rest is drawn anew in each twelfth of it.
        """
        if self.lasting_shares is None:
            return _draw_equicorrelated(count, steps, columns, random)
        passing = [
            _draw_equicorrelated(count, len(part), columns, random)
            for part in np.array_split(np.arange(steps), min(_PASSING_SPELLS, steps))
        ]
        lasting = _draw_equicorrelated(count, 1, columns, random)
        shares = self.lasting_shares[columns]
        return np.asarray(np.sqrt(shares) * lasting + np.sqrt(1 - shares) * np.hstack(passing))

    def _blend_past_errors(
        self, count: int, steps: int, columns: Integers, random: np.random.Generator
    ) -> Floats:
        """Return paths x steps x `columns`: random sums of past errors, scaled to unit variance.

        Each of the `count` paths weights the past forecasts' errors by standard normal draws, and
        so has their correlations. `columns` are the series whose errors are used. Past forecasts
        that are shorter than `steps` are stretched.
        """
        errors = self.errors[..., columns]
        errors = errors / np.sqrt((errors**2).sum(axis=0))
        blends = np.tensordot(_draw_antithetic(count, len(errors), random), errors, axes=1)
        return blends[:, np.arange(steps) * errors.shape[1] // steps]


def _draw_equicorrelated(
    count: int, steps: int, columns: Integers, random: np.random.Generator
) -> Floats:
    """Draw `count` paths x `steps` x series of standard normals, any two correlated by one half.

    `columns` are the series' numbers. The correlation holds between all values of one path.
    """
    common = _draw_antithetic(count, 1, random)[..., None]
    # A generator for each series gives it the same draws, whichever others are asked for.
    seed = random.integers(2**32)
    independent = [
        _draw_antithetic(count, steps, np.random.default_rng([seed, column])) for column in columns
    ]
    return (common + np.stack(independent, axis=2)) / np.sqrt(2)


def _draw_antithetic(count: int, size: int, random: np.random.Generator) -> Floats:
    """Draw count x size normal values in opposite pairs, so that paths lean to neither side."""
    half = random.standard_normal((-(-count // 2), size))
    return np.concatenate([half, -half])[:count]


@dataclass(frozen=True)
class Forecast:
    """A forecast from one origin, as steps x series.

    A model gives the `values`. The calibrator adds the distribution, from the model's past errors.
    """

    #: Steps x series. NaN only for a series with no value yet.
    values: Floats
    #: The simpler method that stood in for each series with too short a history.
    fallbacks: dict[str, str] = field(default_factory=dict)
    #: Figures of each estimate that was made for this forecast, for `Forecaster.summary`.
    estimates: list[dict[str, float]] = field(default_factory=list)
    #: The model's own interval bounds, by column name, if it has an uncertainty of its own.
    bounds: dict[str, Floats] = field(default_factory=dict)
    #: If the values are a mean of several models, each one's deviation from them, by its name.
    members: dict[str, Floats] = field(default_factory=dict)
    #: Steps x series: an error that the model expects here, beyond those that it has made before.
    doubt: Floats | None = None
    #: By percentage, how far the model's own quantiles lie from the values. NaN where it has none.
    offsets: dict[str, Floats] = field(default_factory=dict)
    #: `QUANTILE_GRID` x steps x series. Without them, every quantile is the value.
    quantiles: Floats | None = None
    #: Steps x series: where the outcome is a count, so that a quantile is a whole number.
    is_count: Flags | None = None
    #: How the errors of its steps and series go together.
    trajectories: Trajectories = field(default_factory=Trajectories)
    #: Years x steps x series: how far each past year's weather would move the values.
    weather_moves: Floats | None = None

    def quantile(self, percent: float) -> Floats:
        """Return the quantile at `percent`, between 0 and 100, as steps x series."""
        scores = np.full((1, *self.values.shape), to_normal_score(percent))
        return self._look_up_quantiles(scores, slice(None))[0]

    def paths(self, count: int, seed: int = 0, series: slice = slice(None)) -> Floats:
        """Draw `count` sample paths x steps x `series` from the forecast's distribution.

        They are in the data's units, and a Gaussian copula correlates their steps and series. If
        past years' weather gives scenarios, the paths take those in turn. With one seed, the paths
        of different slices of `series` belong together.
        """
        scores = self.trajectories.draw_scores(count, self.values.shape, seed, series)
        paths = self._look_up_quantiles(scores, series)
        if self.weather_moves is None or self.quantiles is None:
            return paths
        # The quantiles allow for the weather already, so a path's other errors make room for it.
        moves = self.weather_moves[..., series]
        values = self.values[:, series]
        deviation = (self.quantile(84) - self.quantile(16))[:, series] / 2
        # Both are ratios of standard deviations to the whole, so their squares add up to one,
        # unless the floor applies.
        weather_share = np.nan_to_num(windows.divide_or_nan(moves.std(axis=0), deviation))
        other_share = np.sqrt(np.maximum(1 - weather_share**2, LEAST_OTHER_SHARE**2))
        paths = values + other_share * (paths - values) + moves[np.arange(count) % len(moves)]
        lowest, highest = self.quantiles[[0, -1]][..., series]
        return np.clip(paths, lowest, highest)

    def _look_up_quantiles(self, scores: Floats, series: slice) -> Floats:
        """Turn standard normal `scores` into the forecast's quantiles, so that 0 gives the median.

        `scores` and the result, which is in the data's units, are paths x steps x the slice
        `series`. Values are interpolated linearly between the stored quantiles, and counts are
        rounded. With no stored quantiles, every one is the point forecast.
        """
        if self.quantiles is None:
            return np.broadcast_to(self.values[:, series], scores.shape)
        grid = np.ascontiguousarray(self.quantiles[..., series])
        grid_positions = np.interp(scores, GRID_SCORES, np.arange(len(QUANTILE_GRID), dtype=float))
        below = grid_positions.astype(int)
        flat_indices = below * grid[0].size + np.arange(grid[0].size).reshape(grid[0].shape)
        rises = np.diff(grid, axis=0, append=grid[-1:])
        values = grid.take(flat_indices) + (grid_positions - below) * rises.take(flat_indices)
        if self.is_count is None or not self.is_count.any():
            return values
        return np.where(self.is_count[:, series], values.round(), values)


def to_normal_score(percent: float) -> float:
    """Return the standard normal quantile at `percent`, which is between 0 and 100."""
    return NormalDist().inv_cdf(percent / 100)


def interpolate_quantiles(
    values: Floats, known: Sequence[float] | Floats, wanted: Sequence[float] | Floats
) -> Floats:
    """Return the quantiles at the `wanted` percentages, from `values` at the `known` ones.

    Quantiles lie along the first axis. They are interpolated, and extrapolated beyond `known`, on
    straight lines over normal scores.
    """
    known_scores = np.array([to_normal_score(percent) for percent in known])
    wanted_scores = np.array([to_normal_score(percent) for percent in wanted])
    below = np.searchsorted(known_scores, wanted_scores, side="right") - 1
    below = np.clip(below, 0, len(known_scores) - 2)
    shares = (wanted_scores - known_scores[below]) / (known_scores[below + 1] - known_scores[below])
    shares = shares.reshape(-1, *[1] * (values.ndim - 1))
    return values[below] + shares * (values[below + 1] - values[below])


def build_interval_columns(
    forecast: Floats,
    quantile: Callable[[float], Floats],
    levels: Iterable[float],
    percents: Iterable[float] = (),
) -> dict[str, Floats]:
    """Return the columns `lo_<level>` and `hi_<level>` of each level, then `q_<percent>` of each.

    `quantile` gives the values at a percentage. The columns never cross, and every interval holds
    the point `forecast`.
    """
    levels = sorted(levels)
    percents = sorted(percents)
    bound_percents = {round(50 + side * level / 2, 9) for level in levels for side in (-1, 1)}
    all_percents = sorted({*bound_percents, *percents})
    uncrossed = accumulate(map(quantile, all_percents), np.maximum)
    quantiles = dict(zip(all_percents, uncrossed, strict=True))
    columns = {}
    for level in levels:
        low, high = name_bound_columns(level)
        # The forecast of a sparse or a skewed series can lie beyond most of its values.
        columns[low] = np.minimum(quantiles[round(50 - level / 2, 9)], forecast)
        columns[high] = np.maximum(quantiles[round(50 + level / 2, 9)], forecast)
    return columns | {name_quantile_column(percent): quantiles[percent] for percent in percents}


def name_bound_columns(level: float) -> tuple[str, str]:
    """Return the columns of an interval's bounds, such as `lo_80` and `hi_80`."""
    return f"lo_{level:g}", f"hi_{level:g}"


def name_quantile_column(percent: float) -> str:
    """Return the column of a quantile, such as `q_50`."""
    return f"q_{percent:g}"


def name_running_column(bound: str) -> str:
    """Return the column of a running total's bound, such as `running_lo_80`."""
    return f"running_{bound}"


def find_interval_levels(columns: Iterable[str]) -> list[float]:
    """Return the level of each interval among a table's columns, such as 80 for `lo_80`."""
    return [float(name.removeprefix("lo_")) for name in columns if name.startswith("lo_")]
