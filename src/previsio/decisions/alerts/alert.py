"""`Alert`: one thing that needs attention, with its wording and its place among the others."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from previsio.predictor.findings import format_names
from previsio.series.frequency import Frequency

#: From so many series on, an alert that most series share is said once.
_FEWEST_TOGETHER = 3
#: What to look at, by kind.
ADVICE = {
    "stopped": "Check its meter or its feed.",
    "zero": "Check its meter or its feed, and whether it was closed.",
    "stuck": "Check its meter or its feed.",
    "late_reading": "Share that reading over the times before it.",
    "partial_reading": "Check whether the export was taken before that step had ended.",
    "unit_change": "Check the unit, and convert those values.",
    "left_forecast": "Look for a real change, or a fault in how it is recorded.",
    "left_running": "Check what was left on, and the time switches.",
    "lasting_rise": "Look for new equipment, or for a setting that was changed.",
    "night_load": "Check what now stays on overnight.",
    "moved_together": "Look for a cause that they share: the weather, a holiday or the export.",
    "new_series": "Check that this is meant, and not another spelling.",
    "gone_series": "Check the export, and whether it has a new name.",
    "worse_than_baseline": "Fit again, and compare the models with `previsio backtest`.",
    "refit_due": "Fit again, without --load.",
    "stale": "Fetch newer data.",
    "older_data": "Check which file was given.",
}
STATUS_SENTENCES: dict[str | None, str] = {
    None: "",
    "new": "This is new. ",
    "continuing": "This is continuing. ",
    "worse": "It has grown since it was acknowledged. ",
    "acknowledged": "This has been acknowledged. ",
}
Status = Literal["new", "continuing", "worse", "acknowledged"]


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
    #: The last time at which it was seen.
    end: pd.Timestamp | None = None
    #: The use above what was expected from `time` to `end`, negative if below, and its cost.
    excess: float = np.nan
    cost: float = np.nan
    #: Its last week's part of that excess, as a share of a mean week. 0 if it has no amount.
    weekly_share: float = 0.0
    #: How it stands to the journal's earlier alerts, if there is a journal.
    status: Status | None = None
    #: If it is about several series together, an alert for each of them.
    parts: tuple["Alert", ...] = ()

    @property
    def message(self) -> str:
        """The alert in full: the series, the finding, its status, and advice on what to check."""
        subject = "" if self.unique_id is None else f"{self.unique_id} "
        return f"{subject}{self.finding}. {STATUS_SENTENCES[self.status]}{ADVICE[self.kind]}"

    def to_dict(self) -> dict[str, Any]:
        """Return the alert for JSON: its kind and message, and whichever other fields it has."""
        fields = {
            "kind": self.kind,
            "message": self.message,
            "unique_id": self.unique_id,
            "time": self.time and self.time.isoformat(),
            "end": self.end and self.end.isoformat(),
            "status": self.status,
            "excess": self.excess,
            "cost": self.cost,
        }
        known = {key: value for key, value in fields.items() if pd.notna(value)}
        return known | ({"series": [part.unique_id for part in self.parts]} if self.parts else {})


def rank_alerts(alerts: Iterable[Alert], series_count: int) -> list[Alert]:
    """Sort alerts by size, largest first, and merge a kind that most series have into one alert.

    A kind is merged if it has at least three alerts of single series, and more than half of the
    table's `series_count`. Merged alerts come first.
    """
    alerts = sorted(alerts, key=lambda alert: -alert.size)
    for kind in dict.fromkeys(alert.kind for alert in alerts):
        of_kind = [alert for alert in alerts if alert.kind == kind and alert.unique_id is not None]
        if len(of_kind) >= _FEWEST_TOGETHER and len(of_kind) > series_count / 2:
            others = [alert for alert in alerts if alert.kind != kind or alert.unique_id is None]
            alerts = [_merge_alerts(of_kind), *others]
    return alerts


def _merge_alerts(alerts: list[Alert]) -> Alert:
    """Say the first of several series' alerts in full, and name the other series."""
    first = alerts[0]
    others = format_names(str(alert.unique_id) for alert in alerts[1:])
    finding = f"{len(alerts):,} series together: {first.unique_id} {first.finding}"
    merged = Alert(first.kind, f"{finding}, and so too {others}", time=first.time, end=first.end)
    is_any_new = any(alert.status == "new" for alert in alerts)
    return replace(merged, status="new" if is_any_new else first.status, parts=tuple(alerts))


def format_time(time: pd.Timestamp, frequency: Frequency) -> str:
    """Format a time as its date, with hours and minutes if the data is finer than a day."""
    return f"{time:%Y-%m-%d %H:%M}" if frequency.step.days < 1 else f"{time:%Y-%m-%d}"


def format_span(span: pd.Timedelta) -> str:
    """Format a span as whole hours, as whole days from two on, or as "over a year"."""
    if span.days > 365:
        return "over a year"
    is_in_days = span.days > 1 or span == pd.Timedelta(days=1)
    count, unit = (span.days, "day") if is_in_days else (span // pd.Timedelta(hours=1), "hour")
    return f"1 {unit}" if count == 1 else f"{count} {unit}s"
