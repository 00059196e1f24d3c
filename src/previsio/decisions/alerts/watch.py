"""The latest readings, step by step, beside what was usual and what was forecast for them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsio.decisions.alerts.alert import format_time
from previsio.decisions.journal.scores import Outcomes
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.clocks import Clocks, apply_on_both_clocks
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

#: A series' habits are read from so many weeks before the new data.
_WEEKS_READ = 26
#: They are read from at least so many steps, for coarser data.
_STEPS_READ = 60
#: The usual value is the median of so many weeks: the fewest that outvote one odd week.
_SEASONS_FOR_USUAL = 3
#: A series is never zero if at most this share of its values are: about one day a year.
_RARE_ZERO_SHARE = 0.003


@dataclass(frozen=True)
class Watch:
    """The latest part of a table, beside what was usual and what was forecast for it.

    Arrays are times x series. For data finer than a day, the times are a whole number of days.
    """

    ids: list[str]
    times: pd.DatetimeIndex
    frequency: Frequency
    #: The first row of the new data, which the alerts judge. Earlier rows show the series' habits.
    since: int
    y: Floats
    #: The median of the same time in the three weeks before, or of three steps in coarser data.
    usual: Floats
    #: The values of a year earlier. Infinite before the data begins.
    last_year: Floats
    #: NaN where there was no forecast.
    forecast: Floats
    #: For each series, whether it has a year of earlier values, and hardly a zero among them.
    is_never_zero: Flags
    #: The times at which a series regularly has no value, such as its nights or Sundays.
    is_idle: Flags
    #: One flag for each series: whether it is intermittent.
    is_sparse: Flags

    @classmethod
    def from_task(
        cls, task: Task, outcomes: Outcomes, forecasts: pd.DataFrame, since: int | None
    ) -> "Watch":
        """Line up the task's latest values with their usual values and past `forecasts`.

        `forecasts` has `unique_id, ds, forecast`, and a later row wins. `outcomes` finds those rows
        in the panel, and has its times on the user's clock. `since` is the panel's first row of new
        data, which the alerts judge; None takes the last week, and at least two steps. The 26 weeks
        before it, or 60 steps if that is more, are kept too, to show each series' habits. A usual
        value is the median of the same time in the three weeks before. The result's arrays are
        times x series, and its `since` counts from its own first row.
        """
        panel = task.panel
        frequency = panel.frequency
        length = len(panel.times)
        period = count_week_steps(frequency)
        since = length - max(period, 2) if since is None else since
        window = min(length, length - since + max(_WEEKS_READ * period, _STEPS_READ))
        start = length - (window // frequency.cycle * frequency.cycle or window)
        y = panel.y[start:]
        forecast = np.full(y.shape, np.nan)
        if len(forecasts):
            times, series = outcomes.locate_rows(forecasts)
            inside = (times >= start) & (series >= 0)
            values = forecasts["forecast"].to_numpy()
            forecast[times[inside] - start, series[inside]] = values[inside]
        year_ago = np.arange(start, length) - frequency.year
        last_year = np.where((year_ago >= 0)[:, None], panel.y[np.maximum(year_ago, 0)], np.inf)
        earlier = panel.y[: max(since, 0)]
        value_counts = np.count_nonzero(~np.isnan(earlier), axis=0)
        is_never_zero = (earlier <= 0).sum(axis=0) <= _RARE_ZERO_SHARE * value_counts
        return cls(
            panel.ids,
            outcomes.times[start:],
            frequency,
            max(since - start, 0),
            y,
            _estimate_usual_on_own_clocks(panel, start),
            last_year,
            forecast,
            is_never_zero & (value_counts >= frequency.year),
            task.has_no_value(panel.times[start:]),
            task.sparse,
        )

    def describe_period(self, first: int, last: int) -> str:
        """Put the rows `first` to `last` in words: "from ... to ...", "on ..." or "since ...".

        They are row numbers in `self.times`, and both are included. "since" is for a period that
        lasts to the end of the data.
        """
        start, end = (format_time(self.times[row], self.frequency) for row in (first, last))
        if last == len(self.times) - 1:
            return f"since {start}"
        return f"on {start}" if first == last else f"from {start} to {end}"


def _estimate_usual_on_own_clocks(panel: Panel, start: int) -> Floats:
    """Return each time's usual value: the median of the same time in the three weeks before.

    For weekly and coarser data it is that of the three steps before, perhaps with last year's
    season added. The result is times x series, in the data's unit, for the panel's rows from
    `start` on. Only two seasons (weeks, or years in coarser data) before `start` are read, so the
    first week's medians are of two weeks. Across a daylight saving change, "the same time" is by
    elapsed hours for a series that follows the sun, and by the local clock for the others.
    """
    frequency = panel.frequency
    length = len(panel.times)
    read = slice(max(start - 2 * frequency.season, 0), None)
    usual = apply_on_both_clocks(
        lambda y: _estimate_usual(y, frequency), panel.y[read], panel.times[read], frequency
    )
    # Two results, by elapsed and by local time, mean that the clocks changed.
    if len(usual) > 1:
        usual = [np.where(Clocks(panel, length).follows_the_sun(length), *usual)]
    return usual[0][start - length :]


def _estimate_usual(y: Floats, frequency: Frequency) -> Floats:
    """Return each time's usual value: the median of the same time in the last three weeks.

    `y` and the result are times x series. For weekly and coarser data it is the median of the last
    three steps, with last year's season added for the series where that has been nearer.
    """

    def recent_median(values: Floats) -> Floats:
        """Return the median of the three earlier values that lie `period` steps apart.

        `values` and the result are times x series.
        """
        medians = windows.trailing_median(values, _SEASONS_FOR_USUAL, period)
        return windows.lag_rows(windows.carried_forward(medians, period), period)

    period = count_week_steps(frequency)
    if period == frequency.season:
        return recent_median(y)
    last_year = windows.lag_rows(y, frequency.season)
    plain = recent_median(y)
    seasonal = last_year + recent_median(y - last_year)
    # Adding `0 * seasonal` hides the times with no seasonal estimate, so both are scored alike.
    seasonal_error, plain_error = (
        windows.median(np.abs(y - estimate) + 0 * seasonal) for estimate in (seasonal, plain)
    )
    return np.where(seasonal_error < plain_error, seasonal, plain)


def count_week_steps(frequency: Frequency) -> int:
    """Return the steps in a week, or 1 for weekly and coarser data."""
    return frequency.season if frequency.step.days < 7 else 1
