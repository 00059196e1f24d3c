"""One run's visit to a journal: it scores what was issued, and may issue one more forecast."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.decisions.journal.folder import JournalFolder, name_of
from previsio.decisions.journal.outcomes import Outcomes
from previsio.decisions.journal.scores import SHOWN, rescored, with_outcomes
from previsio.predictor.result.result import Result
from previsio.predictor.result.rows import forecast_rows
from previsio.predictor.task.findings import listed
from previsio.predictor.task.task import Task
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.series.intervals import LEVELS

#: The forecasts that the latest data is compared with.
_RECENT = 4
_FEWEST_KEPT_TIMES = 14
#: A series is another one if half of its values differ from the journal's by this share.
_OTHER_DATA, _FEWEST_COMPARED = 0.2, 5


@dataclass(frozen=True)
class Visit:
    """What a journal had to say of a table."""

    #: A row for each forecast that has outcomes, the oldest first.
    scores: pd.DataFrame
    #: The rows of the latest forecasts that have outcomes, with those as `y`.
    recent: pd.DataFrame
    #: The series that the latest forecast did not have, and those that the table no longer has.
    new: list[str] = field(default_factory=list)
    gone: list[str] = field(default_factory=list)
    #: The origin of the journal's latest forecast, if the table ends before that.
    ahead: pd.Timestamp | None = None
    notes: list[str] = field(default_factory=list)
    #: When the forecast from the end of the table was first issued, if it has been.
    issued_at: pd.Timestamp | None = None


def require_same_data(path: Path, task: Task) -> None:
    """It writes nothing, so it can be asked before any long work."""
    folder, frequency = JournalFolder(path), task.panel.frequency.offset.freqstr
    folder.require_usable()
    if not folder.exists:
        return
    reason, seen = "", folder.latest_values()
    if (freq := folder.description()["freq"]) != frequency:
        reason = f"its step is '{freq}', and this table's is '{frequency}'"
    elif seen is not None and not seen["unique_id"].isin(task.panel.ids).any():
        reason = f"this table has none of its series ({listed(seen['unique_id'].unique())})"
    elif seen is not None:
        both = seen.assign(now=Outcomes(task).of(seen)).dropna().query("y != 0 or now != 0")
        changes = (both["now"] - both["y"]).abs() / both[["now", "y"]].abs().max(axis="columns")
        by_series = changes.groupby(both["unique_id"]).agg(["median", "size"])
        by_series = by_series[by_series["size"] >= _FEWEST_COMPARED]
        if (is_other := by_series["median"] > _OTHER_DATA).mean() > 0.5:
            names = listed(by_series.index[is_other])
            reason = f"this table has quite other values for the same times, in {names}"
    if reason:
        raise PrevisioError(
            f"{path} is the journal of other data: {reason}. Check the file, its column of values "
            "and its unit, or choose a new folder."
        )


def visit(path: Path, task: Task, result: Result | None = None) -> Visit:
    """With a `result`, that is added, unless the journal has a forecast from then or from later."""
    folder, outcomes = JournalFolder(path), Outcomes(task)
    folder.require_usable()
    with folder.locked():
        require_same_data(path, task)
        origin, seen = name_of(task.future.times[0]), folder.latest_values()
        names = folder.names()
        if names and names[-1] > origin:
            # Older data would undo scores that newer data has given.
            ahead = folder.forecast(names[-1])["origin"].iloc[0]
            return Visit(pd.DataFrame(columns=SHOWN), pd.DataFrame(), ahead=ahead)
        notes = []
        if result and origin in names:
            notes.append("The journal keeps the forecast that it already has from this time.")
        elif result:
            if not folder.exists:
                options = task.options.model_dump(
                    include=set(Options.model_fields), exclude_defaults=True
                )
                freq = task.panel.frequency.offset.freqstr
                folder.describe({"freq": freq, "horizon": task.horizon, "options": options})
            folder.add(origin, _issued(result))
        if result:
            _keep_latest(folder, outcomes, seen)
        scores, revised = rescored(folder, outcomes)
        earlier = [folder.forecast(name) for name in [n for n in names if n < origin][-_RECENT:]]
        issued_at = folder.forecast(origin)["issued_at"].iloc[0] if result else None
    if revised:
        count = f"{revised:,} earlier forecast{'s' * (revised > 1)}"
        notes.append(f"Outcomes have been revised, so the journal has rescored {count}.")
    found = Visit(
        scores[SHOWN][scores["rows"] > 0], pd.DataFrame(), notes=notes, issued_at=issued_at
    )
    if not earlier:
        return found
    before = set(earlier[-1]["unique_id"][~earlier[-1]["is_sum"]])
    return replace(
        found,
        recent=pd.concat(with_outcomes(rows, outcomes) for rows in earlier),
        new=[name for name in task.panel.ids if name not in before and name not in task.silent],
        gone=sorted(before - set(task.panel.ids)),
    )


def _issued(result: Result) -> pd.DataFrame:
    """The rows of a `ForecastLog`, with the usual intervals, and the best baseline beside them."""
    fitted, task, rows = result.fitted, result.fitted.task, result.rows
    if list(result.levels) != list(LEVELS):
        usual = forecast_rows(fitted, LEVELS)
        rows = rows.join(usual.drop(columns=rows.columns, errors="ignore"))
    plain = fitted.members[result.baseline].since(-1).clipped(*task.limits).forecasts[0]
    series = pd.Index(task.panel.ids).get_indexer(pd.Index(rows["unique_id"]))
    rows = rows.drop(columns="y").assign(
        model=fitted.name,
        is_sum=series < 0,
        baseline=result.baseline,
        baseline_forecast=np.where(series < 0, np.nan, plain[rows["step"] - 1, series]),
        issued_at=datetime.now(UTC).replace(microsecond=0),
    )
    return task.shown(rows)


def _keep_latest(folder: JournalFolder, outcomes: Outcomes, seen: pd.DataFrame | None) -> None:
    """Enough of the data to know it again by."""
    panel, length = outcomes.panel, len(outcomes.times)
    start = max(length - max(2 * panel.frequency.season, _FEWEST_KEPT_TIMES), 0)
    rows = replace(panel.history(length, start), times=outcomes.times[start:]).to_frame()
    rows = rows[["unique_id", "ds", "y"]].dropna(ignore_index=True)
    if seen is None or not rows.equals(seen):
        folder.keep_latest_values(rows)
