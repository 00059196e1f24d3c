"""A limit on the intervals of forecasts that lean on last year, from how far years differ.

A backtest's origins have less history than the forecast has. From those that had not yet seen a
year, a model misses the whole season, and their errors would make absurd intervals. A forecast that
follows last year should be about as sure as a copy of last year is.
"""

import numpy as np

from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.forecast import to_normal_score

#: The limit of each calibrated interval, as a multiple of the 80% one's. Tails are Laplace's.
WIDTH_BY_LEVEL = {80: 1.0, 95: 1.85}
#: How far the size that a difference is measured against is the value, and not the series' mean.
_VALUE_SHARE = 0.6
#: A forecast that leans less on last year would hardly be narrowed.
_LEAST_YEARLY_SHARE = 0.01
#: Two years are compared once they overlap by this share of a year.
_LEAST_OVERLAP = 0.25
#: One comparison cannot show how a level drifts from year to year, so this standard deviation is
#: added for it. Untouched buildings' electricity and gas move by about so much.
_LEVEL_DRIFT = 0.1
#: The same, as the half-width of an 80% interval.
_DRIFT_WIDTH = _LEVEL_DRIFT * to_normal_score(90)
#: The least and the most of an error's variance that lasts all year. A year's weather lasts too.
_LASTING_SHARES = (0.15, 0.7)


def limit_yearly_widths(log: ForecastLog) -> Floats:
    """Return a cap on the half-width of the 80% interval, as origins x steps x series.

    Backtest errors from origins with under a year of history overstate the uncertainty of a
    forecast that follows last year. The cap is the 80th percentile of the last year's relative
    differences from the year before, widened for level drift and scaled to the data's unit. If the
    years overlap too little, compare each value with the mean of a month before and a month after.

    The cap is inf where neither comparison is possible, and at origins where no forecast leans on
    last year, by `log.yearly_shares`.
    """
    y = log.panel.y
    frequency = log.panel.frequency
    year = frequency.year
    month = 4 * frequency.season if year > frequency.season else max(year // 13, 1)
    usual = windows.trailing_mean(np.abs(y), year)
    limits = np.full(log.forecasts.shape, np.inf)
    assert log.yearly_shares is not None
    for origin in np.flatnonzero((log.yearly_shares > _LEAST_YEARLY_SHARE).any(axis=(1, 2))):
        end = log.last_reported_rows[origin] + 1
        recent = y[max(end - 2 * year, 0) : end]
        now, before = recent[-year:], windows.lag_rows(recent, year)[-year:]
        between = (now + windows.lag_rows(now, 2 * month)) / 2
        on_year, overlap = _measure_differences(now, before, usual[end - 1])
        on_month, _ = _measure_differences(windows.lag_rows(now, month), between, usual[end - 1])
        share = np.hypot(
            np.where(overlap >= _LEAST_OVERLAP * year, on_year, on_month), _DRIFT_WIDTH
        )
        sizes = _VALUE_SHARE * np.abs(log.forecasts[origin]) + (1 - _VALUE_SHARE) * usual[end - 1]
        limits[origin] = np.where(share > 0, share * sizes, np.inf)
    return limits


def estimate_lasting_shares(forecasts: Floats, half_widths: Floats) -> Floats:
    """Return each series' share of its errors' variance that is a drift, and so lasts all year.

    The rest, such as a month's weather, averages out of a year's total. `forecasts` and the
    `half_widths` of their 80% intervals are steps x series.
    """
    drift = _DRIFT_WIDTH * np.abs(forecasts).sum(axis=0)
    shares = windows.divide_or_nan(drift, half_widths.sum(axis=0)) ** 2
    return np.nan_to_num(shares).clip(*_LASTING_SHARES)


def _measure_differences(values: Floats, copies: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """Return each series' 80th percentile of the relative error of `copies`, and their number.

    `values` and `copies` are times x series. `usual` is each series' mean absolute value.
    """
    sizes = _VALUE_SHARE * np.abs(copies) + (1 - _VALUE_SHARE) * usual
    errors = np.sort(windows.divide_or_nan(np.abs(values - copies), sizes), axis=0)
    counts = np.count_nonzero(~np.isnan(errors), axis=0)
    ranks = np.minimum((0.8 * (counts + 1)).astype(int), np.maximum(counts - 1, 0))
    return errors[ranks, np.arange(errors.shape[1])], counts.astype(float)
