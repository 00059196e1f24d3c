"""What a run has to say beside its forecast: how the last one did, and what needs attention."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from previsio.decisions.alerts.dead_meters import find_dead_meters
from previsio.decisions.alerts.levels import (
    find_departures,
    find_partial_readings,
    find_unit_changes,
)
from previsio.decisions.alerts.run import find_blank_end, find_journal_alerts
from previsio.decisions.alerts.watch import Alert, Watch, count_week_steps, format_time, rank_alerts
from previsio.decisions.journal.journal import JournalVisit, visit_journal
from previsio.decisions.journal.scores import SCORE_COLUMNS, Outcomes, describe_last_score
from previsio.predictor.result import Result
from previsio.predictor.task import Task
from previsio.predictor.updates import score_since_fit


@dataclass(frozen=True)
class RunReview:
    """A run's alerts, and what its journal says of the earlier forecasts."""

    #: The largest first.
    alerts: list[Alert]
    #: The journal's scores: a row for each forecast that has outcomes, the oldest first.
    scores: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SCORE_COLUMNS))
    #: The latest of those in words, and what else the journal has to say.
    lines: list[str] = field(default_factory=list)
    #: By series, the WAPE of the journal's last forecast, in percent.
    last_errors: dict[str, float] = field(default_factory=dict)
    #: When the journal first issued this run's forecast.
    issued_at: pd.Timestamp | None = None


def review_run(task: Task, result: Result | None, journal: Path | None) -> RunReview:
    """Check the task's latest data for alerts and, with a `journal`, score and extend that.

    Any `result` is issued in the journal. The data's age is not checked here, as that depends on
    the time of the run.
    """
    visit = visit_journal(journal, task, result) if journal else None
    alerts = _find_data_alerts(task, result, _build_watch(task, result, visit))
    series_count = len(task.panel.ids)
    if not visit:
        return RunReview(rank_alerts(alerts, series_count))
    return RunReview(
        rank_alerts(alerts + find_journal_alerts(visit, task), series_count),
        visit.scores,
        _describe_visit(visit, task),
        _compute_last_errors(visit, task),
        visit.issued_at,
    )


def _build_watch(task: Task, result: Result | None, visit: JournalVisit | None) -> Watch:
    """Line up the latest data with the journal's forecasts of it, or else with the backtest's.

    The alerts then judge the data from the origin of the journal's last forecast on. Without such a
    forecast, they judge the last week. `visit` is what the journal gave for this run, and `result`
    supplies the backtest. The returned `Watch` holds the latest values and their forecasts, as
    times x series.
    """
    if visit and len(visit.recent):
        outcomes = Outcomes(task)
        last_origin = outcomes.convert_times(visit.recent["origin"]).max()
        return Watch.from_task(task, visit.recent, int(outcomes.times.searchsorted(last_origin)))
    two_weeks = 2 * count_week_steps(task.panel.frequency)
    forecasts = result.list_recent_forecasts(two_weeks) if result else pd.DataFrame()
    return Watch.from_task(task, forecasts, None)


def _find_data_alerts(task: Task, result: Result | None, watch: Watch) -> list[Alert]:
    """Run each check on the latest data, and on the age of the result's fit.

    Values that an earlier check explains, such as a dead meter's, are hidden from the later ones.
    `watch` holds the latest values beside their forecasts. The alerts are not yet ranked.
    """
    dead_meters, explained = find_dead_meters(watch)
    unit_changes, explained = find_unit_changes(watch, explained)
    alerts = [
        *find_blank_end(task),
        *dead_meters,
        *unit_changes,
        *find_partial_readings(watch, explained),
        *find_departures(watch, explained),
    ]
    # Faults in the data raise a model's errors too, and fitting again would not mend those.
    if result and not dead_meters and not unit_changes:
        ageing = score_since_fit(result.fitted)
        if ageing.has_worsened:
            alerts.append(Alert("refit_due", f"The model has aged: {ageing.refit_reason}"))
    return alerts


def _describe_visit(visit: JournalVisit, task: Task) -> list[str]:
    """Return sentences on how the journal's last forecast did, and then the journal's notes."""
    if not visit.scores.empty:
        score = visit.scores.iloc[-1]
        origin = format_time(score["origin"], task.panel.frequency)
        return [describe_last_score(score.to_dict(), origin), *visit.notes]
    if visit.ahead is None:
        return ["No forecast in the journal has an outcome yet.", *visit.notes]
    return list(visit.notes)


def _compute_last_errors(visit: JournalVisit, task: Task) -> dict[str, float]:
    """Return the WAPE, in percent, of the last forecast with outcomes, by series and by sum.

    `visit.recent` has the journal's latest forecasts, as `unique_id, origin, ds, forecast, y`. A
    series whose outcomes are all zero is left out.
    """
    if visit.recent.empty:
        return {}
    rows = visit.recent[visit.recent["origin"] == visit.recent["origin"].max()]
    ids = pd.Index(task.panel.ids)
    for name, members in task.groups.items():
        summed = rows[rows["unique_id"].isin(ids[members])].groupby("ds")[["forecast", "y"]].sum()
        rows = pd.concat([rows, summed.reset_index().assign(unique_id=name)], ignore_index=True)
    errors = (rows["forecast"] - rows["y"]).abs().groupby(rows["unique_id"]).sum()
    sizes = rows["y"].abs().groupby(rows["unique_id"]).sum()
    return {str(name): wape for name, wape in (100 * errors / sizes)[sizes > 0].items()}
