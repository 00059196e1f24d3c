"""The latest part of a table, beside what was usual and what was forecast for it.

One thing that needs attention, and how several are ranked and told.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsio.decisions.journal.scores import Outcomes
from previsio.predictor.findings import listed
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.clocks import Clocks, on_both_clocks
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

#: What is usual is read from so many weeks, or so many steps of coarser data.
_WEEKS_READ, _STEPS_READ = 26, 60
_SEASONS_FOR_USUAL = 3


@dataclass(frozen=True)
class Watch:
    """Arrays are times x series. The times are a whole number of days, for finer data."""

    ids: list[str]
    times: pd.DatetimeIndex
    frequency: Frequency
    #: The position from which the data is news.
    since: int
    y: Floats
    usual: Floats
    #: The values of a year earlier. Infinite before the data begins.
    last_year: Floats
    #: NaN where there was no forecast.
    forecast: Floats
    low: Floats
    high: Floats
    #: The times of a kind that a series never has a value at.
    is_idle: Flags
    is_sparse: Flags

    @classmethod
    def of(cls, task: Task, forecasts: pd.DataFrame, since: int | None) -> "Watch":
        """`forecasts` have `unique_id, ds, forecast, lo_80, hi_80`, and a later row wins."""
        panel, outcomes = task.panel, Outcomes(task)
        frequency, length = panel.frequency, len(panel.times)
        period = week_of(frequency)
        since = length - max(period, 2) if since is None else since
        kept = min(length, length - since + max(_WEEKS_READ * period, _STEPS_READ))
        start = length - (kept // frequency.cycle * frequency.cycle or kept)
        y, lines = panel.y[start:], np.full((3, length - start, len(panel.ids)), np.nan)
        if len(forecasts):
            times, series = outcomes.cells(forecasts)
            inside = (times >= start) & (series >= 0)
            values = forecasts[["forecast", "lo_80", "hi_80"]].to_numpy()[inside].T
            lines[:, times[inside] - start, series[inside]] = values
        ago = np.arange(start, length) - frequency.year
        last_year = np.where((ago >= 0)[:, None], panel.y[np.maximum(ago, 0)], np.inf)
        forecast, low, high = lines
        return cls(
            panel.ids,
            outcomes.times[start:],
            frequency,
            max(since - start, 0),
            y,
            _usual_on_own_clocks(panel, start),
            last_year,
            forecast,
            low,
            high,
            task.has_no_value(panel.times[start:]),
            task.sparse,
        )

    def when(self, first: int, last: int) -> str:
        """Such as "from 2024-03-01 to 2024-03-03", or "since 2024-03-01" if it goes on."""
        start, end = (time_in_words(self.times[own], self.frequency) for own in (first, last))
        if last == len(self.times) - 1:
            return f"since {start}"
        return f"on {start}" if first == last else f"from {start} to {end}"


def _usual_on_own_clocks(panel: Panel, start: int) -> Floats:
    """Return the usual values from the row `start` on, by the clock that each series follows."""
    frequency, length = panel.frequency, len(panel.times)
    read = slice(max(start - 2 * frequency.season, 0), None)
    usual = on_both_clocks(
        lambda y: _usual(y, frequency), panel.y[read], panel.times[read], frequency
    )
    if len(usual) > 1:
        usual = [np.where(Clocks(panel, length).follows_the_sun(length), *usual)]
    return usual[0][start - length :]


def _usual(y: Floats, frequency: Frequency) -> Floats:
    """The median of the same time in the last few weeks, or of the last few coarser steps.

    Those may also follow last year's season, where that has been nearer.
    """

    def latest(values: Floats) -> Floats:
        medians = windows.trailing_median(values, _SEASONS_FOR_USUAL, period)
        return windows.lagged(windows.carried_forward(medians, period), period)

    period = week_of(frequency)
    if period == frequency.season:
        return latest(y)
    before = windows.lagged(y, frequency.season)
    plain, seasonal = latest(y), before + latest(y - before)
    errors = (windows.median(np.abs(y - own) + 0 * seasonal) for own in (seasonal, plain))
    return np.where(next(errors) < next(errors), seasonal, plain)


def week_of(frequency: Frequency) -> int:
    """The steps in a week, or 1 for weekly and coarser data."""
    return frequency.season if frequency.step.days < 7 else 1


def time_in_words(time: pd.Timestamp, frequency: Frequency) -> str:
    return f"{time:%Y-%m-%d %H:%M}" if frequency.step.days < 1 else f"{time:%Y-%m-%d}"


def span_in_words(span: pd.Timedelta) -> str:
    if span.days > 365:
        return "over a year"
    count, unit = (span.days, "day") if span.days > 1 else (span // pd.Timedelta(hours=1), "hour")
    return f"{count} {unit}{'s' * (count != 1)}"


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
        subject = "" if self.unique_id is None else f"{self.unique_id} "
        return f"{subject}{self.finding}. {_ADVICE[self.kind]}"

    def to_dict(self) -> dict[str, str]:
        found = {"kind": self.kind, "message": self.message, "unique_id": self.unique_id}
        found["time"] = None if self.time is None else self.time.isoformat()
        return {key: value for key, value in found.items() if value is not None}


def ranked(alerts: Iterable[Alert], series: int) -> list[Alert]:
    """The largest first. What most of the `series` share is said once."""
    alerts = sorted(alerts, key=lambda alert: -alert.size)
    for kind in dict.fromkeys(alert.kind for alert in alerts):
        own = [alert for alert in alerts if alert.kind == kind and alert.unique_id is not None]
        if len(own) >= _FEWEST_TOGETHER and len(own) > series / 2:
            first, others = own[0], listed(str(alert.unique_id) for alert in own[1:])
            largest = f"{first.unique_id} {first.finding}"
            finding = f"{len(own):,} series together: {largest}, and so too {others}"
            rest = [alert for alert in alerts if alert.kind != kind or alert.unique_id is None]
            alerts = [Alert(kind, finding, time=first.time), *rest]
    return alerts
