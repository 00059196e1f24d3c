"""Quantiles of sparse series: a negative binomial around the forecast, as spread as past errors."""

import numpy as np

from previsio.evaluation.backtest import Backtest
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.kinds import since_launch, sparse_at

#: The history counts as this many sales when the spread is judged.
_PRIOR_SALES, _CYCLES_READ = 6, 48
#: Large values are counted in coarser units, to keep the mean and the spread below this.
_MOST_UNITS, _MOST_TERMS = 6, 200
#: With a mean of more than this many times its spread, a value is nowhere near zero.
_FAR_FROM_ZERO = 8
#: The rate itself is uncertain: its variance, as a share of its square.
_RATE_VARIANCE = 0.3


def count_quantiles(result: Backtest, probabilities: Floats) -> tuple[Floats, Flags]:
    """Probabilities x origins x steps x series, and the forecasts that they hold for."""
    means, panel = result.forecasts, result.panel
    applies, quantiles = np.zeros(means.shape, bool), np.zeros((len(probabilities), *means.shape))
    if not (panel.y == 0).any():
        return quantiles, applies
    known = ~np.isnan(result.actuals + means)
    squares, expected = (
        np.where(known, values, 0) for values in ((result.actuals - means) ** 2, means)
    )
    spreads, is_whole = np.ones(means.shape), np.zeros(means.shape, bool)
    ends, rates = result.origins - result.delay, result.step_forecasts.mean(axis=1)
    for now, (end, sparse) in enumerate(
        zip(ends, sparse_at(panel.y, ends, panel.frequency), strict=True)
    ):
        if not sparse.any():
            continue
        reported = result.targets[:now] < end
        y = since_launch(panel.y[:end, sparse])[-_CYCLES_READ * panel.frequency.cycle :]
        # A value is the outcome of a forecast from each of several origins, but counts once.
        repeats = max(reported.sum() / max(len(np.unique(result.targets[:now][reported])), 1), 1)
        sums = (
            values[:now][reported].sum(axis=0)[sparse] / repeats for values in (squares, expected)
        )
        drift = _RATE_VARIANCE * np.nan_to_num(rates[now, sparse])
        spreads[now, :, sparse] = (_spread(y, *sums) + drift)[:, None]
        is_whole[now, :, sparse] = (np.nan_to_num(y) % 1 == 0).all(axis=0)[:, None]
        applies[now] = sparse & (means[now] >= 0) & (means[now] < _FAR_FROM_ZERO * spreads[now])
    quantiles[:, applies] = _quantiles(
        means[applies], spreads[applies], is_whole[applies], probabilities
    )
    return quantiles, applies


def _spread(y: Floats, squares: Floats, expected: Floats) -> Floats:
    """The variance over the mean: from past forecasts' errors, and at first from the history."""
    mean = windows.mean(y)
    sale = np.nan_to_num(windows.mean(np.where(y > 0, y, np.nan)), nan=1.0)
    prior = np.fmax(windows.divided(windows.mean((y - mean) ** 2), mean), 0.5 * sale)
    weight = _PRIOR_SALES * sale
    return np.asarray((squares + weight * prior) / (expected + weight))


def _quantiles(mean: Floats, spread: Floats, is_whole: Flags, probabilities: Floats) -> Floats:
    coarse = np.maximum(mean, spread) / _MOST_UNITS
    unit = np.where(is_whole, np.ceil(coarse), coarse)
    mean, spread = mean / unit, np.maximum(spread / unit, 1 + 1e-6)
    shape, failure = mean / (spread - 1), 1 - 1 / spread
    chance = np.exp(-shape * np.log(spread))
    total, counts = chance.copy(), np.zeros((len(probabilities), len(mean)))
    unfinished = np.arange(len(mean))
    for count in range(_MOST_TERMS):
        unfinished = unfinished[total[unfinished] < probabilities.max()]
        if not len(unfinished):
            break
        counts[:, unfinished] += total[unfinished] < probabilities[:, None]
        chance[unfinished] *= failure[unfinished] * (shape[unfinished] + count) / (count + 1)
        total[unfinished] += chance[unfinished]
    return np.asarray(counts * unit)
