"""The size that each forecast's error is measured against."""

import numpy as np
import pandas as pd

from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.intervals import bound_columns, levels_in

#: How far the size of a forecast is the forecast itself, and not its series' mean of late.
_OWN_SHARE, _SIZE_CYCLES, _MOST_DROP = 0.6, (28, 365), 20
#: A model that is sure of a forecast may still be wrong, so this much of a size is not its say.
_DOUBT = 0.02


def has_started(y: Floats) -> Flags:
    return np.logical_or.accumulate(np.abs(y) > 0)


class Sizes:
    """The sizes of a log's values and forecasts. Once a series has been negative, its is fixed."""

    def __init__(self, log: ForecastLog) -> None:
        y, frequency = log.panel.y, log.panel.frequency
        magnitudes = np.where(has_started(y), np.abs(y), np.nan)

        def mean_over(span: int) -> Floats:
            return windows.carried_forward(windows.trailing_mean(magnitudes, span))

        # A size rises soon and falls slowly: a series that has dropped may well jump back.
        means = np.maximum(
            *(mean_over(max(cycles * frequency.cycle, frequency.season)) for cycles in _SIZE_CYCLES)
        )
        was_negative = np.logical_or.accumulate(y < 0)
        last_reported = log.last_reported
        is_fixed = was_negative & (windows.lagged(was_negative.astype(float), 1) == 1)
        is_fixed[: last_reported[0] + 1] = False
        #: Times x series.
        self.usual = np.nan_to_num(windows.carried_forward(np.where(is_fixed, np.nan, means)))
        own = np.where(was_negative, 0, _OWN_SHARE)
        self.of_values = own * np.abs(y) + (1 - own) * self.usual
        own, usual = own[last_reported, None], self.usual[last_reported, None]
        forecasts = np.abs(log.forecasts)
        level = np.fmax(mean_over(frequency.season)[last_reported], forecasts.mean(axis=1))
        undropped = np.nan_to_num(windows.divided(usual, level[:, None]), nan=1).clip(1, _MOST_DROP)
        highest = (
            pd.DataFrame(mean_over(frequency.cycle))
            .rolling(_SIZE_CYCLES[0] * frequency.cycle, min_periods=1)
            .max()
        )
        #: Origins x series: below 1 once a series has settled far under its size.
        self.kept = np.nan_to_num(
            windows.divided(highest.to_numpy()[last_reported], usual[:, 0]), nan=1
        ).clip(1 / _MOST_DROP, 1)
        #: Origins x steps x series.
        self.of_forecasts = own * forecasts * undropped + (1 - own) * usual
        if levels_in(log.own_bounds):
            self.of_forecasts *= _own_uncertainty(log, self.of_forecasts)


def _own_uncertainty(log: ForecastLog, sizes: Floats) -> Floats:
    """A factor on each size: the width of the model's own interval, against its mean so far."""
    low, high = bound_columns(max(levels_in(log.own_bounds)))
    widths = windows.divided(np.abs(log.own_bounds[high] - log.own_bounds[low]), sizes)
    so_far = windows.trailing_mean(windows.mean(widths.swapaxes(0, 1)), len(widths))
    return _DOUBT + (1 - _DOUBT) * np.nan_to_num(windows.divided(widths, so_far[:, None]), nan=1)
