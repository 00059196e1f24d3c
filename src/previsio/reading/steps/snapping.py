"""Times that are nearly regular, put on their grid."""

import pandas as pd

from previsio.series.frequency import twice_monthly

_PERIOD_DAYS = {"M": (27, 34), "Q": (86, 95), "Y": (360, 371)}
_ROUND_STEPS = [pd.Timedelta(minutes=minutes) for minutes in (1, 5, 10, 15, 30, 60)]
_DAY = pd.Timedelta(days=1)


def snapped(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Readings of a month on varying days, or a few seconds off the hour, put on the grid."""
    times = pd.DatetimeIndex(rows["ds"].unique()).sort_values()
    if len(times) < 4:
        return rows
    local = times.tz_localize(None)
    usual = pd.Series(local).diff().median()
    for period, (fewest, most) in _PERIOD_DAYS.items():
        regular = local.day.nunique() == 1 or local.is_month_end.all()
        if fewest <= usual / _DAY <= most and not regular and local.to_period(period).is_unique:
            notes.append("The days vary, so each time stands for its whole month, quarter or year.")
            return rows.assign(
                ds=rows["ds"].dt.tz_localize(None).dt.to_period(period).dt.start_time
            )
    if 12 <= usual / _DAY <= 19 and _needs_half_months(local):
        notes.append("The days vary, so each time stands for its half of the month.")
        return rows.assign(ds=rows["ds"].map(pd.Series(_half_months(local), times)))
    return on_round_times(rows, notes)


def on_round_times(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    times = pd.DatetimeIndex(rows["ds"].unique()).sort_values()
    local = times.tz_localize(None)
    usual = pd.Series(local).diff().median()
    for step in _ROUND_STEPS if len(times) >= 4 else ():
        off = local - local.round(step)
        most_off = max(off.max(), -off.min())
        if abs(usual - step) < 0.05 * step and pd.Timedelta(0) < most_off < 0.05 * step:
            notes.append(f"Times were rounded, by up to {most_off.total_seconds():g} s.")
            return rows.assign(ds=rows["ds"].map(pd.Series(times - off, times)))
    return rows


def _needs_half_months(local: pd.DatetimeIndex) -> bool:
    """Twice a month, though not on the 1st or the last day and a fixed one in between."""
    is_fortnightly = local.day_of_week.nunique() == 1
    return not is_fortnightly and twice_monthly(local) is None and _half_months(local).is_unique


def _half_months(local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return local.to_period("M").start_time + pd.to_timedelta(15 * (local.day > 15), unit="D")
