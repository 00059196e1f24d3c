"""What a journal remembers from run to run: the open alerts, and where each excess began.

Its records are keyed by the end of the data that a run saw. A run is compared with the latest one
that ended earlier, so repeating a run changes nothing.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.alerts.alert import ADVICE, Alert, Status
from previsio.predictor.findings import format_names
from previsio.predictor.task import Task
from previsio.runtime.errors import PrevisioError

#: A record's columns. Times are local, with no zone. `acknowledged_share` is the alert's
#: `weekly_share` when it was acknowledged, and otherwise NaN.
_COLUMN_TYPES = {
    "data_end": "M8[us]",
    "unique_id": "str",
    "kind": "str",
    "began": "M8[us]",
    "end": "M8[us]",
    "weekly_share": "float",
    "acknowledged_share": "float",
}
#: Each series has a record of this kind in every run, with the day on which its excess `began`.
_EXCESS = "excess"
#: The series' name in the records about the whole table.
_WHOLE_TABLE = ""
#: These are one problem to a user, as a rise that goes on turns from one into another.
_DEPARTURE_KINDS = ("left_forecast", "left_running", "lasting_rise", "night_load")
#: One of these that an earlier run named, and that has since ended, needs no more attention.
_OUTAGE_KINDS = ("stopped", "zero", "stuck")
#: An acknowledged alert speaks again when its weekly amount has grown by this factor, and by this
#: share of a mean week.
_WORSE_FACTOR = 1.5
_LEAST_WORSENING = 0.05
#: An alert that comes again within this time goes on, as waste at each weekend does.
_LONGEST_PAUSE = pd.Timedelta(days=7)
#: A lasting rise cannot be seen during a closure, and is still the same one after it.
_LONGEST_PAUSE_OF_A_LASTING_RISE = pd.Timedelta(days=28)


def require_acknowledgeable(names: Sequence[str], task: Task) -> None:
    """Refuse any of `names` that is not a series, a kind of alert, or `SERIES:KIND`."""
    for name in names:
        series, _, kind = name.rpartition(":")
        is_pair = series in task.panel.ids and kind in ADVICE
        if not (name in task.panel.ids or name in ADVICE or is_pair):
            raise PrevisioError(
                f"'{name}' is no series and no kind of alert, so it cannot be acknowledged. The "
                f"series are: {format_names(task.panel.ids)}."
            )


def is_named_by(alert: Alert, name: str) -> bool:
    """Tell whether a user's `name` is the alert's series, its kind, or both."""
    return name in (alert.unique_id, alert.kind, f"{alert.unique_id}:{alert.kind}")


@dataclass(frozen=True)
class Memory:
    """A journal's records, as the run on one table sees them."""

    records: pd.DataFrame
    ids: list[str]
    data_end: pd.Timestamp
    step: pd.Timedelta

    @classmethod
    def for_task(cls, task: Task, stored: pd.DataFrame | None) -> "Memory":
        """Return the memory of earlier alerts for a run on the task's data.

        `stored` is the journal's table of earlier runs' alerts, or None to start with none.
        """
        panel = task.panel
        records = _tabulate([]) if stored is None else stored
        return cls(records, panel.ids, panel.times[-1].tz_localize(None), panel.frequency.step)

    @cached_property
    def previous(self) -> pd.DataFrame:
        """The stored alert records of each of this table's series, from its latest earlier run.

        A run is earlier if its data ended before this run's. Records about the whole table count
        too.
        """
        records = self.records
        is_in_table = records["unique_id"].isin([*self.ids, _WHOLE_TABLE])
        earlier = records[is_in_table & (records["data_end"] < self.data_end)]
        latest_ends = earlier.groupby("unique_id")["data_end"].transform("max")
        return earlier[earlier["data_end"] == latest_ends]

    @property
    def judged_until(self) -> pd.Timestamp | None:
        """The time up to which earlier runs have judged the table's series, if any has."""
        ends = self.previous["data_end"][self.previous["unique_id"] != _WHOLE_TABLE]
        return ends.min() if len(ends) else None

    def find_excess_starts(self) -> pd.DatetimeIndex:
        """Return, for each series, the day on which the last run saw its excess begin, or NaT."""
        return self._list_beginnings(self.previous[self.previous["kind"] == _EXCESS])

    def find_open_rises(self, kinds: Collection[str]) -> pd.DatetimeIndex:
        """Return, for each series, the day on which its ongoing alert of higher use began, or NaT.

        What counts as a meter's usual use is frozen from that day, so that it does not absorb the
        rise. Only the previous run's alerts of those `kinds` count, and only if their
        `weekly_share`, the excess as a share of a mean week's use, is positive. One that had ended
        over two weeks before that run is closed, unless it is a "lasting_rise".
        """
        records = self.previous
        is_rise = records["kind"].isin(kinds) & (records["weekly_share"] > 0)
        # A run after a pause also names rises that had ended weeks before it.
        had_ended = records["data_end"] - records["end"] > 2 * max(_LONGEST_PAUSE, self.step)
        is_open = is_rise & (~had_ended | (records["kind"] == "lasting_rise"))
        return self._list_beginnings(records[is_open])

    def compare(
        self, alerts: Sequence[Alert], acknowledge: Sequence[str], excess_starts: pd.Series
    ) -> tuple[list[Alert], pd.DataFrame]:
        """Mark this run's `alerts` as new, continuing, acknowledged or worse, by the earlier runs'.

        `acknowledge` has the series or kinds of alert that the user now wants quiet. Such an alert
        is "worse" once its `weekly_share`, its excess as a share of a mean week's use, has clearly
        grown since. `excess_starts` has, by series, the day on which its use began to run above its
        baseline, and is only stored for the next run.

        Return the alerts with their status, less any outage that was reported before and is over,
        and the whole table of records to store between runs: a row for each run, series and kind.
        """
        earlier = _index_by_problem(self.previous)
        # A run that is repeated on the same data keeps what it acknowledged the first time.
        repeated = _index_by_problem(self.records[self.records["data_end"] == self.data_end])
        judged = []
        records = []
        for alert in alerts:
            record = self._build_record(alert)
            problem = _identify_problem(record)
            before = earlier.pop(problem, None)
            status: Status = "new"
            # An alert with no start has NaT, which is never later, and so continues.
            if before and not record["began"] > before["end"] + self._get_longest_pause(before):
                is_over = alert.kind in _OUTAGE_KINDS and record["end"] < self.data_end
                if is_over and record["began"] <= before["end"]:
                    continue
                status = "continuing"
                record["began"] = min(before["began"], record["began"])
                record["acknowledged_share"] = before["acknowledged_share"]
            if pd.notna(share := repeated.get(problem, {}).get("acknowledged_share")):
                record["acknowledged_share"] = share
            if any(is_named_by(alert, name) for name in acknowledge):
                record["acknowledged_share"] = alert.weekly_share
            if pd.notna(record["acknowledged_share"]):
                is_worse = _has_grown(alert.weekly_share, record["acknowledged_share"])
                status = "worse" if is_worse else "acknowledged"
            judged.append(replace(alert, status=status))
            records.append(record)

        records += [
            each
            for each in earlier.values()
            if self.data_end - each["end"] < self._get_longest_pause(each)
        ]
        records += [
            {"unique_id": name, "kind": _EXCESS, "began": began}
            for name, began in excess_starts.reindex([*self.ids, _WHOLE_TABLE]).items()
        ]
        of_other_series = self.records[~self.records["unique_id"].isin([*self.ids, _WHOLE_TABLE])]
        current = _tabulate([record | {"data_end": self.data_end} for record in records])
        # An export that is sent again must not undo what a run on newer data has recorded.
        later = self.records[self.records["data_end"] > self.data_end]
        later = later.drop(of_other_series.index, errors="ignore")
        kept = pd.concat([of_other_series, self.previous, current, later])
        return judged, kept.sort_values(["unique_id", "data_end", "kind"], ignore_index=True)

    def _get_longest_pause(self, record: dict[Any, Any]) -> pd.Timedelta:
        """Return for how long the record's alert may be absent, and still go on."""
        is_lasting = record["kind"] == "lasting_rise"
        return max(_LONGEST_PAUSE_OF_A_LASTING_RISE if is_lasting else _LONGEST_PAUSE, self.step)

    def _build_record(self, alert: Alert) -> dict[str, Any]:
        """Return the row that the journal stores for an alert, with local times and no zone.

        An alert with no span of its own has no beginning, and lasts up to the data's end.
        `weekly_share` is its last week's excess use, as a share of a mean week's use.
        """
        began = alert.time.tz_localize(None) if alert.time and alert.end else pd.NaT
        return {
            "unique_id": _WHOLE_TABLE if alert.unique_id is None else alert.unique_id,
            "kind": alert.kind,
            "began": began,
            "end": alert.end.tz_localize(None) if alert.end else self.data_end,
            "weekly_share": alert.weekly_share,
            "acknowledged_share": np.nan,
        }

    def _list_beginnings(self, records: pd.DataFrame) -> pd.DatetimeIndex:
        beginnings = records.groupby("unique_id")["began"].min().reindex(self.ids)
        return pd.DatetimeIndex(beginnings).normalize()


def _tabulate(records: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(records, columns=list(_COLUMN_TYPES)).astype(_COLUMN_TYPES)


def _index_by_problem(records: pd.DataFrame) -> dict[tuple[str, str], dict[Any, Any]]:
    alerts = records[records["kind"] != _EXCESS].to_dict("records")
    return {_identify_problem(record): record for record in alerts}


def _identify_problem(record: dict[Any, Any]) -> tuple[str, str]:
    """Return what makes two runs' alerts the same: their series, and their kind or direction."""
    if record["kind"] in _DEPARTURE_KINDS:
        return record["unique_id"], "rise" if record["weekly_share"] > 0 else "fall"
    return record["unique_id"], record["kind"]


def _has_grown(share: float, acknowledged_share: float) -> bool:
    before = abs(acknowledged_share)
    return abs(share) > max(_WORSE_FACTOR * before, before + _LEAST_WORSENING)
