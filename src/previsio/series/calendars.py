"""Calendar and holiday inputs, always by the local clock."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.occasions import occasions, occurring
from previsio.series.panel import Panel
from previsio.series.recurrence import recurring

HOLIDAY_COLUMNS = ["holiday", "before_holiday", "after_holiday"]
_DAY_MINUTES, _WEEK_MINUTES = 1440, 7 * 1440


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


def day_of_year(times: pd.DatetimeIndex) -> Integers:
    """From 1 to 365, so that a date has the same number in every year."""
    return np.asarray(times.day_of_year - (times.is_leap_year & (times.month > 2)), int)


def slots_of(times: pd.DatetimeIndex, frequency: Frequency) -> Integers:
    """Each time's place in its day, by the local clock. All are 0 for daily or coarser data."""
    if frequency.cycle == 1:
        return np.zeros(len(times), int)
    local = times.tz_localize(None).to_numpy()
    return np.asarray(
        (local - local.astype("M8[D]")) // frequency.step.to_numpy() % frequency.cycle
    )


def holiday_inputs(times: pd.DatetimeIndex, holidays: Collection[date]) -> pd.DataFrame:
    """For each time, whether its day, the next day and the previous day are holidays."""
    days, marked = times.tz_localize(None).normalize(), pd.DatetimeIndex(list(holidays))
    flags = {
        name: (days + pd.Timedelta(days=offset)).isin(marked)
        for name, offset in zip(HOLIDAY_COLUMNS, (0, 1, -1), strict=True)
    }
    return pd.DataFrame({"ds": times, **flags})


def never_observed(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Which of `times` are of a kind that four weeks or more of data never have.

    That is a point of the week, a day that recurs in the calendar, or its holidays.
    """
    if panel.frequency.step.days > 1 or len(panel.times) < 4 * panel.frequency.season:
        return np.zeros(len(times), bool)

    has_value = np.asarray(~np.isnan(panel.y).all(axis=1))
    usual = _points(panel.times[has_value])
    expected = _points(panel.times).isin(usual)
    days = (
        pd.Series(has_value[expected])
        .groupby(panel.times[expected].tz_localize(None).normalize())
        .any()
    )
    return ~_points(times).isin(usual) | _on_missing_occasion(days, times, panel.holidays)


def off_turn(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Times x series: the points of the week, or else the day, when only other series have values.

    A register that counts only at night has no use by day, and none must be forecast.
    """
    frequency, seen = panel.frequency, ~np.isnan(panel.y)
    has_weeks = len(panel.times) >= (2 if frequency.cycle > 1 else 4) * frequency.season
    has_days = frequency.cycle > 1 and len(panel.times) >= 3 * frequency.cycle
    if frequency.step > pd.Timedelta(days=1) or not (has_weeks or has_days) or seen.all():
        return np.zeros((len(times), len(panel.ids)), bool)
    period = _WEEK_MINUTES if has_weeks else _DAY_MINUTES
    alive = windows.from_first_to_last(seen)
    chances, values = (
        pd.DataFrame(flags).groupby(_points(panel.times) % period).sum()
        for flags in (alive & seen.any(axis=1, keepdims=True), seen)
    )
    share = values / chances.where(chances >= (2 if frequency.cycle > 1 else 4))
    off = share < 0.15
    takes_turns = (off.mean() >= 0.1) & (share.where(~off).median() >= 0.7)
    return (off & takes_turns).reindex(_points(times) % period, fill_value=False).to_numpy()


def _points(times: pd.DatetimeIndex) -> pd.Index:
    """Minutes since the week began."""
    return times.day_of_week * _DAY_MINUTES + times.hour * 60 + times.minute


def _on_missing_occasion(
    has_value: pd.Series, times: pd.DatetimeIndex, holidays: Collection[date]
) -> Flags:
    """`has_value` is by day."""
    days, missing = pd.DatetimeIndex(has_value.index), ~has_value.to_numpy()
    if not missing.any():
        return np.zeros(len(times), bool)
    daily = Frequency(pd.offsets.Day())
    past = occasions(days, daily)
    always = recurring(past, [missing[:, None]], np.ones((len(days), 1), bool), 1.0)[:, 0]
    # Chance can put a few missing days on one occasion, so each must be that occasion's alone.
    names, unexplained = [], missing.copy()
    for name in sorted(np.array(list(past))[always], key=lambda name: -len(past[name])):
        if unexplained[past[name]].sum() >= 2:
            names.append(str(name))
            unexplained[past[name]] = False
    flags = occurring(names, times, daily).any(axis=1)
    on_holidays = missing[holiday_inputs(days, holidays)["holiday"]]
    if len(on_holidays) >= 3 and on_holidays.mean() >= 0.9 and missing.mean() < 0.3:
        flags |= holiday_inputs(times, holidays)["holiday"].to_numpy()
    return np.asarray(flags)
