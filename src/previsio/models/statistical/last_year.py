"""A forecast from the same time of earlier years, moved to this year's level.

It needs no fit, so twelve months of data are enough for it to know a season.
"""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.origins import Origins

#: The weights of last year and of the year before.
_YEAR_WEIGHTS = (1.0, 0.5)
#: The days over which this year is compared with an earlier one: of late, and for longer.
_RECENT_DAYS = 21
_LASTING_DAYS = 182
#: At this lead the recent change counts for half, and the lasting one takes over.
_HALF_LIFE_DAYS = 45
#: The share of the lasting change that is carried on. Some of it is weather, or will be undone.
_LASTING_SHARE = 0.5
#: A change counts against at least this share of the year's mean, or a quiet month's would be huge.
_LEAST_BASE_SHARE = 0.5


def forecast_from_earlier_years(origins: Origins) -> Floats:
    """Forecast from the same time of the last two years, moved to this year's level.

    The result is origins x steps x series, in the data's unit, and NaN where those years have no
    value. In daily and finer data, a year is 52 weeks, and each value is averaged with the median
    of its own and the neighbouring weeks', which takes out much of its noise.
    """
    y = origins.history.y
    frequency = origins.panel.frequency
    year = frequency.year
    last_year_rows = origins.ends[:, None] - year + np.arange(origins.steps) % year
    total = np.zeros(origins.shape)
    total_weight = np.zeros(origins.shape)
    for years_before, weight in enumerate(_YEAR_WEIGHTS):
        rows = last_year_rows - years_before * year
        if rows.max() < 0:
            break
        values = origins.pick_known(y, rows)
        if year > frequency.season:
            before, after = (
                origins.pick_known(y, rows + side * frequency.season) for side in (-1, 1)
            )
            median = windows.median(np.stack([before, values, after]))
            values = np.where(np.isnan(values), median, (values + median) / 2)
        values = _move_to_present_level(values, origins, (years_before + 1) * year)
        total += weight * np.nan_to_num(values)
        total_weight += weight * ~np.isnan(values)
    return windows.divide_or_nan(total, total_weight)


def _move_to_present_level(values: Floats, origins: Origins, lag: int) -> Floats:
    """Adjust `values` from `lag` steps before for how much each series has changed over that lag.

    `values` and the result are origins x steps x series, and `origins` holds the history. The
    change is a factor, or an amount for a series that has been negative. As the lead grows, it goes
    from the change of the last three weeks to half of that of the last six months.
    """
    y = origins.history.y
    frequency = origins.panel.frequency
    step_days = frequency.step / pd.Timedelta(days=1)
    last_rows = origins.ends - 1
    earlier = windows.lag_rows(y, lag) + 0 * y  # NaN wherever either of a pair is.
    mean_size = windows.trailing_mean(np.abs(y), frequency.year)[last_rows]
    is_signed = np.logical_or.accumulate(y < 0)[last_rows, None]

    def measure_move(days: int) -> Floats:
        """Return what to add to `values` for the change of `y` over `lag`, in the last `days`.

        It is broadcastable to origins x steps x series, in the data's unit, and shrinks with the
        share of those days that lack one of the two values.
        """
        span = max(round(days / step_days), 2)
        change = windows.trailing_mean(y - earlier, span)[last_rows]
        change *= windows.trailing_mean(1.0 - np.isnan(earlier), span)[last_rows]
        base = np.fmax(
            windows.trailing_mean(earlier, span)[last_rows], _LEAST_BASE_SHARE * mean_size
        )
        relative = windows.divide_or_nan(change, base)
        return np.nan_to_num(np.where(is_signed, change[:, None], relative[:, None] * values))

    recent_share = 0.5 ** (np.arange(origins.steps)[:, None] * step_days / _HALF_LIFE_DAYS)
    lasting_share = (1 - recent_share) * _LASTING_SHARE
    return np.asarray(
        values
        + recent_share * measure_move(_RECENT_DAYS)
        + lasting_share * measure_move(_LASTING_DAYS)
    )
