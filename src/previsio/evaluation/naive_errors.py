"""How wrong repeating the past has been: a yardstick for a model's errors that needs no model."""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.clocks import seasonal_differences
from previsio.series.frequency import Frequency

_CYCLES_READ, _LONG_CYCLES_READ, _FEWEST_FOR_LIMIT = 60, 500, 10
#: An interval may be this much wider than the errors behind its limit.
_SLACK = 1.6
#: The share of a model's errors that are taken as ordinary, and the most that they can ask for.
_ORDINARY, _MOST_FOR_ORDINARY = 0.8, 1.5


def mean_naive_errors(y: Floats, frequency: Frequency, reach: range) -> Floats:
    """Steps of `reach` x series: of repeating the last cycle or season, whichever is better."""
    cycle, season = frequency.cycle, frequency.season
    y = y[windows.recent_start(y, _CYCLES_READ * cycle + season + reach.stop) :]
    cycles_back = np.array(reach) // cycle + 1
    one_step = windows.mean(np.abs(y - windows.lagged(y, 1)))
    # With a single value, nothing says that the next will be near it.
    rough = np.where(np.isnan(one_step), windows.mean(np.abs(y)), one_step)

    by_period = []
    for period in {cycle, season}:
        first, last = (
            windows.mean(np.abs(y - windows.lagged(y, (step // period + 1) * period)))
            for step in (reach[0], reach[-1])
        )
        periods_back = np.array(reach) // period
        share = ((periods_back - periods_back[0]) / max(np.ptp(periods_back), 1))[:, None]
        by_period.append(np.sqrt((1 - share) * first**2 + share * np.fmax(first, last) ** 2))
    errors = np.fmin.reduce(by_period)
    return np.asarray(np.where(np.isnan(errors), rough * np.sqrt(cycles_back)[:, None], errors))


def widest_needed(
    y: Floats,
    times: pd.DatetimeIndex,
    sizes: Floats,
    model_errors: Floats,
    frequency: Frequency,
    reach: int,
    miss_rates: Floats,
) -> Floats:
    """Levels x series: a limit on half-widths, as multiples of size; infinite if unknown.

    One shock, such as a level shift, spoils the forecasts of many origins, and so fills a short
    backtest with large errors. The naive forecast's errors over the long history say how rare it
    was. The limit rises if the latest season was rough, or if the model is ordinarily worse.
    """
    season, rows = frequency.season, slice(-_LONG_CYCLES_READ * frequency.cycle, None)
    y, times, sizes = y[rows], times[rows], sizes[rows]

    def changes(lag: int) -> Floats:
        differences = seasonal_differences(y, lag, times, frequency)
        return windows.divided(differences, np.maximum(sizes, windows.lagged(sizes, lag)))

    # A shift moves only two of these, however long it lasts.
    seasonal, lag = changes(season), -(-reach // season) * season
    jitter = np.abs(seasonal - windows.lagged(seasonal, frequency.cycle))
    latest = windows.median(jitter[-max(season, 7) :])
    roughness = np.fmax(windows.divided(latest, windows.mean(jitter)), 1)
    naive = np.abs(seasonal if lag == season else changes(lag))
    by_history = _SLACK * roughness * _quantiles(naive, 1 - miss_rates)

    tail = np.log(miss_rates[:, None]) / np.log(1 - _ORDINARY)
    by_model = _SLACK * tail * _quantiles(model_errors, np.array([_ORDINARY]))
    limit = np.fmax(by_history, np.minimum(by_model, _MOST_FOR_ORDINARY))
    is_known = np.count_nonzero(~np.isnan(naive), axis=0) >= _FEWEST_FOR_LIMIT
    # With a few values, the largest error of either kind is all there is to go by.
    largest = np.fmax.reduce(np.vstack([naive, model_errors]), initial=0)
    limit = np.where(is_known, limit, _SLACK * tail * largest)
    return np.where(limit > 0, limit, np.inf)


def _quantiles(values: Floats, shares: Floats) -> Floats:
    """Shares x series, rounded up to a value, and NaN for a series that has none."""
    ordered = np.sort(np.vstack([values, np.full(values.shape[1], np.nan)]), axis=0)
    count = np.count_nonzero(~np.isnan(ordered), axis=0)
    ranks = np.minimum((shares[:, None] * (count + 1)).astype(int), np.maximum(count - 1, 0))
    return np.take_along_axis(ordered, ranks, axis=0)
