"""Conformal intervals around any model's forecasts, adapting as outcomes arrive.

An interval's half-width is the product of three parts, each from outcomes already reported:

- a scale: that series' usual error at that step, raised when its latest errors were large;
- a quantile of the recent errors at that step, in units of their scales, pooled over the series;
- a correction for the step and one for the series, which grow on a miss and shrink on a hit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from previsio.evaluation.backtest import Backtest
from previsio.evaluation.error_memory import Corrections, Scales, ScorePool
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.intervals import LEVELS, bound_columns
from previsio.series.panel import Panel


def calibrated(result: Backtest, levels: Sequence[float] = LEVELS) -> Backtest:
    """`result` with bounds at each level, from the errors known at each origin and no others."""
    levels, forecasts = sorted(levels), result.forecasts
    half_widths, few_scores = _half_widths(result, 1 - np.array(levels) / 100)

    # A series that has never been negative gets no negative bound.
    last_reported = result.origins - result.delay - 1
    was_negative = np.logical_or.accumulate(result.panel.y < 0)[last_reported]
    floor = np.minimum(np.where(was_negative, -np.inf, 0)[:, None], forecasts)
    bounds = {}
    for level, half_width in zip(levels, half_widths, strict=True):
        low, high = bound_columns(level)
        bounds[low] = np.maximum(forecasts - half_width, floor)
        bounds[high] = forecasts + half_width
    return replace(result, bounds=bounds, few_scores=few_scores)


def _half_widths(result: Backtest, miss_rates: Floats) -> tuple[Floats, Flags]:
    """Levels x origins x steps x series; and the origins x steps with too few scores."""
    count, horizon, series = shape = result.forecasts.shape
    scales, pool = Scales(horizon, series), ScorePool(count, horizon, series)
    corrections = Corrections(miss_rates, horizon, series)
    errors = np.abs(result.actuals - result.forecasts)
    scales_used, half_widths = np.empty(shape), np.empty((len(miss_rates), *shape))
    few_scores, outcomes = np.empty((count, horizon), bool), _Outcomes(result.origins, horizon)

    for now, end in enumerate(result.origins - result.delay):
        for then, steps in outcomes.reported_before(end):
            error = errors[then, steps]
            scores = windows.divided(error, scales_used[then, steps])
            pool.add(steps, scores)
            corrections.learn(steps, error > half_widths[:, then, steps], ~np.isnan(scores))
            scales.learn(steps, error)

        is_new = np.isnan(scales.usual[0]) & ~np.isnan(result.forecasts[now, 0])
        if is_new.any():
            first_guess = _naive_errors(result.panel.history(end), result.delay, horizon)
            scales.usual[:, is_new] = first_guess[:, is_new]

        quantiles, too_few = pool.quantiles(miss_rates)
        scales_used[now], few_scores[now] = scales.current(), too_few.any(axis=0)
        widths = quantiles[..., None] * scales_used[now] * corrections.current()
        half_widths[:, now] = _in_order(widths, too_few, miss_rates)
    return half_widths, few_scores


class _Outcomes:
    """Hands out each forecast once, when its outcome has been reported."""

    def __init__(self, origins: Integers, horizon: int) -> None:
        self._origins, self._steps = origins, np.arange(horizon)
        #: For each step, the number of the first origin whose outcome is still to come.
        self._waiting = np.zeros(horizon, int)

    def reported_before(self, end: int) -> Iterator[tuple[Integers, Integers]]:
        """Batches of origin numbers and their steps, oldest first, with no step twice in one."""
        while len(steps := np.flatnonzero(self._origins[self._waiting] + self._steps < end)):
            yield self._waiting[steps], steps
            self._waiting[steps] += 1


def _in_order(widths: Floats, too_few: Flags, miss_rates: Floats) -> Floats:
    """Half-widths, as levels x steps x series, that grow with the level."""
    # Where errors are too few to say, a step is taken to be no easier than those before.
    widths = np.where(too_few[..., None], np.fmax.accumulate(widths, axis=1), widths)
    # The levels' corrections move apart by chance, and must not close the gap between them.
    spacing = (-np.log(miss_rates))[:, None, None] ** 0.25
    return np.asarray(np.maximum.accumulate(widths / spacing, axis=0) * spacing)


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
