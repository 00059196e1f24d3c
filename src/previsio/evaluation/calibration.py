"""The calibrator: a distribution around any model's forecasts, which adapts as outcomes arrive.

An error is measured against the size of its forecast and its place in the season. A quantile's
distance from the forecast is that size times these parts, each from outcomes already reported
(adaptive conformal inference, in `conformal.py`):

- a scale: that series' usual error at that step, raised when its latest errors were large;
- a quantile of the recent signed errors, in units of their scales, pooled over the series;
- a correction for the series, which grows on a miss and shrinks on a hit.

A doubt of the model's own adds to that, as an independent error. Sparse series take a negative
binomial instead. A model's own quantiles are averaged with these, by that model's weight. Last, the
quantiles are kept within what each series' past allows.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from previsio.evaluation.conformal import ErrorSpread, calibrate_intervals
from previsio.evaluation.count_intervals import Dispersion
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.yearly_limit import (
    WIDTH_BY_LEVEL,
    estimate_lasting_shares,
    limit_yearly_widths,
)
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import join_blocks
from previsio.series.forecast import (
    GRID_SCORES,
    LEAST_OTHER_SHARE,
    LEVELS,
    QUANTILE_GRID,
    Forecast,
    Trajectories,
    build_interval_columns,
    interpolate_quantiles,
    to_normal_score,
)
from previsio.series.kinds import find_ceilings, find_floors

#: With fewer values, the highest so far says little of the highest to come.
_VALUES_FOR_RECORD = 400
#: The share by which a record that has stood may still be passed.
_PAST_RECORD = 0.1
#: Sample paths are blended from the errors of at most so many of the latest forecasts.
_MOST_TRAJECTORIES = 200
#: A forecast leans on last year if its steps do by this share, on average.
_MOSTLY_YEARLY = 0.5
#: The least and the most that a forecast can be, or None for no limit.
Limits = tuple[float | None, float | None]


def add_calibrated_bounds(log: ForecastLog, levels: Sequence[float] = LEVELS) -> ForecastLog:
    """Return `log` with bounds at each level, from only the errors known at each origin."""
    return Calibrator(log).with_bounds(levels)


class Calibrator:
    """The predictive distributions of a log's forecasts, from the errors that each origin knew."""

    def __init__(
        self, log: ForecastLog, limits: Limits = (None, None), weather_moves: Floats | None = None
    ) -> None:
        """Estimate the predictive distribution at each origin of `log`, from errors known then.

        Groups ("blocks") of series are calibrated in parallel. `limits` are the least and the most
        that a forecast or a quantile can be. `weather_moves`, years x steps x series in the data's
        unit, say how each past year's weather would move the last origin's forecast.
        """
        self._weather_moves = weather_moves
        self.log = log.clip_to_limits(*limits)
        self._limits = limits
        self._block_flags = log.panel.blocks
        #: The log with its medians as its forecasts, around which the quantiles lie.
        self._centred = replace(log, forecasts=log.medians).clip_to_limits(*limits)
        self._blocks = parallel_map(
            _BlockCalibration.from_log,
            [self._centred.select_series(flags) for flags in self._block_flags],
            "intervals",
        )
        #: Origins x steps: where too few errors had been seen for the bounds to keep their promise.
        self.few_scores: Flags = np.any([block.spread.few_scores for block in self._blocks], axis=0)

    def with_bounds(
        self, levels: Sequence[float], quantiles: Sequence[float] = (), since: int = 0
    ) -> ForecastLog:
        """Return the log with a column for each interval bound and quantile.

        `levels` and `quantiles` are percentages. Origins before the panel's row `since` are
        dropped.
        """
        first = int(self.log.origin_rows.searchsorted(since))
        log = self.log.drop_first_origins(first) if first else self.log

        def quantile(percent: float) -> Floats:
            return self._compute_quantiles(np.array([percent]), slice(first, None))[0]

        bounds = build_interval_columns(log.forecasts, quantile, levels, quantiles)
        return replace(log, bounds=bounds, few_scores=self.few_scores[first:])

    def forecast(self, origin: int = -1) -> Forecast:
        """Return one origin's forecast, with its whole distribution.

        `origin` indexes the log's origins; -1 is the latest. The distribution is the quantiles at
        `QUANTILE_GRID`, and the past errors that sample paths are drawn from.
        """
        log = self.log
        origin = origin % len(self.log.origins)
        this_origin = slice(origin, origin + 1)
        is_count = [
            block.flag_whole_counts(log.forecasts[this_origin][..., flags], this_origin)
            for block, flags in self._zip_blocks()
        ]
        scores = join_blocks(
            [block.compute_normal_scores(origin) for block in self._blocks], self._block_flags
        )
        quantiles = np.maximum.accumulate(self._compute_quantiles(QUANTILE_GRID, this_origin)[:, 0])
        moves = self._weather_moves if origin == len(log.origins) - 1 else None
        if moves is not None:
            quantiles = self._widen_for_weather(moves, quantiles, log.forecasts[origin])
        return Forecast(
            log.forecasts[origin],
            log.fallbacks[origin],
            quantiles=quantiles,
            weather_moves=moves,
            is_count=join_blocks(is_count, self._block_flags)[0],
            trajectories=self._select_trajectories(origin, scores, quantiles),
        )

    def _select_trajectories(self, origin: int, scores: Floats, quantiles: Floats) -> Trajectories:
        """Select the past errors whose correlations the sample paths from one `origin` get.

        `scores` are the errors as standard normal values: earlier origins x steps x series.
        `quantiles` is the forecast's, as `QUANTILE_GRID` x steps x series. A forecast that leans on
        last year takes only the errors of others that did, since those made before the season was
        known are all of one sign. It also gets each series' share of variance that lasts all year.
        """
        log = self.log
        targets = log.target_rows[:origin]
        last_reported = log.last_reported_rows[origin]
        if log.yearly_shares is None or log.yearly_shares[origin].mean() < _MOSTLY_YEARLY:
            return _select_error_trajectories(scores, targets, last_reported)
        is_alike = log.yearly_shares[:origin].mean(axis=(1, 2)) >= _MOSTLY_YEARLY
        past = _select_error_trajectories(scores[is_alike], targets[is_alike], last_reported)
        low, high = quantiles[np.isin(QUANTILE_GRID, (10, 90))]
        lasting_shares = estimate_lasting_shares(log.forecasts[origin], (high - low) / 2)
        return replace(
            past if past.horizons >= 1 else Trajectories(), lasting_shares=lasting_shares
        )

    def _widen_for_weather(self, moves: Floats, quantiles: Floats, forecasts: Floats) -> Floats:
        """Widen the quantiles to cover the spread that past years' weather gives the forecast.

        `moves`, years x steps x series, is how each year's weather changes `forecasts`, steps x
        series. `quantiles` and the result are `QUANTILE_GRID` x steps x series. No quantile
        narrows, except to stay within the limits, or at zero or above for a series that was never
        negative.
        """
        scores = GRID_SCORES[:, None, None]
        distances = quantiles - forecasts
        # The weather's spread adds in quadrature to the least share of the error that other causes
        # keep.
        needed = np.hypot(scores * moves.std(axis=0), LEAST_OTHER_SHARE * distances)
        wider = np.where(
            needed > np.abs(distances), forecasts + np.sign(scores) * needed, quantiles
        )
        floors = find_floors(self.log.panel.y)[-1]
        wider = np.maximum.accumulate(np.maximum(wider, floors))
        return wider if self._limits == (None, None) else np.clip(wider, *self._limits)

    def _zip_blocks(self) -> Iterator[tuple["_BlockCalibration", Flags]]:
        """Pair each block's calibration with the flags of its series."""
        return zip(self._blocks, self._block_flags, strict=True)

    def _compute_quantiles(self, percents: Floats, origins: slice) -> Floats:
        """Return the forecasts' quantiles at `percents`, as percents x origins x steps x series.

        `origins` is a slice of the log's origins. The quantiles are in the data's unit, and clipped
        to any least and most value that the user set.
        """
        forecasts = self._centred.forecasts[origins]
        parts = [
            block.compute_quantiles(forecasts[..., flags], origins, percents)
            for block, flags in self._zip_blocks()
        ]
        values = join_blocks(parts, self._block_flags)
        return values if self._limits == (None, None) else np.clip(values, *self._limits)


