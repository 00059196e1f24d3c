"""One run's visit to a journal: it scores what was issued, and may issue one more forecast.

The journal also keeps the latest values, by which it refuses other data and spots an old table.
"""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.journal.folder import (
    JournalFolder,
    convert_to_journal_zone,
    migrate_journal,
    name_forecast,
)
from previsio.decisions.journal.scores import (
    SCORE_COLUMNS,
    Outcomes,
    attach_outcomes,
    update_scores,
)
from previsio.predictor.findings import format_names
from previsio.predictor.result import Result, build_forecast_rows
from previsio.predictor.task import Task
from previsio.reading.later_tables import refuse_switch_to_or_from_utc
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.series.forecast import LEVELS
from previsio.series.frequency import convert_to_zone
from previsio.series.strays import MOST_STRAYS, find_last_trusted_time

#: The alerts compare the data with so many of the latest forecasts: a month of weekly runs.
_RECENT_FORECASTS = 4
#: The journal keeps two seasons of values to know its data by, and at least so many times.
_FEWEST_KEPT_TIMES = 14
#: A series is another one if half of its values differ from the journal's by this share, which
#: is more than revisions do.
_OTHER_DATA_SHARE = 0.2
#: With fewer values in common, a few revisions could pass for another series.
_FEWEST_COMPARED = 5


@dataclass(frozen=True)
class JournalVisit:
    """What a journal had to say of a table."""

    #: A row for each forecast that has outcomes, the oldest first.
    scores: pd.DataFrame
    #: The rows of the latest forecasts that have outcomes, with those as `y`.
    recent: pd.DataFrame
    #: The series that the latest forecast did not have.
    new: list[str] = field(default_factory=list)
    #: The series of the latest forecast that the table no longer has.
    gone: list[str] = field(default_factory=list)
    #: The last time that the journal has seen of the table's series, if the table ends before it.
    ahead: pd.Timestamp | None = None
    notes: list[str] = field(default_factory=list)
    #: When the forecast from the end of the table was first issued, if it has been.
    issued_at: pd.Timestamp | None = None


def require_same_data(path: Path, task: Task) -> None:
    """Refuse a `path` that is the journal of other data than the task's, or no journal at all.

    A new or empty folder passes. Nothing is written, so this can be asked before any long work.
    """
    folder = JournalFolder(path)
    folder.require_usable()
    _require_same_data(folder, task, Outcomes(task), folder.read_latest_values())


def visit_journal(
    folder: JournalFolder, task: Task, outcomes: Outcomes, result: Result | None
) -> JournalVisit:
    """Score the past forecasts in the journal `folder`, and store any new forecast `result` there.

    `outcomes` has the task's actual values. Return each past forecast's scores, the latest ones'
    rows with their outcomes, the series that are new or gone, and notes. A series' forecast that
    the journal already has from the same origin stays. A table that ends before the journal's data
    scores and stores nothing. The journal must be locked.
    """
    notes = []
    known_values = folder.read_latest_values()
    _require_same_data(folder, task, outcomes, known_values)
    migrate_journal(folder)
    names = folder.list_forecasts()
    if known_values is not None:
        known_values = known_values.assign(ds=outcomes.convert_times(known_values["ds"]))
    journal_end = _find_journal_end(folder, outcomes, known_values)
    if journal_end and outcomes.times[-1] < journal_end:
        # Older data would undo the revisions that newer data has brought.
        return JournalVisit(pd.DataFrame(columns=SCORE_COLUMNS), pd.DataFrame(), ahead=journal_end)

    origin = pd.DatetimeIndex(task.clock.format_times(pd.Series(task.future.times[:1])))
    zone = folder.read_forecast(names[0])["ds"].dt.tz if names else origin.tz
    new_name = name_forecast(convert_to_zone(origin, zone)[0])
    if result:
        if not folder.exists:
            folder.write_description(_describe_new_journal(task))
        rows = convert_to_journal_zone(_build_issued_rows(result), zone)
        if new_name not in names:
            folder.write_forecast(new_name, rows)
        elif not _add_other_series(folder, new_name, rows):
            notes.append("The journal keeps the forecast that it already has from this time.")
        _store_latest_values(folder, outcomes, known_values)

    scores, revised_count = update_scores(folder, outcomes)
    recent_names = [name for name in names if name < new_name][-_RECENT_FORECASTS:]
    recent_forecasts = [folder.read_forecast(name) for name in recent_names]
    issued_at = folder.read_forecast(new_name)["issued_at"].iloc[0] if result else None

    if revised_count:
        noun = "forecast" if revised_count == 1 else "forecasts"
        notes.append(
            "Outcomes have been revised, so the journal has rescored "
            f"{revised_count:,} earlier {noun}."
        )
    scores = scores[SCORE_COLUMNS][scores["rows"] > 0]
    if not recent_forecasts:
        return JournalVisit(scores, pd.DataFrame(), notes=notes, issued_at=issued_at)
    last_forecast = recent_forecasts[-1]
    last_ids = set(last_forecast["unique_id"][~last_forecast["is_sum"]])
    return JournalVisit(
        scores,
        recent=pd.concat(attach_outcomes(rows, outcomes) for rows in recent_forecasts),
        new=[
            name
            for name in task.panel.ids
            if name not in last_ids and name not in task.silent_series
        ],
        gone=sorted(last_ids - set(task.panel.ids)),
        notes=notes,
        issued_at=issued_at,
    )


