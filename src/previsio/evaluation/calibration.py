"""Conformal intervals around any model's forecasts, adapting as outcomes arrive.

An interval's half-width is the product of three parts, each from outcomes already reported:

- a scale: that series' usual error at that step, raised when its latest errors were large;
- a quantile of the recent errors at that step, in units of their scales, pooled over the series;
- a correction for the step and one for the series, which grow on a miss and shrink on a hit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from previsio.evaluation.backtest import Backtest
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.intervals import LEVELS, bound_columns
from previsio.series.panel import Panel

# Half-lives and the pool's depth are in origins.
_USUAL_HALF_LIFE, _LATEST_HALF_LIFE, _LATEST_WEIGHT = 60, 1, 0.5
_POOL_SCORES, _POOL_DEPTH, _SCORES_FOR_HALF_TRUST = 5000, 30, 50
_CORRECTION_RATE, _MOST_CORRECTION = 0.012, 1.0
_SPIKE = 10


def calibrated(result: Backtest, levels: Sequence[float] = LEVELS) -> Backtest:
    """`result` with bounds at each level, from the errors known at each origin and no others."""
    levels = sorted(levels)
    origins, forecasts = result.origins, result.forecasts
    errors = np.abs(result.actuals - forecasts)
    count, steps, _ = forecasts.shape
    state = _Calibrator(forecasts.shape, 1 - np.array(levels) / 100)
    scales, reaches = np.empty_like(forecasts), np.empty((len(levels), *forecasts.shape))
    few_scores = np.empty((count, steps), bool)
    waiting = np.zeros(steps, int)  # For each step, the first origin whose outcome is still due.
    for number, reported in enumerate(origins - result.delay):
        while len(step := np.flatnonzero(origins[waiting] + np.arange(steps) < reported)):
            due = waiting[step]
            state.learn(step, errors[due, step], scales[due, step], reaches[:, due, step])
            waiting[step] += 1
        if (new := np.isnan(state.usual[0]) & ~np.isnan(forecasts[number, 0])).any():
            prior = _naive_errors(result.panel.history(reported), result.delay, steps)
            state.usual[:, new] = prior[:, new]
        scales[number] = state.scale()
        reaches[:, number], few_scores[number] = state.reaches(scales[number])

    negative = np.logical_or.accumulate(result.panel.y < 0)[origins - result.delay - 1]
    floor = np.minimum(np.where(negative, -np.inf, 0)[:, None], forecasts)
    bounds = {}
    for level, reach in zip(levels, reaches, strict=True):
        low, high = bound_columns(level)
        bounds[low], bounds[high] = np.maximum(forecasts - reach, floor), forecasts + reach
    return replace(result, bounds=bounds, few_scores=few_scores)


def conformal_quantile(ordered: Floats, miss_rate: float) -> tuple[Floats, Flags]:
    """For each row of sorted scores (NaN last), the conformal quantile, and if it has too few.

    With too few, the largest score stands in, and no less than a Laplace distribution's quantile.
    """
    count = np.count_nonzero(~np.isnan(ordered), axis=1)
    rank = np.ceil((count + 1) * (1 - miss_rate) - 1e-9).astype(int)
    quantile = ordered[np.arange(len(ordered)), np.minimum(rank, count) - 1]
    return np.where(rank > count, np.fmax(quantile, -np.log(miss_rate)), quantile), rank > count


class _Calibrator:
    def __init__(self, shape: tuple[int, ...], miss_rates: Floats) -> None:
        count, steps, series = shape
        self._miss_rates = miss_rates
        self.usual = np.full((steps, series), np.nan)
        self._evidence = np.ones((steps, series))
        self._latest = np.ones(series)
        depth = min(count, max(_POOL_SCORES // series, _POOL_DEPTH))
        self._pool = np.full((steps, depth, series), np.nan, np.float32)
        self._pooled = np.zeros(steps, int)
        self._by_step = np.zeros((len(miss_rates), steps))
        self._by_series = np.zeros((len(miss_rates), series))

    def scale(self) -> Floats:
        return np.asarray(self.usual * (1 - _LATEST_WEIGHT + _LATEST_WEIGHT * self._latest))

    def reaches(self, scale: Floats) -> tuple[Floats, Flags]:
        """Levels x steps x series of half-widths, and the steps with too few scores."""
        scores = self._pool.reshape(len(self._pool), -1)
        ordered, counts = np.sort(scores, axis=1), np.count_nonzero(~np.isnan(scores), axis=1)
        own, few = map(
            np.stack, zip(*(conformal_quantile(ordered, m) for m in self._miss_rates), strict=True)
        )
        # A step's own quantile is noisy while it has few scores, so it leans on all the steps'.
        trust = counts / (counts + _SCORES_FOR_HALF_TRUST)
        sample = np.sort(scores.ravel()[:: scores.size // _POOL_SCORES + 1])[None]
        shared = np.stack([conformal_quantile(sample, m)[0] for m in self._miss_rates])
        quantiles = np.where(few, np.maximum(own, shared), trust * own + (1 - trust) * shared)
        correction = np.exp(self._by_step[:, :, None] + self._by_series[:, None])
        reaches = quantiles[:, :, None] * scale * correction
        # Where errors are too few to say, a step is taken to be no easier than those before.
        reaches = np.where(few[..., None], np.fmax.accumulate(reaches, axis=1), reaches)
        # The levels' corrections move apart by chance, and must not close the gap between them.
        spacing = (-np.log(self._miss_rates))[:, None, None] ** 0.25
        return np.maximum.accumulate(reaches / spacing, axis=0) * spacing, np.any(few, axis=0)

    def learn(self, step: Integers, errors: Floats, scales: Floats, reaches: Floats) -> None:
        """Take in one origin's errors for each of these steps, with the intervals they had."""
        scores = windows.divided(errors, scales)
        scored = ~np.isnan(scores).all(axis=1)
        slots = self._pooled[step[scored]] % self._pool.shape[1]
        self._pool[step[scored], slots] = scores[scored]
        self._pooled[step] += scored

        rates = self._miss_rates[:, None, None]
        moves = _CORRECTION_RATE * ((errors > reaches) - rates) / np.sqrt(rates)
        moves = np.where(np.isnan(scores), np.nan, moves)
        self._by_step[:, step] += np.nan_to_num(windows.mean(moves.transpose(2, 0, 1)))
        self._by_series += np.nan_to_num(windows.mean(moves.transpose(1, 0, 2)))
        for correction in (self._by_step, self._by_series):
            np.clip(correction, -_MOST_CORRECTION, _MOST_CORRECTION, out=correction)

        usual = self.usual[step]
        ratios = np.minimum(windows.divided(errors, usual), _SPIKE)
        # The first steps speak of the present; the later ones of forecasts made long ago.
        weights = np.where(np.isnan(ratios), 0, 1 / (1 + step[:, None]))
        latest = windows.divided(np.nansum(ratios * weights, axis=0), weights.sum(axis=0))
        self._latest += (1 - 0.5 ** (1 / _LATEST_HALF_LIFE)) * np.nan_to_num(latest - self._latest)

        seen, evidence = ~np.isnan(errors), self._evidence[step]
        evidence = np.where(seen, evidence * 0.5 ** (1 / _USUAL_HALF_LIFE) + 1, evidence)
        tamed = np.where(usual > 0, ratios * usual, errors)
        self.usual[step] = np.where(seen, usual + (tamed - usual) / evidence, usual)
        self._evidence[step] = evidence


def _naive_errors(history: Panel, delay: int, steps: int) -> Floats:
    """Steps x series: how wrong repeating the last cycle has been, before any error is known."""
    cycle = history.frequency.cycle
    y = history.y[windows.recent_start(history.y, 60 * cycle + delay + steps) :]
    cycles_back = (np.arange(steps) + delay) // cycle + 1
    one_step = windows.mean(np.abs(y - windows.lagged(y, 1)))
    # With a single value, nothing says that the next will be near it.
    rough = np.where(np.isnan(one_step), windows.mean(np.abs(y)), one_step)
    errors = np.stack(
        [
            windows.mean(np.abs(y - windows.lagged(y, back * cycle)))
            for back in range(1, cycles_back[-1] + 1)
        ]
    )[cycles_back - 1]
    return np.asarray(np.where(np.isnan(errors), rough * np.sqrt(cycles_back)[:, None], errors))
