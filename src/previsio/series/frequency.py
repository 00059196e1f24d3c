"""The step of a panel's time grid, and the seasons that follow from it."""

from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import BaseOffset

from previsio.runtime.errors import PrevisioError
from previsio.series import keys

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_YEAR_DAYS = 365.25
_SPAN_DAYS = {
    "year": 365.25,
    "month": 365.25 / 12,
    "week": 7,
    "day": 1,
    "hour": 1 / 24,
    "minute": 1 / 1440,
}


@dataclass(frozen=True)
class Frequency:
    offset: BaseOffset
    #: Whether steps follow the local clock, as days do, and not elapsed time, as hours do.
    wall_clock: bool = True

    @cached_property
    def step(self) -> pd.Timedelta:
        """The mean length of a step."""
        start = pd.Timestamp("2001-01-01") + self.offset
        return (start + 20 * self.offset - start) / 20

    @cached_property
    def cycle(self) -> int:
        """Steps in a day, for data finer than a day; otherwise 1."""
        return _whole(_DAY / self.step)

    @cached_property
    def season(self) -> int:
        """Steps in a week, for daily or finer data; otherwise in a year; 1 if that is no number."""
        days = self.step / _DAY
        if days < 7:
            return _whole(7 / days)
        return max(round(_YEAR_DAYS / days), 1)

    @property
    def shortest_season(self) -> int:
        """Steps in a day, for data finer than a day; otherwise the season."""
        return self.cycle if self.cycle > 1 else self.season

    @property
    def name(self) -> str:
        """In plain words, such as "hourly"."""
        code = self.offset.freqstr
        by_days = {7: "weekly", 30: "monthly", 91: "quarterly", 365: "yearly"}
        by_code = {"h": "hourly", "D": "daily", "B": "on weekdays"}
        if code.startswith("SM"):
            return "twice a month"
        return by_days.get(round(self.step / _DAY)) or by_code.get(code, f"every {code}")

    def span_in_words(self, steps: int) -> str:
        """Such as "36 hours", "7 days" or "2 years"."""
        days, step = steps * self.step / _DAY, self.step / _DAY
        name, size = next(
            (name, size)
            for name, size in _SPAN_DAYS.items()
            if size <= 1.02 * step or 2 * size <= min(days, 2) or name == "minute"
        )
        count = round(days / size)
        return f"{count:,} {name}{'s' * (count != 1)}"

    @property
    def year(self) -> int:
        """Steps back to the same point of the season about a year earlier."""
        return self.season * max(round(_YEAR_DAYS * _DAY / self.step / self.season), 1)

    def grid(self, start: pd.Timestamp, periods: int) -> pd.DatetimeIndex:
        if start.tz is None or not self.wall_clock:
            return pd.date_range(start, periods=periods, freq=self.offset)
        local = pd.date_range(start.tz_localize(None), periods=periods, freq=self.offset)
        return in_zone(local, start.tz)

    def span(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The full grid from the first of `times` to the last."""
        first, last = times.min(), times.max()
        grid = self.grid(first, int(1.05 * ((last - first) / self.step)) + 3)
        return grid[grid <= last]


def in_zone(times: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Times that have no zone, or that get none, keep what their clock shows."""
    if times.tz is None:
        return times.tz_localize(zone, np.ones(len(times), bool), nonexistent="shift_forward")
    return times.tz_convert(zone) if zone else times.tz_localize(None)


def find_frequency(ids: pd.Series, times: pd.Series, declared: str | None = None) -> Frequency:
    """The usual step between a series' consecutive times. A declared one must agree with it."""
    distinct, rows = pd.DatetimeIndex(times.unique()), pd.DataFrame({"id": ids, "time": times})
    if len(rows) > keys.MANY_ROWS:  # Some of the series show the usual step as well as all.
        rows = rows[ids.isin(ids.unique()[:: len(rows) // keys.MANY_ROWS])]
    rows = rows.drop_duplicates().sort_values(["id", "time"])
    local = rows["time"].dt.tz_localize(None)
    steps = local.diff()[rows["id"] == rows["id"].shift()]
    steps = steps[steps > pd.Timedelta(0)]
    if steps.empty:
        if declared is None:
            raise PrevisioError("No series has two different times, so declare the frequency.")
        return Frequency(parse_offset(declared))
    usual = _infer(distinct, pd.Timedelta(steps.mode().iloc[0]))
    if declared is None:
        return usual
    wanted = Frequency(parse_offset(declared), usual.wall_clock)
    if wanted.offset == to_offset("D") and usual.offset == to_offset("B"):
        return wanted
    if not 0.97 < wanted.step / usual.step < 1.03:
        raise PrevisioError(
            f"The frequency is declared as '{declared}', but the usual step between times is "
            f"'{usual.offset.freqstr}'. Correct it, leave it out, or say how to get from one to "
            "the other with --aggregate sum, mean or last."
        )
    return usual


def finest_frequency(times: pd.DatetimeIndex, declared: str | None) -> Frequency:
    """The shortest step between any two `times`, for a table that leaves out most of its rows."""
    steps = pd.Series(times.tz_localize(None).unique().sort_values()).diff().dropna()
    found = None if steps.empty else _infer(times, pd.Timedelta(steps.min()))
    if declared is None:
        return found or Frequency(pd.offsets.Day())
    offset = parse_offset(declared)
    wanted = Frequency(offset, Frequency(offset).step > _HOUR)
    return found if found and 0.97 < wanted.step / found.step < 1.03 else wanted


def twice_monthly(local: pd.DatetimeIndex) -> BaseOffset | None:
    """Times on one fixed day of each month, and on its first or its last."""
    for edge, offset in (
        (local.is_month_start, pd.offsets.SemiMonthBegin),
        (local.is_month_end, pd.offsets.SemiMonthEnd),
    ):
        days = local.day[~edge].unique()
        if len(local) > 3 and edge.any() and len(days) == 1 and 2 <= days[0] <= 27:
            return offset(day_of_month=int(days[0]))
    return None


def _infer(times: pd.DatetimeIndex, usual: pd.Timedelta) -> Frequency:
    local = times.tz_localize(None)
    months = round(usual / _DAY / (_YEAR_DAYS / 12))
    if usual >= 28 * _DAY:
        if np.mean(local.is_month_start) > 0.9:
            return Frequency(pd.offsets.MonthBegin(months))
        if np.mean(local.is_month_end) > 0.9:
            return Frequency(pd.offsets.MonthEnd(months))
        if local.day.nunique() == 1:
            return Frequency(pd.DateOffset(months=months))
    if 12 <= usual / _DAY <= 19 and (halves := twice_monthly(local)):
        return Frequency(halves)
    if usual == _DAY and len(times) >= 15 and local.day_of_week.max() < 5:
        return Frequency(pd.offsets.BusinessDay())

    def off_grid(stamps: pd.DatetimeIndex) -> int:
        return int(np.count_nonzero((stamps - stamps.min()) % usual))

    if _DAY < usual < 7 * _DAY and off_grid(local) and _keeps_to_some_weekdays(local):
        return Frequency(pd.offsets.Day())
    if _DAY < usual < 7 * _DAY and _are_scattered_days(local):
        return Frequency(pd.offsets.Day())
    offset = pd.offsets.Day(usual.days) if not usual % _DAY else to_offset(usual)
    if usual > _HOUR and off_grid(local) <= off_grid(times):
        return Frequency(offset)
    return Frequency(to_offset(usual), wall_clock=False)


def _are_scattered_days(local: pd.DatetimeIndex) -> bool:
    """Tell whether they are dates, of which too many follow one another to be slips."""
    steps = pd.Series(local.unique().sort_values()).diff()
    return bool((local == local.normalize()).all() and (steps == _DAY).sum() > 0.1 * len(steps) + 1)


def _keeps_to_some_weekdays(local: pd.DatetimeIndex) -> bool:
    """Whether it has those days in most weeks, and no others."""
    weekdays, weeks = local.day_of_week.nunique(), (local.max() - local.min()) / (7 * _DAY)
    has_one_clock = (local - local.normalize()).nunique() == 1
    return bool(
        has_one_clock and weekdays < 7 and weeks >= 2 and len(local) > 0.7 * weekdays * weeks
    )


def has_no_usual_step(times: pd.Series, share: float = 0.3) -> bool:
    """Whether under a `share` of the steps between its distinct times are the commonest one."""
    steps = times.drop_duplicates().sort_values().diff().dropna()
    return len(steps) > 20 and bool((steps == steps.mode().iloc[0]).mean() < share)


def parse_offset(declared: str) -> BaseOffset:
    try:
        offset = to_offset(declared)
        if Frequency(offset).step <= pd.Timedelta(0):
            raise ValueError(declared)
    except (ValueError, OverflowError, NotImplementedError) as error:
        raise PrevisioError(
            f"'{declared}' is not a frequency. Write one such as 15min, h, D, W, MS or YS."
        ) from error
    return offset


def _whole(steps: float) -> int:
    return round(steps) if steps > 1 and abs(steps - round(steps)) < 1e-6 else 1
