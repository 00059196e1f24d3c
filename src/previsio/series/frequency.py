"""The step of a panel's time grid, the seasons that follow from it, and its inference from times.

The step is the mode of the differences between times, with rules for months, half-months, business
days and clock changes.
"""

from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import BaseOffset

from previsio.runtime.errors import PrevisioError
from previsio.series import keys

_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
_YEAR_DAYS = 365.25
#: The units in which a span is worded, the longest first.
_UNIT_DAYS = {
    "year": _YEAR_DAYS,
    "month": _YEAR_DAYS / 12,
    "week": 7,
    "day": 1,
    "hour": 1 / 24,
    "minute": 1 / 1440,
}
#: Months and business days vary in length, so a step is measured over this many.
_AVERAGED_STEPS = 20
#: Data is monthly if over this share of its times start or end a month. The others are slips.
_MONTH_EDGE_SHARE = 0.9
#: Three weeks without a weekend show that the data is of business days.
_FEWEST_BUSINESS_DAYS = 15


@dataclass(frozen=True)
class Frequency:
    """The step between a panel's times, as a pandas offset."""

    offset: BaseOffset
    #: Whether steps follow the local clock, as days do, and not elapsed time, as hours do.
    wall_clock: bool = True

    @cached_property
    def step(self) -> pd.Timedelta:
        """The mean length of a step."""
        start = pd.Timestamp("2001-01-01") + self.offset
        return (start + _AVERAGED_STEPS * self.offset - start) / _AVERAGED_STEPS

    @cached_property
    def cycle(self) -> int:
        """The steps in a day, for data finer than a day; otherwise 1."""
        return _round_if_whole(_DAY / self.step)

    @cached_property
    def season(self) -> int:
        """The seasonal period in steps: a week, or a year for weekly or coarser data.

        It is 1 if the step is under a week and does not divide one.
        """
        days = self.step / _DAY
        if days < 7:
            return _round_if_whole(7 / days)
        return max(round(_YEAR_DAYS / days), 1)

    @property
    def shortest_season(self) -> int:
        """The steps in a day, for data finer than a day; otherwise the season."""
        return self.cycle if self.cycle > 1 else self.season

    @property
    def year(self) -> int:
        """The steps back to the same point of the season about a year earlier, such as 364 days."""
        return self.season * max(round(_YEAR_DAYS * _DAY / self.step / self.season), 1)

    @property
    def name(self) -> str:
        """The frequency in plain words, such as "hourly"."""
        code = self.offset.freqstr
        by_days = {7: "weekly", 30: "monthly", 91: "quarterly", 365: "yearly"}
        by_code = {"h": "hourly", "D": "daily", "B": "on weekdays"}
        if code.startswith("SM"):
            return "twice a month"
        return by_days.get(round(self.step / _DAY)) or by_code.get(code, f"every {code}")

    def describe_span(self, steps: int) -> str:
        """Word the length of so many `steps`, such as "36 hours", "7 days" or "2 years".

        The unit is the longest that fits in one step, give or take 2%, as months and years vary. A
        finer step is still worded in days, or in hours, if the span has at least two of them.
        """
        span_days = steps * self.step / _DAY
        step_days = self.step / _DAY
        unit = next(
            (
                unit
                for unit, days in _UNIT_DAYS.items()
                if days <= 1.02 * step_days or 2 * days <= min(span_days, 2)
            ),
            "minute",
        )
        count = round(span_days / _UNIT_DAYS[unit])
        return f"1 {unit}" if count == 1 else f"{count:,} {unit}s"

    def grid(self, start: pd.Timestamp, periods: int) -> pd.DatetimeIndex:
        """Return `periods` consecutive times from `start`, in its time zone."""
        if start.tz is None or not self.wall_clock:
            return pd.date_range(start, periods=periods, freq=self.offset)
        local = pd.date_range(start.tz_localize(None), periods=periods, freq=self.offset)
        return convert_to_zone(local, start.tz)

    def build_covering_grid(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the full grid from the earliest of `times` to the latest."""
        first, last = times.min(), times.max()
        # Steps vary in length, so some spare ones are made and then cut.
        grid = self.grid(first, int(1.05 * ((last - first) / self.step)) + 3)
        return grid[grid <= last]


def find_frequency(ids: pd.Series, times: pd.Series, declared: str | None = None) -> Frequency:
    """Infer the frequency from the commonest step between a series' consecutive times.

    `ids` and `times` are the columns of a long table. A `declared` pandas frequency that does not
    agree with the data raises a PrevisioError.
    """
    steps = _measure_steps_within_series(ids, times)
    if steps.empty:
        if declared is None:
            raise PrevisioError("No series has two different times, so declare the frequency.")
        return Frequency(parse_offset(declared))
    inferred = _infer_frequency(
        pd.DatetimeIndex(times.unique()), pd.Timedelta(steps.mode().iloc[0])
    )
    if declared is None:
        return inferred
    wanted = Frequency(parse_offset(declared), inferred.wall_clock)
    if wanted.offset == to_offset("D") and inferred.offset == to_offset("B"):
        return wanted
    if not _has_same_step(wanted, inferred):
        raise PrevisioError(
            f"The frequency is declared as '{declared}', but the usual step between times is "
            f"'{inferred.offset.freqstr}'. Correct it, leave it out, or say how to get from one to "
            "the other with --aggregate sum, mean or last."
        )
    return inferred


def find_finest_frequency(times: pd.DatetimeIndex, declared: str | None) -> Frequency:
    """Infer the frequency from the shortest step, for a table that leaves out most of its rows.

    A `declared` frequency with another step overrules it. With one time and none, it is daily.
    """
    steps = pd.Series(times.tz_localize(None).unique().sort_values()).diff().dropna()
    inferred = None if steps.empty else _infer_frequency(times, pd.Timedelta(steps.min()))
    if declared is None:
        return inferred or Frequency(pd.offsets.Day())
    offset = parse_offset(declared)
    wanted = Frequency(offset, wall_clock=Frequency(offset).step > _HOUR)
    return inferred if inferred and _has_same_step(wanted, inferred) else wanted


def find_semi_month_offset(local: pd.DatetimeIndex) -> BaseOffset | None:
    """Return pandas' semi-month offset if the times come twice a month, and otherwise None.

    `local` has times with no zone. They must fall on one fixed day, such as the 15th, and on either
    the months' first days or their last.
    """
    for is_edge, offset in (
        (local.is_month_start, pd.offsets.SemiMonthBegin),
        (local.is_month_end, pd.offsets.SemiMonthEnd),
    ):
        inner_days = local.day[~is_edge].unique()
        if len(local) > 3 and is_edge.any() and len(inner_days) == 1 and 2 <= inner_days[0] <= 27:
            return offset(day_of_month=int(inner_days[0]))
    return None


def has_no_usual_step(times: pd.Series, share: float = 0.3) -> bool:
    """Tell whether times are irregular: the commonest step is under `share` of all their steps.

    Steps are the differences between the sorted distinct times. With 20 or fewer, it is false.
    """
    steps = times.drop_duplicates().sort_values().diff().dropna()
    return len(steps) > 20 and bool((steps == steps.mode().iloc[0]).mean() < share)


def parse_offset(declared: str) -> BaseOffset:
    """Parse a pandas frequency such as "15min". Raise a PrevisioError unless it moves forward."""
    try:
        offset = to_offset(declared)
        if Frequency(offset).step <= pd.Timedelta(0):
            raise ValueError(declared)
    except (ValueError, OverflowError, NotImplementedError) as error:
        raise PrevisioError(
            f"'{declared}' is not a frequency. Write one such as 15min, h, D, W, MS or YS."
        ) from error
    return offset


def convert_to_zone(times: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Return `times` in `zone`, or as naive local times if `zone` is None.

    Times with a zone keep their instant. Naive times keep their clock reading: an hour that a clock
    change repeats is taken as its first pass, and a skipped one moves forward.
    """
    if times.tz is None:
        return times.tz_localize(zone, np.ones(len(times), bool), nonexistent="shift_forward")
    return times.tz_convert(zone) if zone else times.tz_localize(None)


def _measure_steps_within_series(ids: pd.Series, times: pd.Series) -> pd.Series:
    """Return the positive differences between each series' consecutive local times.

    `ids` and `times` are the columns of a long table. The result is Timedeltas, pooled over the
    series, or over a sample of them in a very long table.
    """
    rows = pd.DataFrame({"id": ids, "time": times})
    if len(rows) > keys.MANY_ROWS:  # Some of the series show the usual step as well as all.
        rows = rows[ids.isin(ids.unique()[:: len(rows) // keys.MANY_ROWS])]
    rows = rows.drop_duplicates().sort_values(["id", "time"])
    steps = rows["time"].dt.tz_localize(None).diff()[rows["id"] == rows["id"].shift()]
    return steps[steps > pd.Timedelta(0)]


def _infer_frequency(times: pd.DatetimeIndex, step: pd.Timedelta) -> Frequency:
    """Choose the calendar frequency of distinct `times` that are typically `step` apart.

    In order, it tries whole months, half-months, business days, and days with some left out.
    Otherwise the frequency is `step` itself: by the local clock if that is over an hour and fits
    the times no worse, and else in elapsed time.
    """
    local = times.tz_localize(None)
    if step >= 28 * _DAY:
        months = round(step / _DAY / (_YEAR_DAYS / 12))
        if np.mean(local.is_month_start) > _MONTH_EDGE_SHARE:
            return Frequency(pd.offsets.MonthBegin(months))
        if np.mean(local.is_month_end) > _MONTH_EDGE_SHARE:
            return Frequency(pd.offsets.MonthEnd(months))
        if local.day.nunique() == 1:
            return Frequency(pd.DateOffset(months=months))
    if 12 <= step / _DAY <= 19:
        semi_month = find_semi_month_offset(local)
        if semi_month:
            return Frequency(semi_month)
    if step == _DAY and len(times) >= _FEWEST_BUSINESS_DAYS and local.day_of_week.max() < 5:
        return Frequency(pd.offsets.BusinessDay())
    if _DAY < step < 7 * _DAY:
        is_weekly_timetable = _count_off_grid(local, step) and _is_on_fixed_weekdays(local)
        if is_weekly_timetable or _is_daily_with_gaps(local):
            return Frequency(pd.offsets.Day())
    if step > _HOUR and _count_off_grid(local, step) <= _count_off_grid(times, step):
        return Frequency(to_offset(step) if step % _DAY else pd.offsets.Day(step.days))
    return Frequency(to_offset(step), wall_clock=False)


def _count_off_grid(times: pd.DatetimeIndex, step: pd.Timedelta) -> int:
    """Count the times that are not a whole number of steps after the earliest."""
    return int(np.count_nonzero((times - times.min()) % step))


def _is_on_fixed_weekdays(local: pd.DatetimeIndex) -> bool:
    """Tell whether the times are at one hour of certain weekdays, in most weeks, and no others.

    `local` has the distinct times, by the local clock and with no zone.
    """
    weekdays = local.day_of_week.nunique()
    weeks = (local.max() - local.min()) / (7 * _DAY)
    has_one_time_of_day = (local - local.normalize()).nunique() == 1
    return bool(
        has_one_time_of_day and weekdays < 7 and weeks >= 2 and len(local) > 0.7 * weekdays * weeks
    )


def _is_daily_with_gaps(local: pd.DatetimeIndex) -> bool:
    """Tell whether the times are all midnights, and over about a tenth are one day apart."""
    steps = pd.Series(local.unique().sort_values()).diff()
    return bool((local == local.normalize()).all() and (steps == _DAY).sum() > 0.1 * len(steps) + 1)


def _has_same_step(first: Frequency, second: Frequency) -> bool:
    """Tell whether two steps agree within 3%, as the mean lengths of two kinds of month do."""
    return 0.97 < first.step / second.step < 1.03


def _round_if_whole(steps: float) -> int:
    """Return `steps` as an integer if it is a whole number above 1, and otherwise 1."""
    return round(steps) if steps > 1 and abs(steps - round(steps)) < 1e-6 else 1
