"""The latest years of a table as whole local days. Coarser data keeps its own steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from previsio.decisions.baseline import Calendar
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows

_DAY = pd.Timedelta(days=1)
#: Two years show what comes every year, and a baseline ends a quarter before the data does.
_MOST_DAYS = 2 * 365 + 126
#: Coarser data keeps at least so many steps.
_FEWEST_STEPS = 60
#: A day counts with this share of its readings. The others are taken from the week before.
_LEAST_COVERAGE = 0.9
#: The night lies between these hours: after late work, and before a building is warmed up.
NIGHT_HOURS = (1, 5)


@dataclass(frozen=True)
class Days:
    """Consecutive days, and the rows of a task's panel that each holds."""

    task: Task
    #: With no time zone. For data coarser than a day, the times of its steps.
    dates: pd.DatetimeIndex
    #: The panel's rows that lie in those days, the local time at which each starts, and its day.
    rows: slice
    starts: pd.DatetimeIndex
    day_of_row: Integers
    is_daily: bool

    @classmethod
    def from_task(cls, task: Task) -> "Days":
        """Assign the task's rows of the last 28 months or so to local days, which the result lists.

        A partial first or last day is left out. In data coarser than a day, each step stands for a
        day, and at least 60 are kept.
        """
        panel = task.panel
        frequency = panel.frequency
        count = max(round(_MOST_DAYS * _DAY / frequency.step), _FEWEST_STEPS)
        first = max(len(panel.times) - count, 0)
        starts = panel.times[first:].tz_localize(None)
        is_daily = frequency.cycle > 1 or _DAY <= frequency.step < 2 * _DAY
        if not is_daily:
            return cls(task, starts, slice(first, None), starts, np.arange(len(starts)), False)

        if frequency.cycle > 1 and task.clock.marks_ends:
            starts = starts - frequency.step
        dates = starts.normalize()
        is_whole = np.ones(len(starts), bool)
        if frequency.cycle > 1 and len(starts) >= 3 * frequency.cycle:
            is_whole &= dates > (starts[0] - frequency.step).normalize()
            is_whole &= dates < (starts[-1] + frequency.step).normalize()
        kept = np.flatnonzero(is_whole)
        dates = dates[kept]
        return cls(
            task,
            pd.date_range(dates[0], dates[-1]),
            slice(first + int(kept[0]), first + int(kept[-1]) + 1),
            starts[kept],
            (dates - dates[0]).days.to_numpy(),
            True,
        )

    @property
    def week(self) -> int:
        """The days in a week, or 1 for coarser data."""
        return 7 if self.is_daily else 1

    @property
    def year(self) -> int:
        """The days or steps back to the same time of last year, on the same weekday."""
        return 364 if self.is_daily else self.task.panel.frequency.year

    @property
    def has_nights(self) -> bool:
        """Whether the steps are short enough to show the night's use."""
        return self.is_daily and self.task.panel.frequency.step <= pd.Timedelta(hours=2)

    @cached_property
    def calendar(self) -> Calendar:
        """The days with their public holidays."""
        return Calendar(self.dates, list(self.task.panel.holidays))

    def sum_up(self, values: Floats, at_night: bool = False) -> Floats:
        """Sum `values`, the panel's times x series, to days x series; `at_night`, 01:00 to 05:00.

        A missing reading is taken from the week before, and a day that lacks over a tenth of its
        readings is NaN. Data that is daily or coarser is only cut to these days.
        """
        values = values[self.rows]
        frequency = self.task.panel.frequency
        if frequency.cycle == 1:
            return self.average(values, is_cut=True)
        is_due = self._is_due
        if at_night:
            is_due = is_due & self.flag_night_rows()
        filled = np.where(is_due, windows.carried_forward(values, frequency.season), np.nan)
        observed = self._sum_by_day(is_due & ~np.isnan(values))
        due = self._sum_by_day(is_due)
        is_known = (observed > 0) & (observed >= _LEAST_COVERAGE * due)
        sums = self._sum_by_day(np.nan_to_num(filled))
        if at_night:  # The clocks change at night, which gives one an hour more or less.
            sums = windows.divide_or_nan(sums, due) * due.max(axis=0)
        return np.where(is_known, sums, np.nan)

    def average(self, values: Floats, is_cut: bool = False) -> Floats:
        """Average `values`, the panel's times x series, to days x series, skipping NaN.

        Only the panel's latest rows, `self.rows`, lie in these days. `is_cut` says that `values`
        has only those rows already.
        """
        values = values if is_cut else values[self.rows]
        if len(values) == len(self.dates):
            return values
        return windows.divide_or_nan(
            self._sum_by_day(np.nan_to_num(values)), self._sum_by_day(~np.isnan(values))
        )

    def flag_night_rows(self) -> Flags:
        """Flag the steps of the night, as `rows` x 1."""
        hours = self.starts.hour.to_numpy()[:, None]
        return np.asarray((hours >= NIGHT_HOURS[0]) & (hours < NIGHT_HOURS[1]))

    def locate_row(self, row: int) -> int:
        """Return the day of a row of the panel. A row after the last day gives the day count."""
        position = max(row - self.rows.start, 0)
        return int(self.day_of_row[position]) if position < len(self.starts) else len(self.dates)

    def find_times(self, first: int, last: int) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the data's first and last timestamp in the days numbered `first` to `last`.

        Both days are included, and the timestamps are on the user's clock.
        """
        first_row, stop = self.day_of_row.searchsorted([first, last + 1]).tolist()
        times = self.task.panel.times[self.rows][[first_row, stop - 1]]
        start, end = self.task.clock.format_times(pd.Series(times))
        return start, end

    @cached_property
    def _is_due(self) -> Flags:
        """Rows x series: where a value is expected, which it is not in a shop's nights."""
        return ~self.task.has_no_value(self.task.panel.times[self.rows])

    def _sum_by_day(self, values: Floats | Flags) -> Floats:
        """Sum `values`, time steps x series, to days x series. A day with no step gets 0."""
        days, first_rows = np.unique(self.day_of_row, return_index=True)
        sums = np.zeros((len(self.dates), values.shape[1]))
        sums[days] = np.add.reduceat(values, first_rows, dtype=float)
        return sums
