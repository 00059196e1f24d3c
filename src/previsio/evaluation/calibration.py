"""Conformal intervals around any model's forecasts, adapting as outcomes arrive.

Errors are measured against the size of the forecast. An interval's half-width is that size times
three parts, each from outcomes already reported:

- a scale: that series' usual error at that step, raised when its latest errors were large;
- a quantile of the recent errors at that step, in units of their scales, pooled over the series;
- a correction for the step and one for the series, which grow on a miss and shrink on a hit.

Sparse series take a count distribution instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from previsio.evaluation.backtest import Backtest
from previsio.evaluation.count_intervals import count_quantiles
from previsio.evaluation.error_memory import Corrections, Scales, ScorePool
from previsio.evaluation.naive_errors import mean_naive_errors, widest_needed
from previsio.evaluation.sizes import Sizes, has_started
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.parallel.map import parallel_map
from previsio.series import windows
from previsio.series.blocks import joined
from previsio.series.intervals import LEVELS, bound_columns, quantile_column
from previsio.series.kinds import ceilings, since_launch

#: An interval that is this many first guesses wide is checked against the long history.
_SUSPECT, _MOST_PAST_ERRORS = 4, 1000
_YOUNG_CYCLES = 14
#: With so many independent errors, a sum's interval is half as wide again.
_OVERLAP = 2


def calibrated(
    result: Backtest,
    levels: Sequence[float] = LEVELS,
    quantiles: Sequence[float] = (),
    are_sums: bool = False,
) -> Backtest:
    """`result` with bounds at each level, from the errors known at each origin and no others.

    Levels and `quantiles` are percentages. The 10% quantile is the 80% interval's lower bound.
    """
    percents = {50.0, *quantiles, *(50 + sign * level / 2 for level in levels for sign in (-1, 1))}
    ordered = sorted({round(percent, 9) for percent in percents})
    blocks, work = result.panel.blocks, partial(_quantiles, percents=ordered, are_sums=are_sums)
    parts = parallel_map(work, [result.only(block) for block in blocks], "intervals")
    at = dict(zip(ordered, joined([values for values, _ in parts], blocks), strict=True))
    few_scores = np.any([few for _, few in parts], axis=0)
    bounds = {}
    for level in sorted(levels):
        low, high = bound_columns(level)
        # A sparse series' mean can lie above most of its values.
        bounds[low] = np.minimum(at[round(50 - level / 2, 9)], result.forecasts)
        bounds[high] = np.maximum(at[round(50 + level / 2, 9)], result.forecasts)
    bounds |= {quantile_column(percent): at[round(percent, 9)] for percent in sorted(quantiles)}
    return replace(result, bounds=bounds, few_scores=few_scores)


def _quantiles(result: Backtest, percents: list[float], are_sums: bool) -> tuple[Floats, Flags]:
    """Percents x origins x steps x series; and the origins x steps with too few scores."""
    forecasts, y = result.forecasts, result.panel.y
    levels = sorted({round(abs(2 * percent - 100), 9) for percent in percents} - {0})
    half_widths, few_scores = _half_widths(result, 1 - np.array(levels) / 100)
    if are_sums:
        half_widths *= _for_overlap(result)[..., None]

    def reach(percent: float) -> Floats | float:
        if percent == 50:
            return 0.0
        number = levels.index(round(abs(2 * percent - 100), 9))
        return half_widths[number] if percent > 50 else -half_widths[number]

    values = np.stack([forecasts + reach(percent) for percent in percents])
    counts, is_count = count_quantiles(result, np.array(percents) / 100)
    values[:, is_count] = counts[:, is_count]

    # No bound is negative if the series never was, or above a ceiling that it keeps touching.
    was_negative = np.logical_or.accumulate(y < 0)[result.last_reported, None]
    values = np.maximum(values, np.minimum(np.where(was_negative, -np.inf, 0), forecasts))
    if result.is_running:
        return np.where(was_negative, values, np.maximum.accumulate(values, axis=2)), few_scores
    ceiling = np.maximum(ceilings(y)[result.last_reported, None], forecasts)
    return np.minimum(values, ceiling), few_scores


def _half_widths(result: Backtest, miss_rates: Floats) -> tuple[Floats, Flags]:
    """Levels x origins x steps x series, and the origins x steps with too few scores."""
    count, horizon, series = shape = result.forecasts.shape
    scales, pool = Scales(horizon, series), ScorePool(count, horizon, series)
    corrections, sizes = Corrections(miss_rates, horizon, series), Sizes(result)
    errors = windows.divided(np.abs(result.actuals - result.forecasts), sizes.of_forecasts)
    young = _is_young(result)
    errors[np.broadcast_to(young[:, None], shape)] = np.nan
    scale_parts, half_widths = np.empty((2, *shape)), np.empty((len(miss_rates), *shape))
    few_scores, outcomes = np.empty((count, horizon), bool), _Outcomes(result.origins, horizon)
    y, frequency = result.panel.y, result.panel.frequency
    reach = range(result.delay, result.delay + horizon)

    for now, end in enumerate(result.origins - result.delay):
        for then, steps in outcomes.reported_before(end):
            error = errors[then, steps]
            scales.learn_common_factor(steps, error)
            scores = windows.divided(error, scales.whole(scale_parts[:, then, steps]))
            pool.add(steps, scores)
            missed = error > half_widths[:, then, steps]
            corrections.learn(steps, missed, ~np.isnan(scores))
            scales.learn(steps, error)

        # A guess is made again while there is little to base it on.
        if (
            is_new := (young[now] | ~(scales.guess[0] > 0)) & ~np.isnan(result.forecasts[now, 0])
        ).any():
            naive = mean_naive_errors(since_launch(y[:end, is_new]), frequency, reach)
            scales.guess[:, is_new] = np.nan_to_num(
                windows.divided(naive, sizes.usual[end - 1, is_new])
            )

        quantiles, too_few = pool.quantiles(miss_rates)
        scale_parts[:, now], few_scores[now] = scales.parts(), too_few.any(axis=0)
        widths = quantiles[..., None] * scales.whole(scale_parts[:, now]) * corrections.current()
        kept = sizes.kept[now]
        if (wide := (widths[-1] > _SUSPECT * kept * scales.guess).any(axis=0)).any():
            past = errors[:now, :, wide][result.targets[:now] < end]
            past = past[:: len(past) // _MOST_PAST_ERRORS + 1]
            limit = widest_needed(
                y[:end, wide], sizes.of_values[:end, wide], past, frequency, reach.stop, miss_rates
            )
            widths[..., wide] = np.minimum(widths[..., wide], kept[wide] * limit[:, None])
        half_widths[:, now] = _in_order(widths, too_few, miss_rates)
    return half_widths * sizes.of_forecasts, few_scores


def _for_overlap(result: Backtest) -> Floats:
    """Origins x steps: a factor for how few of a sum's past errors are independent.

    A sum keeps only the errors that its parts share. Those last for days, so forecasts from
    neighbouring origins repeat them, and their tails look too thin.
    """
    elapsed, lengths = result.origins - result.origins[0], np.arange(result.forecasts.shape[1]) + 1
    independent = np.minimum(np.arange(len(elapsed))[:, None], elapsed[:, None] / lengths)
    return np.asarray(1 + _OVERLAP / (independent + _OVERLAP))


def _is_young(result: Backtest) -> Flags:
    """Origins x series: newcomers whose season is not yet known. Their errors will not last."""
    y, frequency = result.panel.y, result.panel.frequency
    youth = min(2 * frequency.season, _YOUNG_CYCLES * frequency.cycle)
    age = has_started(y).cumsum(axis=0)[result.last_reported]
    return np.asarray((age <= youth) & (age < result.origins[:, None] - result.delay - youth))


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
