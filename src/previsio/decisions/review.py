"""What a run has to say beside its forecast: how the last one did, and what needs attention."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.decisions.alerts.alert import Alert, format_time, rank_alerts
from previsio.decisions.alerts.dead_meters import find_dead_meters
from previsio.decisions.alerts.memory import Memory, is_named_by
from previsio.decisions.alerts.readings import find_partial_readings, find_unit_changes
from previsio.decisions.alerts.run import find_blank_end, find_journal_alerts
from previsio.decisions.alerts.waste import find_level_alerts
from previsio.decisions.alerts.watch import Watch, count_week_steps
from previsio.decisions.budget import describe_progress, follow_budget
from previsio.decisions.excess.days import Days
from previsio.decisions.excess.table import describe_excess, list_recent_days, rank_excess
from previsio.decisions.excess.usage import Usage, flag_meters, measure_usage
from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.journal.journal import JournalVisit, visit_journal
from previsio.decisions.journal.scores import SCORE_COLUMNS, Outcomes, describe_last_score
from previsio.decisions.prices import Prices
from previsio.decisions.quantity import Quantity
from previsio.predictor.findings import format_names
from previsio.predictor.result import Result
from previsio.predictor.task import Task
from previsio.predictor.updates import score_since_fit
from previsio.runtime.arrays import Flags

#: A baseline takes a hundredth of a second. A run with no journal fits them for so many series.
_MOST_BASELINES_UNASKED = 200
_NO_BASELINE = (
    "There is no excess, as the table has too little use to learn a baseline from. Export at least "
    "six weeks each time, and better two years."
)


@dataclass(frozen=True)
class RunReview:
    """A run's alerts and excess, and what its journal says of the earlier forecasts."""

    #: The largest first.
    alerts: list[Alert]
    #: Those that stay quiet, as the user has acknowledged them.
    acknowledged: list[Alert] = field(default_factory=list)
    #: The journal's scores: a row for each forecast that has outcomes, the oldest first.
    scores: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SCORE_COLUMNS))
    #: The latest of those in words, and what else the journal has to say.
    lines: list[str] = field(default_factory=list)
    #: By series, the WAPE of the journal's last forecast, in percent.
    last_errors: dict[str, float] = field(default_factory=dict)
    #: When the journal first issued this run's forecast.
    issued_at: pd.Timestamp | None = None
    #: The meters ranked by last week's excess, that table's start as text, and their latest days.
    excess: pd.DataFrame = field(default_factory=pd.DataFrame)
    excess_lines: list[str] = field(default_factory=list)
    excess_days: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The use so far against the journal's budget, by series and month.
    budget_progress: pd.DataFrame = field(default_factory=pd.DataFrame)


def review_run(
    task: Task,
    result: Result | None,
    journal: Path | None,
    quantity: Quantity,
    prices: Prices | None = None,
    acknowledge: Sequence[str] = (),
) -> RunReview:
    """Check the task's latest data for alerts and excess use, and score and extend any `journal`.

    A journal is a folder of the forecasts issued so far, to which any new forecast `result` is
    added. `quantity` has the values' unit, and `prices` add costs. `acknowledge` names the series
    or kinds whose alerts are to stay quiet. The review has the ranked alerts and, with a journal,
    its scores, the meters' excess and the budget's progress. The data's age is not checked here, as
    that depends on the time of the run.
    """
    outcomes = Outcomes(task)
    if journal is None:
        memory = Memory.for_task(task, None)
        watch = _build_watch(task, outcomes, result, None, memory)
        review = _review_data(task, result, watch, memory, quantity, prices, has_journal=False)
        return RunReview(rank_alerts(review.alerts, len(task.panel.ids)))

    folder = JournalFolder(journal)
    folder.require_usable()
    with folder.lock():
        visit = visit_journal(folder, task, outcomes, result)
        # A table that is older than the journal neither reads its memory nor adds to it.
        is_current = visit.ahead is None
        memory = Memory.for_task(task, folder.read_alert_records() if is_current else None)
        watch = _build_watch(task, outcomes, result, visit, memory)
        review = _review_data(task, result, watch, memory, quantity, prices, has_journal=True)
        alerts = review.alerts + find_journal_alerts(visit, task)
        progress = pd.DataFrame()
        budget_notes: list[str] = []
        if is_current:
            excess_starts = review.excess.set_index("unique_id")["since"]
            alerts, records = memory.compare(alerts, acknowledge, excess_starts)
            if not records.equals(memory.records):
                folder.write_alert_records(records)
            progress, budget_notes = follow_budget(folder, outcomes, task, result, prices, quantity)

    quiet = [alert for alert in alerts if alert.status == "acknowledged"]
    loud = [alert for alert in alerts if alert.status != "acknowledged"]
    return replace(
        review,
        alerts=rank_alerts(loud, len(task.panel.ids)),
        acknowledged=quiet,
        scores=visit.scores,
        lines=[
            *_describe_visit(visit, task),
            *describe_progress(progress),
            *budget_notes,
            *_describe_acknowledged(quiet, acknowledge),
        ],
        last_errors=_compute_last_errors(visit, task),
        issued_at=visit.issued_at,
        budget_progress=progress,
    )


