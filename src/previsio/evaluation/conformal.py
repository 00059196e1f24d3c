"""Adaptive conformal inference: a log is replayed, and each outcome teaches once it is reported.

A *score* is a signed error over its scale. `Scales`, `ScorePool` and `Corrections` each remember
one part of a calibration. Their errors come as steps x series, for the listed `steps`, and are NaN
where there was no outcome. Half-lives, and the pool's depth, are counted in origins.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from math import gcd

import numpy as np

from previsio.evaluation.error_scales import (
    Sizes,
    compute_width_limits,
    estimate_naive_errors,
    estimate_seasonal_factors,
    has_started,
)
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.forecast import GRID_SCORES, QUANTILE_GRID, to_normal_score
from previsio.series.kinds import mask_before_launch

#: An error's weight in the usual error halves over so many origins.
_USUAL_HALF_LIFE = 60
#: Its weight among the latest errors halves at once, to follow a rough spell.
_LATEST_HALF_LIFE = 1
#: How far the scale follows the latest errors rather than the usual ones.
_LATEST_WEIGHT = 0.3
#: An error counts as at most this many usual ones, so that one spike cannot set the scale.
_MOST_ERROR_RATIO = 6
#: The first guess of a scale counts as so many errors at its step.
_GUESS_WEIGHT = 20.0
#: It counts as so many when the factor on all of a series' guesses is judged.
_SERIES_GUESS_WEIGHT = 5.0
#: About so many scores are kept for each step: enough for a 95% quantile, and quick to sort.
_POOL_SCORES = 5000
#: The pool spans at least so many origins, since series share the luck of one origin.
_POOL_DEPTH = 30
#: A step that has been tried from so many origins can lean on the other steps' scores.
_ENOUGH_TRIES = 30
#: After so many origins, a step's own quantile counts as much as that of all steps.
_ORIGINS_FOR_HALF_TRUST = 50
#: The learning rate of a series' correction.
_CORRECTION_RATE = 0.008
#: The limit on a correction's logarithm, so that a run of misses cannot blow up the width.
_MOST_CORRECTION = 1.0
#: With so many scores, their skew gets half of its weight.
_SCORES_FOR_HALF_TRUST = 15
#: In usual errors. In real data, a median that is this near to the forecast comes and goes.
_PASSING_SHIFT = 0.15
#: Forecasts that aim at the median need a larger shift: by so much, over the root of the series.
_LUCKY_SHIFT = 0.8
#: Of each percentage of the grid, the level of the interval that it bounds.
_LEVELS = np.abs(2 * QUANTILE_GRID - 100)
#: Few errors are seen beyond the 95% interval, so its tails are at least a normal distribution's.
#: They are at most about a t distribution's with three degrees, or one series' fault would set all.
_TAIL = np.flatnonzero(QUANTILE_GRID == 2.5)[0]
#: The two intervals whose coverage is followed. The other quantiles move with them.
_MISS_RATES = np.array([0.2, 0.05])
#: Their bounds' indices in `QUANTILE_GRID`, as (lower, upper) x (80%, 95%).
_BOUNDS = np.searchsorted(QUANTILE_GRID, [[10, 2.5], [90, 97.5]])
#: An interval that is this many first guesses wide is checked against the long history.
_SUSPECT_WIDTH = 4
#: That check reads about so many of the model's errors, to keep it quick.
_MOST_PAST_ERRORS = 1000
#: A newcomer's errors are ignored for up to so many days, or coarser steps: two weeks' season.
_YOUNG_CYCLES = 14


@dataclass(frozen=True)
class ErrorSpread:
    """The distribution of outcomes around a log's forecasts, as each origin could tell."""

    #: Origins x the grid: the quantiles of the signed scores.
    shapes: Floats
    #: A score of 1 in the data's unit, as (lower, upper) x (80%, 95%) x origins x steps x series.
    units: Floats
    #: Origins x steps x series: each error, over the scale that its series had at its origin.
    scores: Floats
    #: Origins x steps: where the scores were too few for the wider interval.
    few_scores: Flags

    def measure_distance(self, percent: float, origins: slice) -> Floats:
        """Return each forecast's quantile at `percent` less the forecast, in the data's unit.

        The result is origins x steps x series, for the slice `origins`. It is that quantile of the
        standardised errors (`self.shapes`) times their scale (`self.units`), which is interpolated
        between the scales of the 80% and the 95% interval on that side.
        """
        score = to_normal_score(percent)
        shape = np.array(
            [np.interp(score, GRID_SCORES, quantiles) for quantiles in self.shapes[origins]]
        )
        wide_share = np.interp(abs(score), GRID_SCORES[_BOUNDS[1]], [0, 1])
        narrow, wide = self.units[int(score > 0), :, origins]
        units = (1 - wide_share) * narrow + wide_share * wide
        return shape[:, None, None] * units


