"""One thing that needs attention, and how several are ranked and told."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from previsio.predictor.task.findings import listed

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
