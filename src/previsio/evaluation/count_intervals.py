"""Quantiles of sparse series: a negative binomial around the forecast, as spread as past errors."""

from dataclasses import dataclass

import numpy as np

from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.kinds import flag_sparse_at, mask_before_launch

#: The history counts as this many sales when the dispersion is judged.
_PRIOR_SALES = 6
#: The days, or coarser steps, of history that give that prior.
_CYCLES_READ = 48
#: Large values are counted in coarser units, to keep the mean and the dispersion below this.
_MOST_UNITS = 6
#: In those units, the distribution has next to no mass beyond this count.
_MOST_TERMS = 200
#: With a mean of more than this many times its spread, a value is nowhere near zero.
_FAR_FROM_ZERO = 8
#: The rate itself is uncertain: its variance, as a share of its square.
_RATE_VARIANCE = 0.3


@dataclass(frozen=True)
class Dispersion:
    """The variance-to-mean ratio of each sparse series, as origins x series."""

    #: The variance over the mean; NaN for a series that is not sparse.
    spreads: Floats
    #: Whether a sparse series' recent values are all whole numbers.
    is_whole: Flags

    @classmethod
    def from_log(cls, log: ForecastLog) -> "Dispersion":
        """Estimate each intermittent series' variance-to-mean ratio, as origins x series.

        `log` has a backtest's forecasts and outcomes. Each origin uses the errors known by then,
        with the recent history as a prior. The ratio is NaN for any other series. The result also
        flags the series whose values are whole numbers.
        """
        forecasts = log.forecasts
        panel = log.panel
        spreads = np.full(forecasts[:, 0].shape, np.nan)
        is_whole = np.zeros(forecasts[:, 0].shape, bool)
        if not (panel.y == 0).any():
            return cls(spreads, is_whole)
        errors = log.actuals - forecasts
        targets = log.target_rows
        squares, expected = (
            np.where(np.isnan(errors), 0, table) for table in (errors**2, forecasts)
        )
        ends = log.last_reported_rows + 1
        rates = forecasts.mean(axis=1)
        for now, sparse in enumerate(flag_sparse_at(panel.y, ends, panel.frequency)):
            if not sparse.any():
                continue
            reported = targets[:now] < ends[now]
            y = mask_before_launch(panel.y[: ends[now], sparse])[
                -_CYCLES_READ * panel.frequency.cycle :
            ]
            # A value is the outcome of a forecast from each of several origins, but counts once.
            forecasts_per_value = max(
                reported.sum() / max(len(np.unique(targets[:now][reported])), 1), 1
            )
            sums = (
                table[:now][reported].sum(axis=0)[sparse] / forecasts_per_value
                for table in (squares, expected)
            )
            # The mean itself is uncertain. A variance of c mean² adds c mean to the ratio.
            drift = _RATE_VARIANCE * np.nan_to_num(rates[now, sparse])
            spreads[now, sparse] = _estimate_dispersion(y, *sums) + drift
            is_whole[now, sparse] = (np.nan_to_num(y) % 1 == 0).all(axis=0)
        return cls(spreads, is_whole)

    def flag_count_forecasts(self, forecasts: Floats, origins: slice) -> Flags:
        """Flag the forecasts whose intervals come from a negative binomial, as zeros are likely.

        They are those of intermittent series, from 0 to 8 times the variance-to-mean ratio.
        `forecasts` and the result are origins x steps x series, for the slice `origins` of the
        backtest's origins.
        """
        # A spread is a variance-to-mean ratio, so it has the data's unit. A series that is not
        # sparse has a NaN spread, which fails the comparison.
        return (forecasts >= 0) & (forecasts < _FAR_FROM_ZERO * self.spreads[origins, None])

    def compute_quantiles(self, forecasts: Floats, origins: slice, percents: Floats) -> Floats:
        """Return negative binomial quantiles at `percents`, with each forecast as the mean.

        `forecasts` is origins x steps x series, for the slice `origins` of the backtest's origins.
        The result is percents x cells, in the data's unit. It has only the cells of intermittent
        series near zero, in the order of `forecasts[self.flag_count_forecasts(...)]`.
        """
        is_count = self.flag_count_forecasts(forecasts, origins)
        spreads = np.broadcast_to(self.spreads[origins, None], forecasts.shape)[is_count]
        is_whole = np.broadcast_to(self.is_whole[origins, None], forecasts.shape)[is_count]
        return _compute_negative_binomial_quantiles(
            forecasts[is_count], spreads, is_whole, percents / 100
        )


def _estimate_dispersion(y: Floats, squares: Floats, expected: Floats) -> Floats:
    """Return each series' variance-to-mean ratio, from past errors with the history as a prior.

    The errors give `squares / expected`: each series' sum of squared errors over its sum of
    forecasts. The prior is the ratio in `y`, the recent history as times x series, and weighs as
    much as forecasts that sum to six mean sales (positive values). It is at least half a mean sale,
    so that a history with hardly any variation still gives a spread.
    """
    mean = windows.mean(y)
    mean_sale = np.nan_to_num(windows.mean(np.where(y > 0, y, np.nan)), nan=1.0)
    prior = np.fmax(windows.divide_or_nan(windows.mean((y - mean) ** 2), mean), 0.5 * mean_sale)
    weight = _PRIOR_SALES * mean_sale
    return np.asarray((squares + weight * prior) / (expected + weight))


def _compute_negative_binomial_quantiles(
    mean: Floats, dispersion: Floats, is_whole: Flags, probabilities: Floats
) -> Floats:
    """Return quantiles as probabilities x forecasts, by summing the probability mass function.

    `dispersion` is the variance over the `mean`. Large values are counted in coarser units, which
    are whole numbers where the series `is_whole`. `mean`, `dispersion` and `is_whole` have one
    entry per forecast. `probabilities` run from 0 to 1. The result is in the unit of `mean`.
    """
    coarse = np.maximum(mean, dispersion) / _MOST_UNITS
    unit = np.where(is_whole, np.ceil(coarse), coarse)
    mean = mean / unit
    dispersion = np.maximum(dispersion / unit, 1 + 1e-6)
    shape = mean / (dispersion - 1)
    failure = 1 - 1 / dispersion
    mass = np.exp(-shape * np.log(dispersion))
    cumulative = mass.copy()
    counts = np.zeros((len(probabilities), len(mean)))
    unfinished = np.arange(len(mean))
    for count in range(_MOST_TERMS):
        unfinished = unfinished[cumulative[unfinished] < probabilities.max()]
        if not len(unfinished):
            break
        counts[:, unfinished] += cumulative[unfinished] < probabilities[:, None]
        mass[unfinished] *= failure[unfinished] * (shape[unfinished] + count) / (count + 1)
        cumulative[unfinished] += mass[unfinished]
    return np.asarray(counts * unit)
