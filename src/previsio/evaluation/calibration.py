"""The calibrator: a distribution around any model's forecasts, which adapts as outcomes arrive.

An error is measured against the size of its forecast and its place in the season. A quantile's
distance from the forecast is that size times these parts, each from outcomes already reported:

- a scale: that series' usual error at that step, raised when its latest errors were large;
- a quantile of the recent signed errors, in units of their scales, pooled over the series;
- corrections for the step and for the series, which grow on a miss and shrink on a hit.

A doubt of the model's own adds to that, as an independent error. Sparse series take a count
distribution instead. A model's own quantiles are averaged with these, by that model's weight.

What a series' own past rules out for its quantiles.

Which past forecasts' errors the sample paths are blended from.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from previsio.evaluation.conformal import Spread, replayed
from previsio.evaluation.count_intervals import Dispersion
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import joined
from previsio.series.forecast import (
    GRID,
    GRID_SCORES,
    LEAST_OTHER_SHARE,
    LEVELS,
    Forecast,
    Trajectories,
    at_percents,
    interval_columns,
    normal_score,
)
from previsio.series.kinds import ceilings

#: With fewer values, the highest so far says little of the highest to come.
_VALUES_FOR_RECORD = 400
#: The share by which a record that has stood may still be passed.
_PAST_RECORD = 0.1


@dataclass(frozen=True)
class Reach:
    """Each array is origins x 1 x series, from what was known at each origin."""

    #: The least and the most that the values had shown to be possible.
    floors: Floats
    ceilings: Floats
    #: The highest value, and how far it may be passed.
    records: Floats
    margins: Floats
    #: The chance, in percent, that a forecast of zero is wrong.
    wrong_zeros: Floats

    @classmethod
    def of(cls, log: ForecastLog) -> "Reach":
        y, known = log.panel.y, log.last_reported
        highest, counts = np.fmax.accumulate(y), np.cumsum(~np.isnan(y), axis=0)[known]
        spread = highest[known] - np.fmin.accumulate(y)[known]
        # A record that rose in the later half of the history may rise as much again, and more.
        margins = 2 * (highest[known] - highest[known // 2]) + _PAST_RECORD * spread
        arrays = (
            np.where(np.logical_or.accumulate(y < 0)[known], -np.inf, 0),
            ceilings(y)[known],
            highest[known],
            np.where((counts >= _VALUES_FOR_RECORD) & (margins > 0), margins, np.inf),
            _wrong_zeros(log),
        )
        return cls(*(own[:, None] for own in arrays))

    def within_record(
        self, values: Floats, means: Floats, origins: slice, percents: Floats
    ) -> Floats:
        """`values` are percents x origins x steps x series. A night that is foreseen stays zero."""
        values = np.fmin(values, np.fmax(self.records[origins], means) + self.margins[origins])
        tails = np.minimum(percents, 100 - percents)[:, None, None, None]
        is_sure = (means == 0) & (self.wrong_zeros[origins] < tails)
        return np.where(is_sure | np.isnan(means), means, values)

    def possible(self, values: Floats, means: Floats, origins: slice) -> Floats:
        least, most = self.floors[origins], self.ceilings[origins]
        return np.clip(values, np.minimum(least, means), np.maximum(most, means), out=values)


def _wrong_zeros(log: ForecastLog) -> Floats:
    count, _, series = log.forecasts.shape
    wrong, tried = np.zeros((2, count + 1, series))
    origin, step, own = np.nonzero(log.forecasts == 0)
    targets = log.targets[origin, step]
    outcomes = log.panel.y[np.minimum(targets, len(log.panel.y) - 1), own]
    # A time counts once, however many origins forecast it.
    _, once = np.unique(targets * series + own, return_index=True)
    cells = np.searchsorted(log.last_reported, targets[once]), own[once]
    np.add.at(wrong, cells, np.abs(outcomes[once]) > 0)
    np.add.at(tried, cells, ~np.isnan(outcomes[once]))
    return 100 * windows.divided(wrong.cumsum(axis=0) + 0.5, tried.cumsum(axis=0) + 1)[:-1]


_MOST_TRAJECTORIES = 200


def trajectories_of(scores: Floats, targets: Integers, last_reported: int) -> Trajectories:
    """From normal scores by origin, step and series, as far as their `targets` had been reported.

    It takes as many steps as half of the origins have, and those origins.
    """
    lengths = np.count_nonzero(targets <= last_reported, axis=1)
    if not lengths.any():
        return Trajectories()
    steps = int(np.quantile(lengths[lengths > 0], 0.5, method="higher"))
    kept = np.flatnonzero(lengths >= steps)[-_MOST_TRAJECTORIES:]
    horizons = len(np.unique(targets[kept, :steps])) / targets.shape[1]
    return Trajectories(_without_gaps(scores[kept, :steps]), horizons)


def _without_gaps(scores: Floats) -> Floats:
    """A series that lacks an error takes that of another, or else noise."""
    scores, random = np.where(scores == 0, np.nan, scores), np.random.default_rng(0)
    if not (gaps := np.isnan(scores)).any():
        return scores
    counts = np.count_nonzero(~gaps, axis=(0, 1))
    lenders = random.choice(np.flatnonzero(counts >= np.median(counts)), len(counts))
    scores = np.where(gaps, scores[..., lenders], scores)
    scores[np.isnan(scores)] = random.standard_normal(np.count_nonzero(np.isnan(scores)))
    return scores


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
