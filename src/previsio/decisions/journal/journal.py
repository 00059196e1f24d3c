"""One run's visit to a journal: it scores what was issued, and may issue one more forecast."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.decisions.journal.folder import JournalFolder, in_journal_zone, migrate, name_of
from previsio.decisions.journal.scores import SHOWN, Outcomes, rescored, with_outcomes
from previsio.predictor.findings import listed
from previsio.predictor.result import Result, forecast_rows
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.series.forecast import LEVELS
from previsio.series.frames import MOST_STRAYS
from previsio.series.frequency import in_zone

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
    #: The last time that the journal has seen of the table's series, if the table ends before it.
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
    """Score the journal, and add any `result` unless it has one from then or has newer data."""
    folder, outcomes = JournalFolder(path), Outcomes(task)
    folder.require_usable()
    with folder.locked():
        require_same_data(path, task)
        migrate(folder)
        seen, names = _latest_values(folder, outcomes), folder.names()
        if (reach := _reach(folder, outcomes, seen)) and outcomes.times[-1] < reach:
            # Older data would undo the revisions that newer data has brought.
            return Visit(pd.DataFrame(columns=SHOWN), pd.DataFrame(), ahead=reach)
        first_time = pd.DatetimeIndex(task.clock.shown(pd.Series(task.future.times[:1])))
        zone = folder.forecast(names[0])["ds"].dt.tz if names else first_time.tz
        origin = name_of(in_zone(first_time, zone)[0])
        notes = []
        if result and origin in names:
            notes.append("The journal keeps the forecast that it already has from this time.")
        elif result:
            if not folder.exists:
                options = task.options.model_dump(
                    include=set(Options.model_fields), exclude_defaults=True
                )
                freq = task.panel.frequency.offset.freqstr
                reading = {"options": options, "settled": dict(task.settled)}
                folder.describe({"freq": freq, "horizon": task.horizon, **reading})
            folder.add(origin, in_journal_zone(_issued(result), zone))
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


def _latest_values(folder: JournalFolder, outcomes: Outcomes) -> pd.DataFrame | None:
    seen = folder.latest_values()
    return None if seen is None else seen.assign(ds=outcomes.as_its_own(seen["ds"]))


def _reach(
    folder: JournalFolder, outcomes: Outcomes, seen: pd.DataFrame | None
) -> pd.Timestamp | None:
    """Return the last time that the journal has seen of the table's series.

    A time or two after a gap do not count. They may be mistyped dates, and every correct table
    would then look older than the journal until that date had come.
    """
    names = folder.names()
    if seen is not None:
        times = seen["ds"][seen["unique_id"].isin(outcomes.panel.ids)].drop_duplicates()
        times = times.sort_values(ignore_index=True)
        if len(times) > MOST_STRAYS:
            gaps = times.diff()
            is_far = gaps > 1.5 * max(gaps[:-MOST_STRAYS].dropna(), default=gaps.min())
            return times[~is_far.cummax()].iloc[-1]
        names = names[:-1]
    if not names:
        return None
    origin = outcomes.as_its_own(folder.forecast(names[-1])["origin"][:1])[0]
    return origin - outcomes.panel.frequency.offset


def _keep_latest(folder: JournalFolder, outcomes: Outcomes, seen: pd.DataFrame | None) -> None:
    """Keep enough of the data to know it again by, also of the series that this table lacks."""
    panel = outcomes.panel
    count = max(2 * panel.frequency.season, _FEWEST_KEPT_TIMES)
    start = int(np.flatnonzero(~np.isnan(panel.y).all(axis=1))[-count:][0])
    latest = replace(panel.history(len(panel.times), start), times=outcomes.times[start:])
    rows = latest.to_frame()[["unique_id", "ds", "y"]].dropna()
    if seen is not None:
        rows = pd.concat([rows, seen[~seen["unique_id"].isin(panel.ids)]])
    rows = rows.sort_values("unique_id", kind="stable", ignore_index=True)
    if seen is None or not rows.equals(seen):
        folder.keep_latest_values(rows)
