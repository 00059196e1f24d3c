"""The calibrator: a distribution around any model's forecasts, which adapts as outcomes arrive.

An error is measured against the size of its forecast and its place in the season. A quantile's
distance from the forecast is that size times these parts, each from outcomes already reported:

- a scale: that series' usual error at that step, raised when its latest errors were large;
- a quantile of the recent signed errors, in units of their scales, pooled over the series;
- corrections for the step and for the series, which grow on a miss and shrink on a hit.

A doubt of the model's own adds to that, as an independent error. Sparse series take a count
distribution instead. A model's own quantiles are averaged with these, by that model's weight.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from previsio.evaluation.count_intervals import Dispersion
from previsio.evaluation.error_trajectories import trajectories_of
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.reach import Reach
from previsio.evaluation.replay import Spread, replayed
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.parallel.map import parallel_map
from previsio.series.blocks import joined
from previsio.series.forecast import GRID, GRID_SCORES, LEAST_OTHER_SHARE, Forecast, normal_score
from previsio.series.intervals import LEVELS, interval_columns
from previsio.series.offsets import at_percents

Limits = tuple[float | None, float | None]


def calibrated(log: ForecastLog, levels: Sequence[float] = LEVELS) -> ForecastLog:
    """`log` with bounds at each level, from the errors known at each origin and no others."""
    return Calibrator(log).with_bounds(levels)


class Calibrator:
    """What each origin of a log knew of the model's errors, and the distributions that follow."""

    def __init__(
        self, log: ForecastLog, limits: Limits = (None, None), weather_moves: Floats | None = None
    ) -> None:
        """`limits` are the least and the most that a forecast or a quantile can be.

        `weather_moves` are those of the last origin's `Forecast`.
        """
        self._weather_moves = weather_moves
        self.log, self._limits = log.clipped(*limits), limits
        self._flags = log.panel.blocks
        self._blocks = parallel_map(_Block.of, [self.log.only(f) for f in self._flags], "intervals")
        #: Origins x steps: where too few errors had been seen for the bounds to keep their promise.
        self.few_scores: Flags = np.any([own.spread.few_scores for own in self._blocks], axis=0)

    def with_bounds(
        self, levels: Sequence[float], quantiles: Sequence[float] = (), since: int = 0
    ) -> ForecastLog:
        """The log from the position `since` on, with a column for each bound and quantile.

        Both are given as percentages.
        """
        first = int(self.log.positions.searchsorted(since))
        log = self.log.since(first) if first else self.log

        def quantile(percent: float) -> Floats:
            return self._quantiles(np.array([percent]), slice(first, None))[0]

        bounds = interval_columns(log.forecasts, quantile, levels, quantiles)
        return replace(log, bounds=bounds, few_scores=self.few_scores[first:])

    def forecast(self, origin: int = -1) -> Forecast:
        """The whole distribution, from the origin with that number."""
        log, origin = self.log, origin % len(self.log.origins)
        one = slice(origin, origin + 1)
        is_count = [
            own.is_count(log.forecasts[one][..., flags], one) for own, flags in self._parts()
        ]
        scores = joined([own.normal_scores(origin) for own in self._blocks], self._flags)
        quantiles = np.maximum.accumulate(self._quantiles(GRID, one)[:, 0])
        moves = self._weather_moves if origin == len(log.origins) - 1 else None
        if moves is not None:
            quantiles = self._with_room_for(moves, quantiles, log.forecasts[origin])
        return Forecast(
            log.forecasts[origin],
            log.fallbacks[origin],
            quantiles=quantiles,
            weather_moves=moves,
            is_count=joined(is_count, self._flags)[0],
            trajectories=trajectories_of(scores, log.targets[:origin], log.last_reported[origin]),
        )

    def _with_room_for(self, moves: Floats, quantiles: Floats, values: Floats) -> Floats:
        """Widened where the past years' weather differs more than the backtest's errors did."""
        scores, reach = GRID_SCORES[:, None, None], quantiles - values
        needed = np.hypot(scores * moves.std(axis=0), LEAST_OTHER_SHARE * reach)
        wider = np.where(needed > np.abs(reach), values + np.sign(scores) * needed, quantiles)
        floors = np.where((self.log.panel.y < 0).any(axis=0), -np.inf, 0)
        wider = np.maximum.accumulate(np.maximum(wider, floors))
        return wider if self._limits == (None, None) else np.clip(wider, *self._limits)

    def _parts(self) -> Iterator[tuple["_Block", Flags]]:
        return zip(self._blocks, self._flags, strict=True)

    def _quantiles(self, percents: Floats, origins: slice) -> Floats:
        """Percents x origins x steps x series."""
        means = self.log.forecasts[origins]
        parts = [
            own.quantiles(means[..., flags], origins, percents) for own, flags in self._parts()
        ]
        values = joined(parts, self._flags)
        return values if self._limits == (None, None) else np.clip(values, *self._limits)


@dataclass(frozen=True)
class _Block:
    """The calibration of some series, which learn from each other's errors."""

    spread: Spread
    dispersion: Dispersion
    reach: Reach
    doubts: Floats | None
    offsets: Mapping[str, Floats]
    offset_weights: Floats | None

    @classmethod
    def of(cls, log: ForecastLog) -> "_Block":
        own = log.doubts, log.offsets, log.offset_weights
        return cls(replayed(log), Dispersion.of(log), Reach.of(log), *own)

    def quantiles(self, means: Floats, origins: slice, percents: Floats) -> Floats:
        values: Floats = means + np.stack([self.spread.reach(own, origins) for own in percents])
        values = self.reach.within_record(values, means, origins, percents)
        if self.doubts is not None and (doubts := np.nan_to_num(self.doubts[origins])).any():
            for own, score in zip(values, map(normal_score, percents), strict=True):
                own += np.sign(score) * (
                    np.hypot(own - means, score * doubts) - np.abs(own - means)
                )
        counted = self.dispersion.holds_for(means, origins)
        values[:, counted] = self.dispersion.quantiles(means, origins, percents)
        if self.offsets:
            values += np.nan_to_num(self._pull_of_own(values, means, origins, percents))
        return self.reach.possible(values, means, origins)

    def _pull_of_own(
        self, values: Floats, means: Floats, origins: slice, percents: Floats
    ) -> Floats:
        """How far the model's own quantiles move the calibrated `values`."""
        offsets = np.stack([own[origins] for own in self.offsets.values()])
        own = means + at_percents(offsets, [*map(float, self.offsets)], percents)
        own = np.where(
            np.isnan(own), values, self.reach.within_record(own, means, origins, percents)
        )
        return (own - values) * (1 if self.offset_weights is None else self.offset_weights[origins])

    def is_count(self, means: Floats, origins: slice) -> Flags:
        return self.dispersion.holds_for(means, origins) & self.dispersion.is_whole[origins, None]

    def normal_scores(self, origin: int) -> Floats:
        """The errors of the earlier origins. A count's are too coarse to be made normal."""
        scores = self.spread.scores[:origin]
        normal = np.interp(scores, self.spread.shapes[origin], GRID_SCORES)
        return np.where(np.isnan(self.dispersion.spreads[origin]), normal, scores)
