"""What a run has to say beside its forecast: how the last one did, and what needs attention."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from previsio.decisions.alerts.dead_meters import dead_meters
from previsio.decisions.alerts.levels import changes_of_unit, left_forecasts, partial_readings
from previsio.decisions.alerts.run import blank_end, of_journal
from previsio.decisions.alerts.watch import Alert, Watch, ranked, time_in_words, week_of
from previsio.decisions.journal.journal import Visit, visit
from previsio.decisions.journal.scores import SHOWN, Outcomes, in_words
from previsio.predictor.result import Result
from previsio.predictor.task import Task
from previsio.predictor.updates import since_fit


@dataclass(frozen=True)
class RunReview:
    #: The largest first.
    alerts: list[Alert]
    #: The journal's scores: a row for each forecast that has outcomes, the oldest first.
    scores: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SHOWN))
    #: The latest of those in words, and what else the journal has to say.
    lines: list[str] = field(default_factory=list)
    #: By series, the WAPE of the journal's last forecast.
    last_errors: dict[str, float] = field(default_factory=dict)
    issued_at: pd.Timestamp | None = None


def review_run(task: Task, result: Result | None, journal: Path | None) -> RunReview:
    """It adds the `result` to the `journal`. The data's age needs a clock, and is left out."""
    seen = visit(journal, task, result) if journal else None
    since = None
    if seen and len(seen.recent):
        forecasts = seen.recent
        latest = Outcomes(task).as_its_own(forecasts["origin"]).max()
        since = int(Outcomes(task).times.searchsorted(latest))
    else:
        forecasts = (
            result.forecasts_since(2 * week_of(task.panel.frequency)) if result else pd.DataFrame()
        )
    watch = Watch.of(task, forecasts, since)
    dead, explained = dead_meters(watch)
    rescaled, explained = changes_of_unit(watch, explained)
    alerts = [
        *blank_end(task),
        *dead,
        *rescaled,
        *partial_readings(watch, explained),
        *left_forecasts(watch, explained),
    ]
    # Faults in the data raise a model's errors too, and fitting again would not mend those.
    if result and not dead + rescaled and (fit := since_fit(result.fitted)).has_worsened:
        alerts.append(Alert("refit_due", f"The model has aged: {fit.refit_reason}"))
    if not seen:
        return RunReview(ranked(alerts, len(task.panel.ids)))
    alerts = ranked(alerts + of_journal(seen, task), len(task.panel.ids))
    return RunReview(
        alerts, seen.scores, _lines(seen, task), _last_errors(seen, task), seen.issued_at
    )


def _lines(seen: Visit, task: Task) -> list[str]:
    if seen.scores.empty:
        return ["No forecast in the journal has an outcome yet."] * (
            seen.ahead is None
        ) + seen.notes
    latest = seen.scores.iloc[-1]
    return [
        in_words(latest.to_dict(), time_in_words(latest["origin"], task.panel.frequency)),
        *seen.notes,
    ]


def _last_errors(seen: Visit, task: Task) -> dict[str, float]:
    if seen.recent.empty:
        return {}
    rows = seen.recent[seen.recent["origin"] == seen.recent["origin"].max()]
    ids = pd.Index(task.panel.ids)
    for name, parts in task.groups.items():
        summed = rows[rows["unique_id"].isin(ids[parts])].groupby("ds")[["forecast", "y"]].sum()
        rows = pd.concat([rows, summed.reset_index().assign(unique_id=name)], ignore_index=True)
    errors, sizes = (
        own.abs().groupby(rows["unique_id"]).sum()
        for own in (rows["forecast"] - rows["y"], rows["y"])
    )
    return {str(name): wape for name, wape in (100 * errors / sizes)[sizes > 0].items()}
