"""Going through a log origin by origin, and learning from each outcome once it is reported.

What a calibration remembers of the errors reported so far: one class for each of its parts.

Errors come as steps x series, for the listed `steps`, and are NaN where there was no outcome.
Half-lives, and the pool's depth, are counted in origins.

The shape of a model's errors: how far they reach below the forecast, and how far above.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from math import gcd

import numpy as np

from previsio.evaluation.error_scales import (
    Sizes,
    has_started,
    mean_naive_errors,
    seasonal_spread,
    widest_needed,
)
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.forecast import GRID, GRID_SCORES, normal_score
from previsio.series.kinds import since_launch

_USUAL_HALF_LIFE, _LATEST_HALF_LIFE, _LATEST_WEIGHT = 60, 1, 0.3
#: An error counts as at most this many usual ones, so that one spike cannot set the scale.
_SPIKE = 6
#: A guess counts as so many errors: for one step, and for a series' steps together.
_GUESS_WEIGHT, _SERIES_GUESS_WEIGHT = 20.0, 5.0
_POOL_SCORES, _POOL_DEPTH, _ORIGINS_FOR_HALF_TRUST = 5000, 30, 50
#: A series may change for good, while a step's misses are mostly passing.
_STEP_RATE, _SERIES_RATE, _MOST_CORRECTION = 0.002, 0.008, 1.0


def conformal_quantiles(ordered: Floats, miss_rates: Floats) -> tuple[Floats, Flags]:
    """Miss rates x rows of sorted scores (NaN last): the quantile, and if the scores are too few.

    With too few, the largest score stands in, and no less than a Laplace distribution's quantile.
    """
    ordered = ordered if ordered.size else np.full((len(ordered), 1), np.nan)
    known, rates = np.count_nonzero(~np.isnan(ordered), axis=1), miss_rates[:, None]
    rank = np.maximum(np.ceil((known + 1) * (1 - rates) - 1e-9).astype(int), 1)
    quantile = ordered[np.arange(len(ordered)), np.minimum(rank, known) - 1]
    return np.where(rank > known, np.fmax(quantile, -np.log(rates)), quantile), rank > known


class Scales:
    """Each series' usual error at each step, raised while its latest errors are large.

    It starts from a guess, which counts as a few errors. A series' guesses may be off by one
    factor, and those of all series by another. A scale from an earlier origin is read with that
    common factor as it is now.
    """

    def __init__(self, steps: int, series: int) -> None:
        #: NaN until the series' first forecast, when the caller fills it in.
        self.guess = np.full((steps, series), np.nan)
        #: The errors' sum, their count and the guess's weight, each discounted by age.
        self._sum, self._count = np.zeros((2, steps, series))
        self._guess_weight = np.full((steps, series), _GUESS_WEIGHT)
        self._ratio_sum = self._ratio_count = _GUESS_WEIGHT
        #: The latest errors as a multiple of the usual ones.
        self._latest, self._series_factor = np.ones((2, series))

    def parts(self) -> Floats:
        """The current scale, as its part from the guess and its part from errors."""
        return np.asarray(
            self._usual_parts() * (1 - _LATEST_WEIGHT + _LATEST_WEIGHT * self._latest)
        )

    def whole(self, parts: Floats) -> Floats:
        return np.asarray(parts[0] * self._ratio_sum / self._ratio_count + parts[1])

    def learn_common_factor(self, steps: Integers, errors: Floats) -> None:
        ratios = np.minimum(windows.divided(errors, self.guess[steps]), _SPIKE)
        self._ratio_sum += float(np.nansum(ratios))
        self._ratio_count += np.count_nonzero(~np.isnan(ratios))

    def learn(self, steps: Integers, errors: Floats) -> None:
        usual, seen = self.whole(self._usual_parts(steps)), ~np.isnan(errors)
        ratios = np.minimum(windows.divided(errors, usual), _SPIKE)
        self._follow_latest(steps, ratios)
        capped = np.where(usual > 0, ratios * usual, errors)
        kept = np.where(seen, 0.5 ** (1 / _USUAL_HALF_LIFE), 1)
        self._sum[steps] = kept * self._sum[steps] + np.nan_to_num(capped)
        self._count[steps] = kept * self._count[steps] + seen
        self._guess_weight[steps] *= kept
        expected = self.guess * (self._ratio_sum / self._ratio_count)
        ratios = np.divide(self._sum, expected, out=np.zeros(expected.shape), where=expected > 0)
        self._series_factor = (ratios.mean(axis=0) + _SERIES_GUESS_WEIGHT) / (
            self._count.mean(axis=0) + _SERIES_GUESS_WEIGHT
        )

    def _usual_parts(self, steps: Integers | slice = slice(None)) -> Floats:
        weight, count = self._guess_weight[steps], self._count[steps]
        guessed = weight * self._series_factor * self.guess[steps]
        return np.stack([guessed, self._sum[steps]]) / (weight + count)

    def _follow_latest(self, steps: Integers, ratios: Floats) -> None:
        # The first steps speak of the present; the later ones of forecasts made long ago.
        weights = np.where(np.isnan(ratios), 0, 1 / (1 + steps[:, None]))
        latest = windows.divided(np.nansum(ratios * weights, axis=0), weights.sum(axis=0))
        rate = 1 - 0.5 ** (1 / _LATEST_HALF_LIFE)
        self._latest += rate * np.nan_to_num(latest - self._latest)


class ScorePool:
    """For each step, all series' latest signed errors in units of their scales."""

    def __init__(self, origins: int, steps: int, series: int) -> None:
        self._depth = min(origins, max(_POOL_SCORES // series, _POOL_DEPTH))
        self._scores = np.full((steps, self._depth, series), np.nan, np.float32)
        self._added, self._series = np.zeros(steps, int), series

    def add(self, steps: Integers, scores: Floats) -> None:
        """Each step's scores take the place of its oldest."""
        has_scores = ~np.isnan(scores).all(axis=1)
        steps = steps[has_scores]
        self._scores[steps, self._added[steps] % self._depth] = scores[has_scores]
        self._added[steps] += 1

    def sample(self, steps: int | None = None) -> Floats:
        """Some thousands of the scores of all steps, or of the first so many."""
        scores = self._scores[:steps, : self._added.max()].ravel()
        # A stride that is prime to the number of series reads them all.
        stride = next(
            n for n in itertools.count(len(scores) // _POOL_SCORES + 1) if gcd(n, self._series) == 1
        )
        return scores[::stride][~np.isnan(scores[::stride])].astype(float)

    def quantiles(self, miss_rates: Floats) -> tuple[Floats, Flags]:
        """Levels x steps: the absolute scores' quantiles, and where they are too few for one."""
        by_step = np.abs(self._scores[:, : self._added.max()]).reshape(len(self._scores), -1)
        by_step.sort(axis=1)
        own, too_few = conformal_quantiles(by_step, miss_rates)

        # A step's own quantile is noisy after few origins, so it leans on all the steps'.
        shared, _ = conformal_quantiles(np.sort(np.abs(self.sample()))[None], miss_rates)
        counts = np.minimum(self._added, self._depth)
        trust = counts / (counts + _ORIGINS_FOR_HALF_TRUST)
        blended = trust * own + (1 - trust) * shared
        return np.where(too_few, np.maximum(own, shared), blended), too_few


class Corrections:
    """Factors by step and by series, which grow on a miss and shrink on a hit."""

    def __init__(self, miss_rates: Floats, steps: int, series: int) -> None:
        self._miss_rates = miss_rates[:, None, None]
        self._log_by_step = np.zeros((len(miss_rates), steps))
        self._log_by_series = np.zeros((len(miss_rates), series))

    def current(self) -> Floats:
        """Levels x steps x series."""
        return np.exp(self._log_by_step[:, :, None] + self._log_by_series[:, None])

    def learn(self, steps: Integers, missed: Flags, scored: Flags) -> None:
        """`missed` has a first axis of levels. At the promised miss rate, the moves cancel."""
        moves = (missed - self._miss_rates) / np.sqrt(self._miss_rates)
        moves = np.where(scored, moves, np.nan)
        self._log_by_step[:, steps] += _STEP_RATE * _mean_move(moves, axis=2)
        self._log_by_series += _SERIES_RATE * _mean_move(moves, axis=1)
        for logs in (self._log_by_step, self._log_by_series):
            np.clip(logs, -_MOST_CORRECTION, _MOST_CORRECTION, out=logs)


def _mean_move(moves: Floats, axis: int) -> Floats:
    return np.nan_to_num(windows.mean(np.moveaxis(moves, axis, 0)))


#: With so many scores, their skew gets half of its weight.
_SCORES_FOR_HALF_TRUST = 15
#: In usual errors. In real data, a median that is this near to the forecast comes and goes.
_PASSING_SHIFT = 0.15
#: Of each percentage of the grid, the level of the interval that it bounds.
_LEVELS = np.abs(2 * GRID - 100)
#: Few errors are seen beyond the 95% interval, so its tails are at least a normal distribution's.
#: They are at most about a t distribution's with three degrees, or one series' fault would set all.
_TAIL = np.flatnonzero(GRID == 2.5)[0]


def signed_quantiles(scores: Floats) -> tuple[Floats, Floats]:
    """The quantiles of `scores` on the grid, and those that they would have with no skew."""
    reach = conformal_quantiles(np.sort(np.abs(scores))[None], 1 - _LEVELS / 100)[0][:, 0]
    # Where most forecasts were exact, the scores have no shape to go by.
    if not reach[GRID == 90] > 0:
        return GRID_SCORES, GRID_SCORES
    symmetric = np.sign(GRID_SCORES) * reach
    quantiles = symmetric.copy()
    if len(scores):
        trust = len(scores) / (len(scores) + _SCORES_FOR_HALF_TRUST)
        quantiles += trust * (_skewed(np.sort(scores)) - symmetric)
    if shift := quantiles[GRID == 50].item():
        doubted = shift * (_PASSING_SHIFT / max(abs(shift), _PASSING_SHIFT)) ** 4
        quantiles -= doubted * np.maximum(1 - _LEVELS / 80, 0)
    beyond = GRID_SCORES[:_TAIL] / GRID_SCORES[_TAIL]
    for side in (quantiles, quantiles[::-1]):
        side[:_TAIL] = np.clip(
            side[:_TAIL], *np.sort(side[_TAIL] * np.stack([beyond, beyond**3]), 0)
        )
    return np.maximum.accumulate(quantiles), symmetric


def _skewed(ordered: Floats) -> Floats:
    """A bias seldom lasts, and may turn, so it widens both sides alike."""
    # Skew leaves zero between the median and the mean. What lies beyond those is bias.
    bias = sorted([0, ordered[len(ordered) // 2], ordered.mean()])[1]
    either_way = np.sort(np.concatenate([ordered, ordered - 2 * bias]))
    # A new score falls beyond the extreme of n others once in n + 1 times.
    shares = 0.5 + (GRID / 100 - 0.5) * (1 + 1 / len(ordered))
    return either_way[np.clip((shares * len(either_way)).astype(int), 0, len(either_way) - 1)]


#: The two intervals whose coverage is followed. The other quantiles move with them.
_MISS_RATES = np.array([0.2, 0.05])
#: The places in the grid of their lower bounds, and of their upper ones.
_BOUNDS = np.searchsorted(GRID, [[10, 2.5], [90, 97.5]])
#: An interval that is this many first guesses wide is checked against the long history.
_SUSPECT, _MOST_PAST_ERRORS = 4, 1000
_YOUNG_CYCLES = 14


@dataclass(frozen=True)
class Spread:
    """How far the outcomes lie from the forecasts, as each origin could tell."""

    #: Origins x the grid: the quantiles of the signed scores.
    shapes: Floats
    #: What a score of 1 is in the data's unit, for each of `_BOUNDS` x origins x steps x series.
    units: Floats
    #: Origins x steps x series: each error, over the scale that its series had at its origin.
    scores: Floats
    #: Origins x steps: where the scores were too few for the wider interval.
    few_scores: Flags

    def reach(self, percent: float, origins: slice) -> Floats:
        """Origins x steps x series: from each forecast to its quantile."""
        score = normal_score(percent)
        shape = np.array([np.interp(score, GRID_SCORES, own) for own in self.shapes[origins]])
        outer = np.interp(abs(score), GRID_SCORES[_BOUNDS[1]], [0, 1])
        narrow, wide = self.units[int(score > 0), :, origins]
        units = (1 - outer) * narrow + outer * wide
        return shape[:, None, None] * units


def replayed(log: ForecastLog) -> Spread:
    count, horizon, series = shape = log.forecasts.shape
    scales, pool = Scales(horizon, series), ScorePool(count, horizon, series)
    corrections, sizes = Corrections(_MISS_RATES, horizon, series), Sizes(log)
    of_errors, young = sizes.of_forecasts * seasonal_spread(log, sizes), _is_young(log)
    errors = windows.divided(log.actuals - log.forecasts, of_errors)
    errors[np.broadcast_to(young[:, None], shape)] = np.nan
    # A zero that was foreseen, such as a solar panel's night, says nothing about the other times.
    is_telling = (errors != 0) | (log.forecasts != 0)
    scale_parts, units = np.empty((2, *shape)), np.empty((*_BOUNDS.shape, *shape))
    shapes, scores = np.empty((count, len(GRID))), np.full(shape, np.nan)
    few_scores, outcomes = np.empty((count, horizon), bool), _Outcomes(log.positions, horizon)

    for now, end in enumerate(log.last_reported + 1):
        for then, steps in outcomes.reported_before(end):
            error = errors[then, steps]
            telling = np.where(is_telling[then, steps], error, np.nan)
            scales.learn_common_factor(steps, np.abs(telling))
            own = windows.divided(telling, scales.whole(scale_parts[:, then, steps]))
            scores[then, steps] = own
            pool.add(steps, own)
            low, high = shapes[then].T[_BOUNDS, :, None] * units[:, :, then, steps]
            missed = (error < np.minimum(low, 0)) | (error > np.maximum(high, 0))
            corrections.learn(steps, missed, ~np.isnan(own))
            scales.learn(steps, np.abs(telling))

        # A guess is made again while there is little to base it on.
        is_new = (young[now] | ~(scales.guess[0] > 0)) & ~np.isnan(log.forecasts[now, 0])
        if is_new.any():
            scales.guess[:, is_new] = _first_guess(log, sizes, end, is_new)

        # Each outcome once, from its nearest origin: later steps show more of a bias than of skew.
        shapes[now], symmetric = signed_quantiles(pool.sample(outcomes.spacing(now)))
        by_step, too_few = pool.quantiles(_MISS_RATES)
        scale_parts[:, now], few_scores[now] = scales.parts(), too_few.any(axis=0)
        widths = by_step[..., None] * scales.whole(scale_parts[:, now]) * corrections.current()
        leans = np.maximum(shapes[now, _BOUNDS] / symmetric[_BOUNDS], 1e-9)[..., None]
        longest, limits = widths[-1] * leans[:, -1].max(), np.full((2, series), np.inf)
        if (wide := (longest > _SUSPECT * sizes.kept[now] * scales.guess).any(axis=0)).any():
            past = np.abs(errors[:now, :, wide][log.targets[:now] < end])
            limits[:, wide] = sizes.kept[now, wide] * _limit(log, sizes, end, wide, past)
        for side, lean in enumerate(leans):
            ordered = _in_order(np.minimum(widths, (limits / lean)[:, None]), too_few)
            units[side, :, now] = ordered / symmetric[_BOUNDS[1], None, None]
    units *= of_errors
    few_scores &= (log.forecasts != 0).any(axis=2)
    return Spread(shapes, units, scores, few_scores)


def _first_guess(log: ForecastLog, sizes: Sizes, end: int, series: Flags) -> Floats:
    """Steps x series: the errors of repeating the past, as shares of the size."""
    reach = range(log.delay, log.delay + log.horizon)
    naive = mean_naive_errors(since_launch(log.panel.y[:end, series]), log.panel.frequency, reach)
    return np.nan_to_num(windows.divided(naive, sizes.usual[end - 1, series]))


def _limit(log: ForecastLog, sizes: Sizes, end: int, series: Flags, errors: Floats) -> Floats:
    return widest_needed(
        log.panel.y[:end, series],
        log.panel.times[:end],
        sizes.of_values[:end, series],
        errors[:: len(errors) // _MOST_PAST_ERRORS + 1],
        log.panel.frequency,
        log.delay + log.horizon,
        _MISS_RATES,
    )


def _is_young(log: ForecastLog) -> Flags:
    """Origins x series: newcomers whose season is not yet known. Their errors will not last."""
    y, frequency = log.panel.y, log.panel.frequency
    youth = min(2 * frequency.season, _YOUNG_CYCLES * frequency.cycle)
    age = has_started(y).cumsum(axis=0)[log.last_reported]
    return np.asarray((age <= youth) & (age <= log.last_reported[:, None] - youth))


class _Outcomes:
    """Hands out each forecast once, when its outcome has been reported."""

    def __init__(self, origins: Integers, horizon: int) -> None:
        self._origins, self._steps = origins, np.arange(horizon)
        #: For each step, the number of the first origin whose outcome is still to come.
        self._waiting = np.zeros(horizon, int)

    def spacing(self, number: int) -> int:
        """The usual steps between the origins before that one."""
        return (
            int(self._origins[number - 1] - self._origins[0]) // (number - 1) if number > 1 else 1
        )

    def reported_before(self, end: int) -> Iterator[tuple[Integers, Integers]]:
        """Batches of origin numbers and their steps, oldest first, with no step twice in one."""
        while len(steps := np.flatnonzero(self._origins[self._waiting] + self._steps < end)):
            yield self._waiting[steps], steps
            self._waiting[steps] += 1


def _in_order(widths: Floats, too_few: Flags) -> Floats:
    """Half-widths, as levels x steps x series, that grow with the level."""
    # Where errors are too few to say, a step is taken to be no easier than those before.
    widths = np.where(too_few[..., None], np.fmax.accumulate(widths, axis=1), widths)
    # The levels' corrections move apart by chance, and must not close the gap between them.
    spacing = (-np.log(_MISS_RATES))[:, None, None] ** 0.25
    return np.asarray(np.maximum.accumulate(widths / spacing, axis=0) * spacing)
