"""A limit on the intervals of forecasts that lean on last year, from how far years differ.

A backtest's origins have less history than the forecast has. From those that had not yet seen a
year, a model misses the whole season, and their errors would make absurd intervals. A forecast that
follows last year should be about as sure as a copy of last year is.
"""

import numpy as np

from previsio.evaluation.error_scales import blend_sizes, compute_column_quantiles
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.forecast import to_normal_score

#: The limit of each calibrated interval, as a multiple of the 80% one's. Tails are Laplace's.
WIDTH_BY_LEVEL = {80: 1.0, 95: 1.85}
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
        last_year = recent[-year:]
        year_before = windows.lag_rows(recent, year)[-year:]
        months_around = (last_year + windows.lag_rows(last_year, 2 * month)) / 2
        by_year = _measure_relative_errors(last_year, year_before, usual[end - 1])
        by_month = _measure_relative_errors(
            windows.lag_rows(last_year, month), months_around, usual[end - 1]
        )
        years_overlap = np.count_nonzero(~np.isnan(by_year), axis=0) >= _LEAST_OVERLAP * year
        errors = np.where(years_overlap, by_year, by_month)
        (percentile_80,) = compute_column_quantiles(errors, np.array([0.8]))
        relative_width = np.hypot(percentile_80, _DRIFT_WIDTH)
        sizes = blend_sizes(log.forecasts[origin], usual[end - 1])
        limits[origin] = np.where(relative_width > 0, relative_width * sizes, np.inf)
    return limits


def estimate_lasting_shares(forecasts: Floats, half_widths: Floats) -> Floats:
    """Return each series' share of its errors' variance that is a drift, and so lasts all year.

    The drift of the level is taken to be a fixed share of the forecast. The rest, such as a month's
    weather, averages out of a year's total. `forecasts` and the `half_widths` of their 80%
    intervals are steps x series.
    """
    drift = _DRIFT_WIDTH * np.abs(forecasts).sum(axis=0)
    shares = windows.divide_or_nan(drift, half_widths.sum(axis=0)) ** 2
    return np.nan_to_num(shares).clip(*_LASTING_SHARES)


def _measure_relative_errors(values: Floats, estimates: Floats, usual: Floats) -> Floats:
    """Return the absolute errors of `estimates` of `values`, each as a share of its scale.

    Both, and the result, are times x series. `usual` has each series' mean absolute value. A scale
    is a weighted mean of that and the estimate's magnitude, so an estimate near zero keeps one.
    """
    return windows.divide_or_nan(np.abs(values - estimates), blend_sizes(estimates, usual))
