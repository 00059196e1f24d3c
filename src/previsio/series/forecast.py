"""A forecast from one origin: its values, and the distribution around them."""

from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.trajectories import Trajectories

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