def _require_same_data(
    folder: JournalFolder, task: Task, outcomes: Outcomes, known_values: pd.DataFrame | None
) -> None:
    """Refuse other data than the journal's. `known_values` is its copy of the latest, if any."""
    if not folder.exists:
        return
    if known_values is not None and not task.options.tz:
        _require_same_clock(folder, outcomes, known_values)
    mismatch = _describe_mismatch(folder, outcomes, known_values)
    if mismatch:
        raise PrevisioError(
            f"{folder.path} is the journal of other data: {mismatch}. Check the file, its column "
            "of values and its unit, or choose a new folder."
        )


def _require_same_clock(
    folder: JournalFolder, outcomes: Outcomes, known_values: pd.DataFrame
) -> None:
    """Refuse a table in UTC for a journal whose times have no offsets, or the reverse.

    Times with no offsets may be local, and forecasts would then be scored against the wrong hours.
    `outcomes` has the table's data, and `known_values` the journal's copy of the latest, as
    `unique_id, ds, y`. They pass if their clocks evidently agree.
    """
    if bool(known_values["ds"].dt.tz) == bool(outcomes.times.tz):
        return
    rows = replace(outcomes.panel, times=outcomes.times).to_frame()
    try:
        refuse_switch_to_or_from_utc(known_values, rows)
    except PrevisioError as error:
        raise PrevisioError(f"The table does not suit the journal {folder.path}. {error}") from None


def _describe_mismatch(
    folder: JournalFolder, outcomes: Outcomes, known_values: pd.DataFrame | None
) -> str | None:
    """Say how a table's data differs from the journal's: in step, series or values; else None.

    The values differ if, for most series, the median relative difference from the journal's copy of
    the latest data is over 20%.
    """
    journal_freq = folder.read_description()["freq"]
    table_freq = outcomes.panel.frequency.offset.freqstr
    if journal_freq != table_freq:
        return f"its step is '{journal_freq}', and this table's is '{table_freq}'"
    if known_values is None:
        return None
    if not known_values["unique_id"].isin(outcomes.panel.ids).any():
        names = format_names(known_values["unique_id"].unique())
        return f"this table has none of its series ({names})"

    pairs = known_values.assign(now=outcomes.look_up(known_values))
    pairs = pairs.dropna().query("y != 0 or now != 0")
    changes = (pairs["now"] - pairs["y"]).abs() / pairs[["now", "y"]].abs().max(axis="columns")
    by_series = changes.groupby(pairs["unique_id"]).agg(["median", "size"])
    by_series = by_series[by_series["size"] >= _FEWEST_COMPARED]
    is_other = by_series["median"] > _OTHER_DATA_SHARE
    if is_other.mean() > 0.5:
        names = format_names(by_series.index[is_other])
        return f"this table has quite other values for the same times, in {names}"
    return None