def calibrate_intervals(log: ForecastLog) -> ErrorSpread:
    """Estimate the errors' distribution at each origin of a log, by adaptive conformal inference.

    At each origin, the outcomes reported since the last one update three things. A *scale* is a
    series' recent mean absolute error at a step. A *score* is a signed error over its scale, and is
    pooled over the series. A *correction* is a factor that grows on a miss and shrinks on a hit. A
    half-width is scale x the scores' quantile x correction, skewed as the scores are, and limited
    by what the series' long history makes plausible. The result has each origin's quantiles of the
    scores, and the factors that turn them into the data's unit.
    """
    origin_count, horizon, series = shape = log.forecasts.shape
    scales = Scales(horizon, series)
    pool = ScorePool(origin_count, horizon, series)
    corrections = Corrections(_MISS_RATES, series)
    sizes = Sizes(log)
    error_sizes = sizes.of_forecasts * estimate_seasonal_factors(log, sizes)
    young = _is_young(log)
    errors = windows.divide_or_nan(log.actuals - log.forecasts, error_sizes)
    errors[np.broadcast_to(young[:, None], shape)] = np.nan
    # A zero that was foreseen, such as a solar panel's night, says nothing about the other times.
    is_informative = (errors != 0) | (log.forecasts != 0)
    scale_parts = np.empty((2, *shape))
    units = np.empty((*_BOUNDS.shape, *shape))
    shapes = np.empty((origin_count, len(QUANTILE_GRID)))
    scores = np.full(shape, np.nan)
    few_scores = np.empty((origin_count, horizon), bool)
    # The least bias of the median that is believed. Forecasts that aim at it need a larger one.
    passing_shift = _PASSING_SHIFT + (log.skews is not None) * _LUCKY_SHIFT / np.sqrt(series)
    outcomes = _OutcomeQueue(log.origin_rows, horizon)

    for now, end in enumerate(log.last_reported_rows + 1):
        for issued, steps in outcomes.pop_reported(end):
            error = errors[issued, steps]
            informative = np.where(is_informative[issued, steps], error, np.nan)
            scales.learn_common_factor(steps, np.abs(informative))
            new_scores = windows.divide_or_nan(
                informative, scales.combine_parts(scale_parts[:, issued, steps])
            )
            scores[issued, steps] = new_scores
            pool.add(steps, new_scores)
            # The bounds that these forecasts were given, as levels x steps x series.
            low, high = shapes[issued].T[_BOUNDS, :, None] * units[:, :, issued, steps]
            missed = (error < np.minimum(low, 0)) | (error > np.maximum(high, 0))
            corrections.learn(missed, ~np.isnan(new_scores))
            scales.learn(steps, np.abs(informative))

        # A guess is made again while there is little to base it on.
        is_new = (young[now] | ~(scales.guess[0] > 0)) & ~np.isnan(log.forecasts[now, 0])
        if is_new.any():
            scales.guess[:, is_new] = _guess_scales(log, sizes, end, is_new)

        # Each outcome once, from its nearest origin: later steps show more of a bias than of skew.
        shapes[now], symmetric = estimate_signed_quantiles(
            pool.sample(outcomes.measure_spacing(now)), passing_shift
        )
        by_step, too_few = pool.compute_quantiles(_MISS_RATES)
        scale_parts[:, now] = scales.get_parts()
        few_scores[now] = too_few.any(axis=0)
        widths = (
            by_step[..., None]
            * scales.combine_parts(scale_parts[:, now])
            * corrections.compute_factors()
        )
        # Each bound over its symmetric one, as (lower, upper) x levels x 1.
        skew_factors = np.maximum(shapes[now, _BOUNDS] / symmetric[_BOUNDS], 1e-9)[..., None]
        longest = widths[-1] * skew_factors[:, -1].max()
        limits = np.full((2, series), np.inf)
        suspect_widths = _SUSPECT_WIDTH * sizes.settled_share[now] * scales.guess
        # Only intervals far wider than a naive forecast's errors are checked against the history.
        is_suspect = (longest > suspect_widths).any(axis=0)
        if is_suspect.any():
            past_errors = np.abs(errors[:now, :, is_suspect][log.target_rows[:now] < end])
            limits[:, is_suspect] = sizes.settled_share[now, is_suspect] * _find_width_limits(
                log, sizes, end, is_suspect, past_errors
            )
        for side, skew_factor in enumerate(skew_factors):
            ordered = _make_widths_monotone(
                np.minimum(widths, (limits / skew_factor)[:, None]), too_few
            )
            units[side, :, now] = ordered / symmetric[_BOUNDS[1], None, None]
    units *= error_sizes
    few_scores &= (log.forecasts != 0).any(axis=2)
    return ErrorSpread(shapes, units, scores, few_scores)


