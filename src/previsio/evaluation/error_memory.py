"""What a calibration remembers of the errors reported so far: one class for each of its parts.

Errors come as steps x series, for the listed `steps`, and are NaN where there was no outcome.
Half-lives, and the pool's depth, are counted in origins.
"""

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows

_USUAL_HALF_LIFE, _LATEST_HALF_LIFE, _LATEST_WEIGHT = 60, 1, 0.3
#: An error counts as at most this many usual ones, so that one spike cannot set the scale.
_SPIKE = 6
_GUESS_WEIGHT = 10.0
_POOL_SCORES, _POOL_DEPTH, _SCORES_FOR_HALF_TRUST = 5000, 30, 50
_CORRECTION_RATE, _MOST_CORRECTION = 0.012, 1.0


def conformal_quantile(ordered: Floats, miss_rate: float) -> tuple[Floats, Flags]:
    """For each row of sorted scores (NaN last), the conformal quantile, and if it has too few.

    With too few, the largest score stands in, and no less than a Laplace distribution's quantile.
    """
    count = np.count_nonzero(~np.isnan(ordered), axis=1)
    rank = np.ceil((count + 1) * (1 - miss_rate) - 1e-9).astype(int)
    quantile = ordered[np.arange(len(ordered)), np.minimum(rank, count) - 1]
    return np.where(rank > count, np.fmax(quantile, -np.log(miss_rate)), quantile), rank > count


class Scales:
    """Each series' usual error at each step, raised while its latest errors are large.

    It starts from a guess, which counts as a few errors. All guesses may be off by a common factor,
    so that is learnt too, and a scale from an earlier origin is read with the factor as it is now.
    """

    def __init__(self, steps: int, series: int) -> None:
        #: NaN until the series' first forecast, when the caller fills it in.
        self.guess = np.full((steps, series), np.nan)
        #: The errors' sum, their count and the guess's weight, each discounted by age.
        self._sum, self._count = np.zeros((2, steps, series))
        self._guess_weight = np.full((steps, series), _GUESS_WEIGHT)
        self._ratio_sum = self._ratio_count = _GUESS_WEIGHT
        #: The latest errors as a multiple of the usual ones.
        self._latest = np.ones(series)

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

    def _usual_parts(self, steps: Integers | slice = slice(None)) -> Floats:
        weight = self._guess_weight[steps]
        return np.stack([weight * self.guess[steps], self._sum[steps]]) / (
            weight + self._count[steps]
        )

    def _follow_latest(self, steps: Integers, ratios: Floats) -> None:
        # The first steps speak of the present; the later ones of forecasts made long ago.
        weights = np.where(np.isnan(ratios), 0, 1 / (1 + steps[:, None]))
        latest = windows.divided(np.nansum(ratios * weights, axis=0), weights.sum(axis=0))
        rate = 1 - 0.5 ** (1 / _LATEST_HALF_LIFE)
        self._latest += rate * np.nan_to_num(latest - self._latest)


class ScorePool:
    """For each step, all series' latest errors in units of their scales."""

    def __init__(self, origins: int, steps: int, series: int) -> None:
        self._depth = min(origins, max(_POOL_SCORES // series, _POOL_DEPTH))
        self._scores = np.full((steps, self._depth, series), np.nan, np.float32)
        self._added = np.zeros(steps, int)

    def add(self, steps: Integers, scores: Floats) -> None:
        """Each step's scores take the place of its oldest."""
        has_scores = ~np.isnan(scores).all(axis=1)
        steps = steps[has_scores]
        self._scores[steps, self._added[steps] % self._depth] = scores[has_scores]
        self._added[steps] += 1

    def quantiles(self, miss_rates: Floats) -> tuple[Floats, Flags]:
        """Levels x steps: the quantiles, and where the scores are too few for one."""
        by_step = self._scores.reshape(len(self._scores), -1)
        own, too_few = _at_each_level(by_step, miss_rates)

        # A step's own quantile is noisy while it has few scores, so it leans on all the steps'.
        sample = by_step.ravel()[:: by_step.size // _POOL_SCORES + 1]
        shared, _ = _at_each_level(sample[None], miss_rates)
        counts = np.count_nonzero(~np.isnan(by_step), axis=1)
        trust = counts / (counts + _SCORES_FOR_HALF_TRUST)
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
        moves = _CORRECTION_RATE * (missed - self._miss_rates) / np.sqrt(self._miss_rates)
        moves = np.where(scored, moves, np.nan)
        self._log_by_step[:, steps] += _mean_move(moves, axis=2)
        self._log_by_series += _mean_move(moves, axis=1)
        for logs in (self._log_by_step, self._log_by_series):
            np.clip(logs, -_MOST_CORRECTION, _MOST_CORRECTION, out=logs)


def _at_each_level(scores: Floats, miss_rates: Floats) -> tuple[Floats, Flags]:
    ordered = np.sort(scores, axis=1)
    results = [conformal_quantile(ordered, rate) for rate in miss_rates]
    return np.stack([quantile for quantile, _ in results]), np.stack([few for _, few in results])


def _mean_move(moves: Floats, axis: int) -> Floats:
    return np.nan_to_num(windows.mean(np.moveaxis(moves, axis, 0)))
