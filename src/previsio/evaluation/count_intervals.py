"""Quantiles of sparse series: a negative binomial around the forecast, as spread as past errors."""

from dataclasses import dataclass

import numpy as np

from previsio.evaluation.log import ForecastLog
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


@dataclass(frozen=True)
class Dispersion:
    """What each origin knew of the sparse series. Its arrays are origins x series."""

    #: The variance over the mean; NaN for a series that is not sparse.
    spreads: Floats
    is_whole: Flags

    @classmethod
    def of(cls, log: ForecastLog) -> "Dispersion":
        means, panel = log.forecasts, log.panel
        spreads, is_whole = np.full(means[:, 0].shape, np.nan), np.zeros(means[:, 0].shape, bool)
        if not (panel.y == 0).any():
            return cls(spreads, is_whole)
        errors, targets = log.actuals - means, log.targets
        squares, expected = (np.where(np.isnan(errors), 0, own) for own in (errors**2, means))
        ends, rates = log.last_reported + 1, means.mean(axis=1)
        for now, sparse in enumerate(sparse_at(panel.y, ends, panel.frequency)):
            if not sparse.any():
                continue
            reported = targets[:now] < ends[now]
            y = since_launch(panel.y[: ends[now], sparse])[-_CYCLES_READ * panel.frequency.cycle :]
            # A value is the outcome of a forecast from each of several origins, but counts once.
            repeats = max(reported.sum() / max(len(np.unique(targets[:now][reported])), 1), 1)
            sums = (
                own[:now][reported].sum(axis=0)[sparse] / repeats for own in (squares, expected)
            )
            drift = _RATE_VARIANCE * np.nan_to_num(rates[now, sparse])
            spreads[now, sparse] = _spread(y, *sums) + drift
            is_whole[now, sparse] = (np.nan_to_num(y) % 1 == 0).all(axis=0)
        return cls(spreads, is_whole)

    def holds_for(self, means: Floats, origins: slice) -> Flags:
        """Which of the forecasts `means`, from those origins, have a count distribution."""
        return (means >= 0) & (means < _FAR_FROM_ZERO * self.spreads[origins, None])

    def quantiles(self, means: Floats, origins: slice, percents: Floats) -> Floats:
        """Percents x the forecasts that it holds for."""
        held = self.holds_for(means, origins)
        spreads = np.broadcast_to(self.spreads[origins, None], means.shape)[held]
        is_whole = np.broadcast_to(self.is_whole[origins, None], means.shape)[held]
        return _quantiles(means[held], spreads, is_whole, percents / 100)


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
