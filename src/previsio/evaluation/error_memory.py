"""What a calibration remembers of the errors reported so far: one class for each of its parts.

Errors come as steps x series, for the listed `steps`, and are NaN where there was no outcome.
Half-lives, and the pool's depth, are counted in origins.
"""

import itertools
from math import gcd

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows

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