@dataclass(frozen=True)
class FeasibleRange:
    """What each series' past rules out for its quantiles, as each origin could tell.

    Each array is origins x 1 x series.
    """

    #: The least and the most that the values had shown to be possible.
    floors: Floats
    ceilings: Floats
    #: The highest value, and how far it may be passed.
    records: Floats
    margins: Floats
    #: The chance, in percent, that a forecast of zero is wrong.
    wrong_zeros: Floats

    @classmethod
    def from_log(cls, log: ForecastLog) -> "FeasibleRange":
        """Find the limits on each series' quantiles at each origin, as origins x 1 x series.

        They come from the values reported by then: any floor at zero, any ceiling, the highest
        value and the margin by which it may be passed, all in the data's unit. Last comes the
        percentage of forecasts of zero that were wrong.
        """
        y = log.panel.y
        last_reported = log.last_reported_rows
        highest = np.fmax.accumulate(y)
        counts = np.cumsum(~np.isnan(y), axis=0)[last_reported]
        spread = highest[last_reported] - np.fmin.accumulate(y)[last_reported]
        # A record that rose in the later half of the history may rise as much again, and more.
        margins = 2 * (highest[last_reported] - highest[last_reported // 2]) + _PAST_RECORD * spread
        arrays = (
            find_floors(y)[last_reported],
            find_ceilings(y)[last_reported],
            highest[last_reported],
            np.where((counts >= _VALUES_FOR_RECORD) & (margins > 0), margins, np.inf),
            _estimate_wrong_zero_rates(log),
        )
        return cls(*(array[:, None] for array in arrays))

    def cap_near_record(
        self, quantiles: Floats, forecasts: Floats, origins: slice, percents: Floats
    ) -> Floats:
        """Cap quantiles a margin above the series' highest value, and zero those of a sure zero.

        `forecasts` is origins x steps x series, for the slice `origins` of the log. `quantiles` and
        the result are `percents` x the same. A forecast above the highest value takes its place. A
        forecast of zero, such as a solar panel's night, is sure if such forecasts have been wrong
        less often than the quantile's tail probability.
        """
        quantiles = np.fmin(
            quantiles, np.fmax(self.records[origins], forecasts) + self.margins[origins]
        )
        tails = np.minimum(percents, 100 - percents)[:, None, None, None]
        is_sure = (forecasts == 0) & (self.wrong_zeros[origins] < tails)
        return np.where(is_sure | np.isnan(forecasts), forecasts, quantiles)

    def clip_quantiles(self, quantiles: Floats, forecasts: Floats, origins: slice) -> Floats:
        """Clip quantiles, in place, to each series' floor and ceiling, and return them.

        `quantiles` is percents x origins x steps x series, for the slice `origins` of the log.
        Where a forecast itself lies beyond a limit, that forecast is the limit.
        """
        least = self.floors[origins]
        most = self.ceilings[origins]
        return np.clip(
            quantiles, np.minimum(least, forecasts), np.maximum(most, forecasts), out=quantiles
        )


@dataclass(frozen=True)
class _BlockCalibration:
    """The calibration of one block of series, which learn from each other's errors."""

    spread: ErrorSpread
    dispersion: Dispersion
    feasible: FeasibleRange
    doubts: Floats | None
    offsets: Mapping[str, Floats]
    offset_weights: Floats | None

    @classmethod
    def from_log(cls, log: ForecastLog) -> "_BlockCalibration":
        """Estimate, at each origin of `log`, all that the quantiles of its forecasts are made from.

        That is the errors' conformal distribution, the intermittent series' dispersion and each
        series' feasible range. Any uncertainty and quantiles that the model gave are passed on.
        """
        return cls(
            spread=_limit_by_last_year(calibrate_intervals(log), log),
            dispersion=Dispersion.from_log(log),
            feasible=FeasibleRange.from_log(log),
            doubts=log.doubts,
            offsets=log.offsets,
            offset_weights=log.offset_weights,
        )

    def compute_quantiles(self, forecasts: Floats, origins: slice, percents: Floats) -> Floats:
        """Return the quantiles at `percents`, as percents x origins x steps x series.

        `forecasts` is origins x steps x series, for the slice `origins` of the log, and shares the
        data's unit with the result. The conformal quantiles are widened, in quadrature, by any
        extra standard deviation that the model expects (its "doubt"). Intermittent series take a
        negative binomial's instead. All are then averaged with any of the model's own, and clipped.
        """
        quantiles: Floats = forecasts + np.stack(
            [self.spread.measure_distance(percent, origins) for percent in percents]
        )
        quantiles = self.feasible.cap_near_record(quantiles, forecasts, origins, percents)
        if self.doubts is not None and (doubts := np.nan_to_num(self.doubts[origins])).any():
            for quantile, score in zip(quantiles, map(to_normal_score, percents), strict=True):
                quantile += np.sign(score) * (
                    np.hypot(quantile - forecasts, score * doubts) - np.abs(quantile - forecasts)
                )
        is_count = self.dispersion.flag_count_forecasts(forecasts, origins)
        quantiles[:, is_count] = self.dispersion.compute_quantiles(forecasts, origins, percents)
        if self.offsets:
            quantiles += np.nan_to_num(
                self._pull_toward_model_quantiles(quantiles, forecasts, origins, percents)
            )
        return self.feasible.clip_quantiles(quantiles, forecasts, origins)

    def _pull_toward_model_quantiles(
        self, calibrated: Floats, forecasts: Floats, origins: slice, percents: Floats
    ) -> Floats:
        """Return what to add to the `calibrated` quantiles to average them with the model's own.

        Both are `percents` x origins x steps x series, in the data's unit. `forecasts` is origins x
        steps x series, for the slice `origins` of the log. `self.offsets` has, by percentage, how
        far the model's own quantiles lie from those. They count by that model's weight in the
        ensemble, or fully if it is alone.
        """
        offsets = np.stack([offset[origins] for offset in self.offsets.values()])
        model_quantiles = forecasts + interpolate_quantiles(
            offsets, [*map(float, self.offsets)], percents
        )
        model_quantiles = np.where(
            np.isnan(model_quantiles),
            calibrated,
            self.feasible.cap_near_record(model_quantiles, forecasts, origins, percents),
        )
        return (model_quantiles - calibrated) * (
            1 if self.offset_weights is None else self.offset_weights[origins]
        )

    def flag_whole_counts(self, forecasts: Floats, origins: slice) -> Flags:
        """Flag the forecasts whose distribution is of whole numbers, so that paths are rounded.

        Those are the forecasts near zero of intermittent series whose recent values are all whole.
        `forecasts` and the result are origins x steps x series, for the slice `origins` of the log.
        """
        return (
            self.dispersion.flag_count_forecasts(forecasts, origins)
            & self.dispersion.is_whole[origins, None]
        )

    def compute_normal_scores(self, origin: int) -> Floats:
        """Return the errors of the origins before number `origin` as standard normal scores.

        The result is those origins x steps x series. Each scaled error is mapped through the
        quantiles known at `origin`. A sparse series' errors are too coarse for that, and are only
        scaled.
        """
        scores = self.spread.scores[:origin]
        normal = np.interp(scores, self.spread.shapes[origin], GRID_SCORES)
        # A NaN dispersion marks a series that is not sparse.
        return np.where(np.isnan(self.dispersion.spreads[origin]), normal, scores)


def _limit_by_last_year(spread: ErrorSpread, log: ForecastLog) -> ErrorSpread:
    """Return the error distributions `spread`, narrowed where the log's forecasts follow last year.

    The half-widths of the 80% and the 95% interval are pulled down toward a cap, which comes from
    how much the last two years differ. The pull is geometric, and whole for a forecast that leans
    wholly on last year. Nothing is widened.
    """
    if log.yearly_shares is None or not (log.yearly_shares > 0).any():
        return spread
    # The cap on the 80% interval's half-width, in the data's unit.
    limits = limit_yearly_widths(log)
    # The first steps lean less on last year, but are no harder to forecast than the later ones.
    yearly_share = log.yearly_shares.max(axis=1, keepdims=True)
    units = spread.units.copy()
    for side, sign in enumerate((-1, 1)):
        for number, (level, multiple) in enumerate(WIDTH_BY_LEVEL.items()):
            widths = sign * spread.measure_distance(50 + sign * level / 2, slice(None))
            ratios = np.fmin(windows.divide_or_nan(multiple * limits, widths), 1)
            units[side, number] *= ratios**yearly_share
    return replace(spread, units=units)


def _estimate_wrong_zero_rates(log: ForecastLog) -> Floats:
    """Return how often a forecast of zero had been wrong, in percent, as origins x series.

    Only outcomes reported by each origin count, and Jeffreys' prior adds half a miss.
    """
    count, _, series = log.forecasts.shape
    wrong, tried = np.zeros((2, count + 1, series))
    origin, step, column = np.nonzero(log.forecasts == 0)
    targets = log.target_rows[origin, step]
    outcomes = log.panel.y[np.minimum(targets, len(log.panel.y) - 1), column]
    # A time counts once, however many origins forecast it.
    _, once = np.unique(targets * series + column, return_index=True)
    # Each outcome enters at the first origin that knew it. A spare last row takes those to come.
    cells = np.searchsorted(log.last_reported_rows, targets[once]), column[once]
    np.add.at(wrong, cells, np.abs(outcomes[once]) > 0)
    np.add.at(tried, cells, ~np.isnan(outcomes[once]))
    return 100 * windows.divide_or_nan(wrong.cumsum(axis=0) + 0.5, tried.cumsum(axis=0) + 1)[:-1]


def _select_error_trajectories(
    scores: Floats, targets: Integers, last_reported: int
) -> Trajectories:
    """Select the past forecasts' errors that sample paths are blended from (a Gaussian copula).

    `scores` are normal scores, as origins x steps x series. `targets`, origins x steps, are the
    panel's rows that they forecast, and are known up to the row `last_reported`. Keep the median
    number of known steps, and the latest origins that have that many. The result also says how many
    whole horizons those errors span. It is empty if no outcome is known.
    """
    lengths = np.count_nonzero(targets <= last_reported, axis=1)
    if not lengths.any():
        return Trajectories()
    steps = int(np.quantile(lengths[lengths > 0], 0.5, method="higher"))
    origins = np.flatnonzero(lengths >= steps)[-_MOST_TRAJECTORIES:]
    horizons = len(np.unique(targets[origins, :steps])) / targets.shape[1]
    return Trajectories(_fill_missing_scores(scores[origins, :steps]), horizons)


def _fill_missing_scores(scores: Floats) -> Floats:
    """Fill missing or zero scores, origins x steps x series, from another series or with noise.

    A score is a forecast's error on the standard normal scale. Each series borrows from one random
    series that has at least the median number of scores. Normal draws fill the rest.
    """
    scores = np.where(scores == 0, np.nan, scores)
    random = np.random.default_rng(0)
    gaps = np.isnan(scores)
    if not gaps.any():
        return scores
    counts = np.count_nonzero(~gaps, axis=(0, 1))
    donors = random.choice(np.flatnonzero(counts >= np.median(counts)), len(counts))
    scores = np.where(gaps, scores[..., donors], scores)
    scores[np.isnan(scores)] = random.standard_normal(np.count_nonzero(np.isnan(scores)))
    return scores