def _build_watch(
    task: Task,
    outcomes: Outcomes,
    result: Result | None,
    visit: JournalVisit | None,
    memory: Memory,
) -> Watch:
    """Line up the latest readings with their usual values and past forecasts, for the alerts.

    The forecasts are the journal's, from `visit`, or else those of the backtest in `result`.
    `outcomes` places them among the task's times. The data is judged from the origin of the
    journal's last forecast on, but for what is over a week old and, by `memory`, was judged in an
    earlier run. With no such forecast, the last week is judged.
    """
    week = count_week_steps(task.panel.frequency)
    if visit is None or visit.recent.empty:
        forecasts = result.list_recent_forecasts(2 * week) if result else pd.DataFrame()
        return Watch.from_task(task, outcomes, forecasts, None)
    last_origin = outcomes.convert_times(visit.recent["origin"]).max()
    since = int(outcomes.times.searchsorted(last_origin))
    if memory.judged_until is not None:
        judged_count = int(
            np.count_nonzero(outcomes.times.tz_localize(None) <= memory.judged_until)
        )
        since = max(since, min(judged_count, len(outcomes.times) - week))
    return Watch.from_task(task, outcomes, visit.recent, since)


def _review_data(
    task: Task,
    result: Result | None,
    watch: Watch,
    memory: Memory,
    quantity: Quantity,
    prices: Prices | None,
    has_journal: bool,
) -> RunReview:
    """Look for faults in the latest readings, then for unusual use in the other readings.

    `watch` has the latest readings beside their usual values and forecasts, and `memory` the last
    run's open alerts. `quantity` has the unit, and `prices` add costs. A `result` is checked for a
    model whose errors have grown since its fit. Use is compared with a baseline of what the weather
    explains. To save time, a run on over 200 meters fits those only if it `has_journal`, a folder
    of its past forecasts. Return the alerts, not yet ranked, and the meters' use above their
    baselines.
    """
    dead_meters, is_faulty = find_dead_meters(watch)
    unit_changes, is_faulty = find_unit_changes(watch, is_faulty)
    partial_readings, is_faulty = find_partial_readings(watch, is_faulty)
    alerts = [*dead_meters, *unit_changes, *partial_readings]
    if not (prices and prices.is_given_ahead):
        alerts += find_blank_end(task)

    days = Days.from_task(task)
    is_meter = flag_meters(days, quantity, is_priced=prices is not None)
    is_meter &= has_journal or is_meter.sum() <= _MOST_BASELINES_UNASKED
    usage, nights = _measure_use_without_faults(days, is_faulty, is_meter, memory, quantity, prices)
    earlier_rows = len(task.panel.times) - len(watch.times)
    forecast = np.pad(watch.forecast, ((earlier_rows, 0), (0, 0)), constant_values=np.nan)
    since = days.locate_row(earlier_rows + watch.since)
    forecast_by_day = quantity.factor * days.sum_up(forecast)
    alerts += find_level_alerts(usage, nights, forecast_by_day, since, memory, quantity)

    # Faults in the data raise a model's errors too, and fitting again would not mend those.
    if result and not dead_meters and not unit_changes:
        ageing = score_since_fit(result.fitted)
        if ageing.has_worsened:
            alerts.append(Alert("refit_due", f"The model has aged: {ageing.refit_reason}"))
    excess = rank_excess(usage, nights)
    excess_lines = describe_excess(excess, quantity)
    if has_journal and is_meter.any() and not usage.has_baseline.any():
        excess_lines = [_NO_BASELINE]
    return RunReview(
        alerts,
        excess=excess,
        excess_lines=excess_lines,
        excess_days=list_recent_days(usage),
    )


def _measure_use_without_faults(
    days: Days,
    is_faulty: Flags,
    is_meter: Flags,
    memory: Memory,
    quantity: Quantity,
    prices: Prices | None,
) -> tuple[Usage, Usage | None]:
    """Return the actual and the baseline's use by day, and by night or None, as days x series.

    `days` holds the data, and `is_faulty` flags readings to leave out, as its last times x series.
    Only a series that `is_meter` gets a baseline, which learns nothing since its excess began, as
    `memory` recalls it. Intermittent series that are no meters are left out altogether. `quantity`
    turns values into amounts, such as kW into kWh.
    """
    amounts = quantity.factor * days.task.panel.y
    amounts[-len(is_faulty) :][is_faulty] = np.nan
    amounts[:, days.task.sparse & ~is_meter] = np.nan
    held_from = memory.find_excess_starts()
    usage = measure_usage(days, amounts, is_meter, held_from, prices)
    if not days.has_nights or not usage.has_baseline.any():
        return usage, None
    held_from = held_from.where(held_from.notna(), memory.find_open_rises(["night_load"]))
    return usage, measure_usage(days, amounts, is_meter, held_from, prices, at_night=True)


def _describe_visit(visit: JournalVisit, task: Task) -> list[str]:
    """Return a sentence on how the last scored forecast did, and then the journal's notes.

    The journal is a folder of the forecasts issued so far, and `visit` has their scores against the
    task's data. If that data ends before the journal's (`visit.ahead`), nothing was scored, and
    there is no such sentence.
    """
    if not visit.scores.empty:
        score = visit.scores.iloc[-1]
        origin = format_time(score["origin"], task.panel.frequency)
        return [describe_last_score(score.to_dict(), origin), *visit.notes]
    if visit.ahead is None:
        return ["No forecast in the journal has an outcome yet.", *visit.notes]
    return list(visit.notes)


def _describe_acknowledged(quiet: list[Alert], acknowledge: Sequence[str]) -> list[str]:
    """Say which alerts stay `quiet`, and which of the names to `acknowledge` had none."""
    lines = []
    if quiet:
        names = (f"{alert.unique_id or 'the table'} ({alert.kind})" for alert in quiet)
        lines.append(f"Acknowledged, and quiet until they change: {format_names(names)}.")
    if idle := [name for name in acknowledge if not any(is_named_by(each, name) for each in quiet)]:
        lines.append(f"There is no alert to acknowledge for: {format_names(idle)}.")
    return lines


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