def _find_journal_end(
    folder: JournalFolder, outcomes: Outcomes, known_values: pd.DataFrame | None
) -> pd.Timestamp | None:
    """Return the last time that the journal has seen of the table's series, if any.

    `known_values` is the journal's copy of the latest data, `unique_id, ds, y`. A short tail after
    a gap may be mistyped, and does not count. With two stored times or fewer, the result is the
    step before the origin of the last forecast but one; with no copy at all, of the last forecast.
    """
    names = folder.list_forecasts()
    if known_values is not None:
        is_in_table = known_values["unique_id"].isin(outcomes.panel.ids)
        times = pd.DatetimeIndex(known_values["ds"][is_in_table].unique()).sort_values()
        if len(times) > MOST_STRAYS:
            return find_last_trusted_time(times)
        names = names[:-1]
    if not names:
        return None
    origin = outcomes.convert_times(folder.read_forecast(names[-1])["origin"][:1])[0]
    return origin - outcomes.panel.frequency.offset


def _describe_new_journal(task: Task) -> dict[str, Any]:
    """Return what a journal records of its first run, so that later tables are read alike.

    That is the frequency, the horizon, the options that were not defaults, and under `settled` the
    table's order of dates and its decimal mark.
    """
    return {
        "freq": task.panel.frequency.offset.freqstr,
        "horizon": task.horizon,
        "options": task.options.model_dump(
            include=set(Options.model_fields), exclude_defaults=True
        ),
        "settled": dict(task.settled),
    }


def _build_issued_rows(result: Result) -> pd.DataFrame:
    """Return a forecast's rows for the journal: with 80% and 95% bounds, and the best baseline.

    Added to the result's rows are `model`, `is_sum` (a sum of series), `baseline` (its name),
    `baseline_forecast` (NaN for a sum) and `issued_at`, which is now. Times are on the user's
    clock.
    """
    fitted = result.fitted
    task = fitted.task
    rows = result.rows
    if list(result.levels) != list(LEVELS):
        with_usual_bounds = build_forecast_rows(fitted, LEVELS)
        rows = rows.join(with_usual_bounds.drop(columns=rows.columns, errors="ignore"))
    # Steps x series: the baseline's forecast from the last origin.
    baseline = (
        fitted.members[result.baseline]
        .drop_first_origins(-1)
        .clip_to_limits(*task.limits)
        .forecasts[0]
    )
    columns = pd.Index(task.panel.ids).get_indexer(pd.Index(rows["unique_id"]))
    is_sum = columns < 0
    rows = rows.drop(columns="y").assign(
        model=fitted.name,
        is_sum=is_sum,
        baseline=result.baseline,
        baseline_forecast=np.where(is_sum, np.nan, baseline[rows["step"] - 1, columns]),
        issued_at=datetime.now(UTC).replace(microsecond=0),
    )
    return task.localize_times(rows)


def _add_other_series(folder: JournalFolder, name: str, rows: pd.DataFrame) -> bool:
    """Append to the forecast `name` the `rows` of series that it lacks. Say whether there were any.

    `rows` is a new forecast from the same origin, in the journal's columns. If any are added, the
    forecast's stored score is dropped. This serves users who forecast each building's file in turn.
    A sum of such series is not added.
    """
    issued = folder.read_forecast(name)
    added = rows[~rows["unique_id"].isin(issued["unique_id"]) & ~rows["is_sum"]]
    if added.empty:
        return False
    scores = folder.read_scores()
    if scores is not None:
        folder.write_scores(scores[scores["name"] != name])
    folder.write_forecast(name, pd.concat([issued, added], ignore_index=True))
    return True


def _store_latest_values(
    folder: JournalFolder, outcomes: Outcomes, known_values: pd.DataFrame | None
) -> None:
    """Store the table's last values, to know the data by in later runs.

    They are its last two seasons, and at least 14 times, as `unique_id, ds, y`. `known_values` is
    the copy stored before, if any, whose rows stay for the series that this table lacks. An
    unchanged file is not rewritten.
    """
    panel = outcomes.panel
    time_count = max(2 * panel.frequency.season, _FEWEST_KEPT_TIMES)
    rows_with_values = np.flatnonzero(~np.isnan(panel.y).all(axis=1))
    start = int(rows_with_values[-time_count:][0])
    latest = replace(panel.history(len(panel.times), start), times=outcomes.times[start:])
    rows = latest.to_frame()[["unique_id", "ds", "y"]].dropna()
    if known_values is not None:
        rows = pd.concat([rows, known_values[~known_values["unique_id"].isin(panel.ids)]])
    rows = rows.sort_values("unique_id", kind="stable", ignore_index=True)
    if known_values is None or not rows.equals(known_values):
        folder.write_latest_values(rows)
