"""Calendar and holiday inputs, always by the local clock."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

HOLIDAY_COLUMNS = ["holiday", "before_holiday", "after_holiday"]


def calendar_inputs(times: pd.DatetimeIndex, frequency: Frequency) -> dict[str, Floats]:
    """The parts of the date that can vary at this frequency."""
    days = frequency.step / pd.Timedelta(days=1)
    parts: dict[str, pd.Index] = {}
    if days < 1:
        parts["hour"] = times.hour + times.minute / 60
    if days < 7:
        parts |= {"weekday": times.day_of_week, "day_of_month": times.day}
    if days < 360:
        parts["day_of_year"] = times.day_of_year
    return {name: values.to_numpy(float) for name, values in parts.items()}


def holiday_inputs(times: pd.DatetimeIndex, holidays: Collection[date]) -> pd.DataFrame:
    """For each time, whether its day, the next day and the previous day are holidays."""
    days, marked = times.tz_localize(None).normalize(), pd.DatetimeIndex(list(holidays))
    flags = {
        name: (days + pd.Timedelta(days=offset)).isin(marked)
        for name, offset in zip(HOLIDAY_COLUMNS, (0, 1, -1), strict=True)
    }
    return pd.DataFrame({"ds": times, **flags})


def never_observed(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Which of `times` are at a point of the week that four weeks or more of data never have."""
    if panel.frequency.step > pd.Timedelta(days=1) or len(panel.times) < 4 * panel.frequency.season:
        return np.zeros(len(times), bool)

    def points(stamps: pd.DatetimeIndex) -> pd.Index:
        return stamps.day_of_week * 1440 + stamps.hour * 60 + stamps.minute

    return ~points(times).isin(points(panel.times[np.flatnonzero(~np.isnan(panel.y).all(axis=1))]))
