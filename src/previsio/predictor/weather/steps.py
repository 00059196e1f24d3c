"""Hourly weather in UTC, brought to the steps of a table."""

from dataclasses import dataclass
from datetime import timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from previsio.predictor.task.task import Task
from previsio.sources.open_meteo import SPANS

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


@dataclass(frozen=True)
class Steps:
    """When each step of a task's past and future starts and stops, in UTC."""

    starts: pd.DatetimeIndex
    stops: pd.DatetimeIndex

    @classmethod
    def of(cls, task: Task, zone: str | None) -> "Steps":
        """`zone` is that of the table's clock, if its times do not carry the true one."""
        frequency = task.panel.frequency
        times = pd.DatetimeIndex(task.panel.times.append(task.future.times))
        starts, stops = times, frequency.grid(times[0], len(times) + 1)[1:]
        if task.clock.marks_ends:
            starts, stops = times - frequency.step, times
        elif _is_named_by_last_day(task):
            stops = times + _DAY
            starts = stops[:-1].insert(0, times[0] - frequency.offset + _DAY)
        elif frequency.step < 2 * _DAY:  # Friday is a day, though Monday comes next.
            stops = stops.where(stops - starts < 2 * _DAY, starts + _DAY)
        if zone:
            starts, stops = (_on_clock_of(zone, edges, task) for edges in (starts, stops))
        return cls(starts.tz_convert("UTC"), stops.tz_convert("UTC"))

    @property
    def hours(self) -> pd.DatetimeIndex:
        """All that any step needs."""
        return pd.date_range(self.starts[0].floor("h"), self.stops[-1].ceil("h") + _HOUR, freq="h")

    def means(self, hourly: pd.DataFrame) -> pd.DataFrame:
        """Of each column of a table by `hours`. NaN for a step that lacks a tenth of them."""
        grid = np.arange(len(hourly) + 1)
        starts, stops = (
            np.asarray((edges - self.hours[0]) / _HOUR) for edges in (self.starts, self.stops)
        )
        stops = np.where(stops > starts, stops, starts + 1)  # The hour that the clock skips.
        means = {}
        for name, values in hourly.items():
            # Rain and sun are stamped with the end of their hour.
            is_span = name in SPANS.values()
            values = values.shift(-1) if is_span else values
            if not is_span and np.median(stops - starts) < 1:
                means[name] = np.interp(starts, grid[:-1], values)
                continue
            total, count = (
                np.diff(np.interp(np.stack([starts, stops]), grid, np.cumsum([0, *part])), axis=0)[
                    0
                ]
                for part in (values.fillna(0), values.notna())
            )
            means[name] = total / np.where(count >= 0.9 * (stops - starts), count, np.nan)
        return pd.DataFrame(means).round(4)


def _is_named_by_last_day(task: Task) -> bool:
    """As pandas does, a week that is named by a Sunday ends on it."""
    frequency, first = task.panel.frequency, task.panel.times[0]
    if frequency.step.days == 7:
        return first.day_of_week == 6 or (task.options.freq or "").startswith("W-")
    return isinstance(frequency.offset, pd.offsets.MonthEnd | pd.offsets.SemiMonthEnd)


def _on_clock_of(zone: str, times: pd.DatetimeIndex, task: Task) -> pd.DatetimeIndex:
    """A table that has values in the hour that the clock skips keeps standard time all year."""
    wall, panel = times.tz_localize(None), task.panel
    valued = panel.times[(np.nan_to_num(panel.y) != 0).any(axis=1)].tz_localize(None)
    summer = np.ones(len(valued), bool)
    if panel.frequency.step <= _HOUR and valued.tz_localize(zone, summer, "NaT").hasnans:
        seasons = [pd.Timestamp(wall[0].year, month, 1, tz=ZoneInfo(zone)) for month in (1, 7)]
        return wall.tz_localize(
            timezone(min(time.utcoffset() or pd.Timedelta(0) for time in seasons))
        )
    return wall.tz_localize(zone, ~wall.duplicated(), "shift_forward")