def _guess_scales(log: ForecastLog, sizes: Sizes, end: int, series: Flags) -> Floats:
    """Return a first guess of the model's relative errors: a naive forecast's, before row `end`.

    The intervals start from it, until the model has errors of its own. The result is steps x the
    flagged `series`: the mean absolute error, over the series' mean absolute value in
    `sizes.usual`. It is 0 where that is unknown.
    """
    leads = range(log.delay, log.delay + log.horizon)
    naive = estimate_naive_errors(
        mask_before_launch(log.panel.y[:end, series]), log.panel.frequency, leads
    )
    return np.nan_to_num(windows.divide_or_nan(naive, sizes.usual[end - 1, series]))


def _find_width_limits(
    log: ForecastLog, sizes: Sizes, end: int, series: Flags, errors: Floats
) -> Floats:
    """Return the largest plausible half-widths of the 80% and the 95% interval, as 2 x series.

    They are for the series of the log that `series` flags, from the rows before `end`. `errors`
    holds the model's past absolute errors, as errors x those series, and is thinned if long. Errors
    and half-widths are relative: divided by the magnitudes in `sizes`.
    """
    return compute_width_limits(
        log.panel.y[:end, series],
        log.panel.times[:end],
        sizes.of_values[:end, series],
        errors[:: len(errors) // _MOST_PAST_ERRORS + 1],
        log.panel.frequency,
        log.delay + log.horizon,
        _MISS_RATES,
    )


def _is_young(log: ForecastLog) -> Flags:
    """Flag, as origins x series, the newcomers whose seasonal pattern is not yet known.

    A newcomer began at most two seasons ago, and at least that long after the panel did. That span
    is capped at `_YOUNG_CYCLES` days, or steps if those are longer. Its errors will not last, so
    the intervals do not learn from them.
    """
    y = log.panel.y
    frequency = log.panel.frequency
    youth = min(2 * frequency.season, _YOUNG_CYCLES * frequency.cycle)
    age = has_started(y).cumsum(axis=0)[log.last_reported_rows]
    return np.asarray((age <= youth) & (age <= log.last_reported_rows[:, None] - youth))


class _OutcomeQueue:
    """A queue that hands out each (origin, step) once, when its outcome has been reported."""

    def __init__(self, origins: Integers, horizon: int) -> None:
        """Queue the forecasts of `horizon` steps from each origin, to wait for their outcomes.

        `origins` are ascending row numbers of the panel: each forecast's first time.
        """
        self._origins = origins
        self._steps = np.arange(horizon)
        #: For each step, the number of the first origin whose outcome is still to come.
        self._waiting = np.zeros(horizon, int)

    def measure_spacing(self, number: int) -> int:
        """Return the mean steps between the origins before origin `number`; at first 1."""
        return (
            int(self._origins[number - 1] - self._origins[0]) // (number - 1) if number > 1 else 1
        )

    def pop_reported(self, end: int) -> Iterator[tuple[Integers, Integers]]:
        """Yield the forecasts not yet handed out whose targets lie before the row `end`.

        Each batch is origin numbers and their steps, oldest first, with no step twice. `end` is a
        row number of the panel: the first whose value has not been reported.
        """
        while len(steps := np.flatnonzero(self._origins[self._waiting] + self._steps < end)):
            yield self._waiting[steps], steps
            self._waiting[steps] += 1


def _make_widths_monotone(widths: Floats, too_few: Flags) -> Floats:
    """Raise half-widths so that the 95% interval is clearly wider than the 80% one.

    `widths` and the result are those 2 levels x steps x series. Where past errors are `too_few`
    (levels x steps), a half-width is also raised to the largest of the earlier steps'.
    """
    # Where errors are too few to say, a step is taken to be no easier than those before.
    widths = np.where(too_few[..., None], np.fmax.accumulate(widths, axis=1), widths)
    # The levels' corrections move apart by chance, and must not close the gap between them.
    # So the wider is at least 1.17 times the other: the fourth root of a Laplace's ratio.
    least_proportions = (-np.log(_MISS_RATES))[:, None, None] ** 0.25
    return np.asarray(np.maximum.accumulate(widths / least_proportions, axis=0) * least_proportions)


def compute_conformal_quantiles(sorted_scores: Floats, miss_rates: Floats) -> tuple[Floats, Flags]:
    """Return the split-conformal quantile of each row of scores, and where they are too few.

    `sorted_scores` is rows x scores, ascending with NaN last. Both results are miss rates x rows.
    The quantile has the rank ceil((n + 1)(1 - miss rate)). If that passes n, the largest score
    stands in, and no less than a Laplace distribution's quantile.
    """
    sorted_scores = (
        sorted_scores if sorted_scores.size else np.full((len(sorted_scores), 1), np.nan)
    )
    counts = np.count_nonzero(~np.isnan(sorted_scores), axis=1)
    rates = miss_rates[:, None]
    rank = np.maximum(np.ceil((counts + 1) * (1 - rates) - 1e-9).astype(int), 1)
    quantile = sorted_scores[np.arange(len(sorted_scores)), np.minimum(rank, counts) - 1]
    return np.where(rank > counts, np.fmax(quantile, -np.log(rates)), quantile), rank > counts


class Scales:
    """Each series' usual error at each step, raised while its latest errors are large.

    It starts from a guess, which counts as a few errors. A series' guesses may be off by one
    factor, and those of all series by another. A scale from an earlier origin is read with that
    common factor as it is now.
    """

    def __init__(self, steps: int, series: int) -> None:
        """Start a running estimate of the mean absolute error, as `steps` x `series`.

        The caller must fill in `guess`, the first estimate, which counts as a few errors.
        """
        #: NaN until the series' first forecast, when the caller fills it in.
        self.guess = np.full((steps, series), np.nan)
        #: The errors' sum, their count and the guess's weight, each discounted by age.
        self._sum, self._count = np.zeros((2, steps, series))
        self._guess_weight = np.full((steps, series), _GUESS_WEIGHT)
        self._ratio_sum = self._ratio_count = _GUESS_WEIGHT
        #: The latest errors as a multiple of the usual ones.
        self._latest, self._guess_factor = np.ones((2, series))

    def get_parts(self) -> Floats:
        """Return the expected absolute error as two terms: 2 x steps x series.

        It is a weighted mean of a first guess (term 0) and of the errors seen (term 1), times a
        factor that follows the latest errors. They are kept apart so that `combine_parts` can later
        correct the guess, by how far all guesses have proved off by then.
        """
        return np.asarray(
            self._compute_usual_parts() * (1 - _LATEST_WEIGHT + _LATEST_WEIGHT * self._latest)
        )

    def combine_parts(self, parts: Floats) -> Floats:
        """Return the expected absolute error, steps x series, as a share of each series' size.

        It adds two terms: `parts[0]` from a first guess, and `parts[1]` from the errors seen. The
        guess is first multiplied by the mean ratio so far of all series' errors to their guesses.
        """
        return np.asarray(parts[0] * self._ratio_sum / self._ratio_count + parts[1])

    def learn_common_factor(self, steps: Integers, errors: Floats) -> None:
        """Update the factor by which all series' guesses are off, from absolute `errors`.

        `errors` is `steps` x series, and NaN where there was no outcome. The factor is the running
        mean of error over guess, with each ratio capped.
        """
        ratios = np.minimum(windows.divide_or_nan(errors, self.guess[steps]), _MOST_ERROR_RATIO)
        self._ratio_sum += float(np.nansum(ratios))
        self._ratio_count += np.count_nonzero(~np.isnan(ratios))

    def learn(self, steps: Integers, errors: Floats) -> None:
        """Update the exponentially weighted mean absolute error at `steps`, capping spikes.

        `steps` are steps of the horizon, from 0. `errors` is those x series: absolute, and NaN
        where there was no outcome. Two ratios of each series are updated too: of its latest errors
        to its usual ones, and of its errors to `self.guess`, the first guess of them.
        """
        usual = self.combine_parts(self._compute_usual_parts(steps))
        seen = ~np.isnan(errors)
        ratios = np.minimum(windows.divide_or_nan(errors, usual), _MOST_ERROR_RATIO)
        self._follow_latest(steps, ratios)
        capped = np.where(usual > 0, ratios * usual, errors)
        decay = np.where(seen, 0.5 ** (1 / _USUAL_HALF_LIFE), 1)
        self._sum[steps] = decay * self._sum[steps] + np.nan_to_num(capped)
        self._count[steps] = decay * self._count[steps] + seen
        self._guess_weight[steps] *= decay
        # The factor by which each series' guesses are off, beyond that of all series, shrunk toward
        # 1.
        expected = self.guess * (self._ratio_sum / self._ratio_count)
        ratios = np.divide(self._sum, expected, out=np.zeros(expected.shape), where=expected > 0)
        self._guess_factor = (ratios.mean(axis=0) + _SERIES_GUESS_WEIGHT) / (
            self._count.mean(axis=0) + _SERIES_GUESS_WEIGHT
        )

    def _compute_usual_parts(self, steps: Integers | slice = slice(None)) -> Floats:
        """Return the long-run mean absolute error at `steps`, as 2 parts x steps x series.

        That error is a weighted mean of the first guess and the errors seen. Part 0 is the guess's
        term, before the common factor, and part 1 the errors'. `combine_parts` adds them.
        """
        weight = self._guess_weight[steps]
        count = self._count[steps]
        guessed = weight * self._guess_factor * self.guess[steps]
        return np.stack([guessed, self._sum[steps]]) / (weight + count)

    def _follow_latest(self, steps: Integers, ratios: Floats) -> None:
        """Update each series' fast-moving mean of `ratios`: its errors over its usual ones.

        `ratios` is `steps` x series, and NaN where there was no outcome. Steps count from 0. A
        usual error is the long-run mean absolute error of that series at that step.
        """
        # The first steps speak of the present; the later ones of forecasts made long ago.
        weights = np.where(np.isnan(ratios), 0, 1 / (1 + steps[:, None]))
        latest = windows.divide_or_nan(np.nansum(ratios * weights, axis=0), weights.sum(axis=0))
        rate = 1 - 0.5 ** (1 / _LATEST_HALF_LIFE)
        self._latest += rate * np.nan_to_num(latest - self._latest)


class ScorePool:
    """A ring buffer for each step, of all series' latest signed errors over their scales."""

    def __init__(self, origins: int, steps: int, series: int) -> None:
        """Allocate an empty ring buffer of standardised errors: `steps` x depth x `series`.

        The arguments are counts. The depth is how many of the latest `origins` are kept.
        """
        self._depth = min(origins, max(_POOL_SCORES // series, _POOL_DEPTH))
        self._scores = np.full((steps, self._depth, series), np.nan, np.float32)
        # By step: how many origins were stored, and how many came, counting those with only NaN.
        self._added, self._tried = np.zeros((2, steps), int)
        self._series = series

    def add(self, steps: Integers, scores: Floats) -> None:
        """Store standardised errors in a ring buffer, each step's in the place of its oldest.

        `scores` is `steps` x series, and `steps` are steps of the horizon, from 0. A step whose
        scores are all NaN counts as tried, but is not stored.
        """
        self._tried[steps] += 1
        has_scores = ~np.isnan(scores).all(axis=1)
        steps = steps[has_scores]
        self._scores[steps, self._added[steps] % self._depth] = scores[has_scores]
        self._added[steps] += 1

    def sample(self, steps: int | None = None) -> Floats:
        """Return an even sample of the stored scores, which are signed errors over their scales.

        It is a flat array of at most `_POOL_SCORES`, without NaN. They come from the first `steps`
        steps of the horizon, or from all if it is None.
        """
        scores = self._scores[:steps, : self._added.max()].ravel()
        # A stride that is prime to the number of series reads them all.
        stride = next(
            candidate
            for candidate in itertools.count(len(scores) // _POOL_SCORES + 1)
            if gcd(candidate, self._series) == 1
        )
        return scores[::stride][~np.isnan(scores[::stride])].astype(float)

    def compute_quantiles(self, miss_rates: Floats) -> tuple[Floats, Flags]:
        """Return conformal half-widths in multiples of the errors' scale, and where errors are few.

        Both are levels x steps. `miss_rates` has one for each level, such as 0.05 for 95%. A
        half-width is a quantile of the stored absolute errors over their scales. Each step's is
        shrunk toward that of all steps.
        """
        by_step = np.abs(self._scores[:, : self._added.max()]).reshape(len(self._scores), -1)
        by_step.sort(axis=1)
        step_quantiles, too_few = compute_conformal_quantiles(by_step, miss_rates)

        # A step's own quantile is noisy after few origins, so it leans on all the steps'.
        all_steps = np.sort(np.abs(self.sample()))[None]
        shared, too_few_in_all = compute_conformal_quantiles(all_steps, miss_rates)
        # A step that mostly fell on closed hours has few scores, and is no harder for that.
        too_few &= too_few_in_all | (self._tried < _ENOUGH_TRIES)
        counts = np.minimum(self._added, self._depth)
        trust = counts / (counts + _ORIGINS_FOR_HALF_TRUST)
        blended = trust * step_quantiles + (1 - trust) * shared
        return np.where(too_few, np.maximum(step_quantiles, shared), blended), too_few


class Corrections:
    """Factors on each series' widths, which grow on a miss and shrink on a hit."""

    def __init__(self, miss_rates: Floats, series: int) -> None:
        """Start every factor at 1. `miss_rates` has each level's target, such as 0.05 for 95%."""
        self._miss_rates = miss_rates[:, None, None]
        self._logs = np.zeros((len(miss_rates), series))

    def compute_factors(self) -> Floats:
        """Return the current factors on the half-widths, as levels x 1 x series."""
        return np.exp(self._logs[:, None])

    def learn(self, missed: Flags, scored: Flags) -> None:
        """Take a step of adaptive conformal inference on the logarithms of the intervals' widths.

        A miss widens a series' interval and a hit narrows it, so that at the promised miss rate the
        moves cancel. `missed`, levels x steps x series, flags the outcomes outside their interval.
        `scored`, steps x series, flags those that count.
        """
        moves = (missed - self._miss_rates) / np.sqrt(self._miss_rates) * scored
        self._logs += _CORRECTION_RATE * moves.sum(axis=1) / np.maximum(scored.sum(axis=0), 1)
        np.clip(self._logs, -_MOST_CORRECTION, _MOST_CORRECTION, out=self._logs)


def estimate_signed_quantiles(
    scores: Floats, passing_shift: float = _PASSING_SHIFT
) -> tuple[Floats, Floats]:
    """Return the quantiles of signed `scores` at `QUANTILE_GRID`: with their skew, and symmetric.

    `scores` is a flat array of errors over their scales, and `passing_shift` and the results are in
    that unit. The symmetric quantiles come from the absolute scores, and the skewed ones are shrunk
    toward them while scores are few. A small bias seldom lasts, so the median is moved back to zero
    unless it is well beyond `passing_shift`. The far tails are kept between a normal distribution's
    and a heavy-tailed one's. If most scores are zero, both results are the standard normal's.
    """
    by_level, _ = compute_conformal_quantiles(np.sort(np.abs(scores))[None], 1 - _LEVELS / 100)
    half_widths = by_level[:, 0]
    # Where most forecasts were exact, the scores have no shape to go by.
    if not half_widths[QUANTILE_GRID == 90] > 0:
        return GRID_SCORES, GRID_SCORES
    symmetric = np.sign(GRID_SCORES) * half_widths
    quantiles = symmetric.copy()
    if len(scores):
        trust = len(scores) / (len(scores) + _SCORES_FOR_HALF_TRUST)
        quantiles += trust * (_estimate_skewed_quantiles(np.sort(scores)) - symmetric)
    if shift := quantiles[QUANTILE_GRID == 50].item():
        passing_share = (passing_shift / max(abs(shift), passing_shift)) ** 4
        # The move is largest at the median, and fades to nothing at the 80% interval's bounds.
        quantiles -= passing_share * shift * np.maximum(1 - _LEVELS / 80, 0)
    # The quantiles beyond the 95% interval, as multiples of its bound: normal, and heavy-tailed.
    normal_tail = GRID_SCORES[:_TAIL] / GRID_SCORES[_TAIL]
    tails = np.stack([normal_tail, normal_tail**3])
    # The reversed view makes the same lines clip the upper tail, in place.
    for side in (quantiles, quantiles[::-1]):
        least, most = np.sort(side[_TAIL] * tails, axis=0)
        side[:_TAIL] = np.clip(side[:_TAIL], least, most)
    return np.maximum.accumulate(quantiles), symmetric


def _estimate_skewed_quantiles(sorted_scores: Floats) -> Floats:
    """Return the empirical quantiles on the grid, with any bias counted in both directions.

    A bias seldom lasts, and may turn, so it widens both sides alike. Skew is kept. `sorted_scores`
    is a flat, ascending array of signed errors over their scales. The result is on that scale, with
    a value for each percentage of `QUANTILE_GRID`.
    """
    # Skew leaves zero between the median and the mean. What lies beyond those is bias.
    bias = sorted([0, sorted_scores[len(sorted_scores) // 2], sorted_scores.mean()])[1]
    either_way = np.sort(np.concatenate([sorted_scores, sorted_scores - 2 * bias]))
    # A new score falls beyond the extreme of n others once in n + 1 times.
    shares = 0.5 + (QUANTILE_GRID / 100 - 0.5) * (1 + 1 / len(sorted_scores))
    return either_way[np.clip((shares * len(either_way)).astype(int), 0, len(either_way) - 1)]
