"""What the alerts share: the latest data beside what was usual and forecast, and `Alert` itself."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsio.decisions.journal.scores import Outcomes
from previsio.predictor.findings import format_names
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
#: From so many series on, an alert that most series share is said once.
_FEWEST_TOGETHER = 3
#: What to look at, by kind.
_ADVICE = {
    "stopped": "Check its meter or its feed.",
    "zero": "Check its meter or its feed, and whether it was closed.",
    "stuck": "Check its meter or its feed.",
    "late_reading": "Share that reading over the times before it.",
    "partial_reading": "Check whether the export was taken before that step had ended.",
    "unit_change": "Check the unit, and convert those values.",
    "left_forecast": "Look for a real change, or a fault in how it is recorded.",
    "moved_together": "Look for a cause that they share: the weather, a holiday or the export.",
    "new_series": "Check that this is meant, and not another spelling.",
    "gone_series": "Check the export, and whether it has a new name.",
    "worse_than_baseline": "Fit again, and compare the models with `previsio backtest`.",
    "refit_due": "Fit again, without --load.",
    "stale": "Fetch newer data.",
    "older_data": "Check which file was given.",
}


@dataclass(frozen=True)
class Alert:
    """One thing in a run that needs attention."""

    kind: str
    #: What was seen and when. For one series, it goes on from that series' name.
    finding: str
    #: The series, if it concerns only one.
    unique_id: str | None = None
    #: When it began.
    time: pd.Timestamp | None = None
    #: The amount at stake, in the data's unit. It is infinite if it concerns the whole run.
    size: float = float("inf")

    @property
    def message(self) -> str:
        """The alert in full: the series, the finding, and advice on what to check."""
        subject = "" if self.unique_id is None else f"{self.unique_id} "
        return f"{subject}{self.finding}. {_ADVICE[self.kind]}"

    def to_dict(self) -> dict[str, str]:
        """Return the alert for JSON: its kind and message, and any series and time."""
        fields = {"kind": self.kind, "message": self.message, "unique_id": self.unique_id}
        fields["time"] = None if self.time is None else self.time.isoformat()
        return {key: value for key, value in fields.items() if value is not None}


def rank_alerts(alerts: Iterable[Alert], series_count: int) -> list[Alert]:
    """Sort alerts by size, largest first, and merge a kind that most series have into one alert.

    An alert's size is the amount at stake. A kind is merged if it has at least three alerts of
    single series, and more than half of the table's `series_count`. Merged alerts come first.
    """
    alerts = sorted(alerts, key=lambda alert: -alert.size)
    for kind in dict.fromkeys(alert.kind for alert in alerts):
        of_kind = [alert for alert in alerts if alert.kind == kind and alert.unique_id is not None]
        if len(of_kind) >= _FEWEST_TOGETHER and len(of_kind) > series_count / 2:
            first = of_kind[0]
            others = format_names(str(alert.unique_id) for alert in of_kind[1:])
            largest = f"{first.unique_id} {first.finding}"
            finding = f"{len(of_kind):,} series together: {largest}, and so too {others}"
            other_alerts = [
                alert for alert in alerts if alert.kind != kind or alert.unique_id is None
            ]
            alerts = [Alert(kind, finding, time=first.time), *other_alerts]
    return alerts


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
    #: The bounds of the forecast's 80% interval.
    low: Floats
    high: Floats
    #: The times at which a series regularly has no value, such as its nights or Sundays.
    is_idle: Flags
    #: One flag for each series: whether it is intermittent.
    is_sparse: Flags

    @classmethod
    def from_task(cls, task: Task, forecasts: pd.DataFrame, since: int | None) -> "Watch":
        """Line up the task's latest values with their usual values and past `forecasts`.

        `forecasts` has `unique_id, ds, forecast, lo_80, hi_80`, and a later row wins. `since` is
        the panel's first row of new data, which the alerts judge; None takes the last week, and at
        least two steps. The 26 weeks before it, or 60 steps if that is more, are kept too, to show
        each series' habits. A usual value is the median of the same time in the three weeks before.
        The result's arrays are times x series, and its `since` counts from its own first row.
        """
        panel = task.panel
        outcomes = Outcomes(task)
        frequency = panel.frequency
        length = len(panel.times)
        period = count_week_steps(frequency)
        since = length - max(period, 2) if since is None else since
        window = min(length, length - since + max(_WEEKS_READ * period, _STEPS_READ))
        start = length - (window // frequency.cycle * frequency.cycle or window)
        y = panel.y[start:]
        predictions = np.full((3, length - start, len(panel.ids)), np.nan)
        if len(forecasts):
            times, series = outcomes.locate_rows(forecasts)
            inside = (times >= start) & (series >= 0)
            values = forecasts[["forecast", "lo_80", "hi_80"]].to_numpy()[inside].T
            predictions[:, times[inside] - start, series[inside]] = values
        year_ago = np.arange(start, length) - frequency.year
        last_year = np.where((year_ago >= 0)[:, None], panel.y[np.maximum(year_ago, 0)], np.inf)
        forecast, low, high = predictions
        return cls(
            panel.ids,
            outcomes.times[start:],
            frequency,
            max(since - start, 0),
            y,
            _estimate_usual_on_own_clocks(panel, start),
            last_year,
            forecast,
            low,
            high,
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
    errors = (windows.median(np.abs(y - estimate) + 0 * seasonal) for estimate in (seasonal, plain))
    return np.where(next(errors) < next(errors), seasonal, plain)


def count_week_steps(frequency: Frequency) -> int:
    """Return the steps in a week, or 1 for weekly and coarser data."""
    return frequency.season if frequency.step.days < 7 else 1


def format_time(time: pd.Timestamp, frequency: Frequency) -> str:
    """Format a time as its date, with hours and minutes if the data is finer than a day."""
    return f"{time:%Y-%m-%d %H:%M}" if frequency.step.days < 1 else f"{time:%Y-%m-%d}"


def format_span(span: pd.Timedelta) -> str:
    """Format a span as whole hours, as whole days from two on, or as "over a year"."""
    if span.days > 365:
        return "over a year"
    count, unit = (span.days, "day") if span.days > 1 else (span // pd.Timedelta(hours=1), "hour")
    return f"1 {unit}" if count == 1 else f"{count} {unit}s"
