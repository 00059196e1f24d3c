"""Backtest one of a study's forecasters, and store its forecasts and the record of its run."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from previsio.evaluation.backtest import split_by_period_and_horizon
from previsio.evaluation.leaderboard import score_forecasts, tabulate_with_intervals
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.model import Curves
from previsio.pipeline.entries import ARCHIVED_WEATHER_KEY, BACKTEST, BACKTEST_TOTAL, Entry
from previsio.pipeline.jobs import Job, store_divergence
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.predictor import Predictor
from previsio.predictor.scoring import tabulate_backtest
from previsio.predictor.task import Task
from previsio.runtime.arrays import round_to_float32
from previsio.runtime.files import write_parquet
from previsio.series.panel import Panel


@dataclass(frozen=True)
class _BacktestResult:
    """What a worker process sends back from a backtest."""

    #: One row for each series, scored origin and step.
    rows: pd.DataFrame
    #: The same rows for the sum of the series, if that was asked for.
    total_rows: pd.DataFrame | None
    #: The values that the model chose for itself while fitting, by name.
    choices: dict[str, float]
    curves: Curves


def forecaster_job(
    study: Study[Any],
    entry: Entry,
    model: Forecaster[Any],
    panel: Panel,
    total: str | None = None,
    curves: Curves | None = None,
) -> Job:
    """Return a job that runs a rolling-origin backtest of `model` on `panel`, and stores it.

    `entry` is the model's item in params.yaml, under whose name the files go. With `total`, the sum
    of the series is also stored, under that name and with intervals of its own. A model that comes
    with `curves`, its losses by epoch, is trained already and is not fitted again.
    """
    plan = select_backtest_plan(study, entry)

    def store_result(result: _BacktestResult) -> RunRecord:
        """Write the backtest's rows, and any of the total, and return the run's record."""
        if result.total_rows is not None:
            total_path = study.layout.predictions(BACKTEST_TOTAL, entry.name)
            write_parquet(round_to_float32(result.total_rows), total_path)
        # A model that was trained before the backtest brings its own losses by epoch.
        loss_curves = curves or result.curves
        return store_backtest(study, entry, result.rows, result.choices, loss_curves, plan)

    return Job(
        work=partial(_run_backtest, model, panel, plan, total, needs_fit=curves is None),
        store=store_result,
        is_lone=entry.uses_one_core,
        store_divergence=partial(store_divergence, study, entry),
    )


def _run_backtest(
    model: Forecaster[Any], panel: Panel, plan: Plan, total_name: str | None, needs_fit: bool
) -> _BacktestResult:
    """Backtest `model` with calibrated intervals, and keep the origins after the warm-up.

    The warm-up origins only calibrate the intervals. `needs_fit` is False for a model that is
    trained already. The result has a row for each series, origin and step, the same rows for the
    sum of the series if `total_name` names it, the values that the fits chose, and their loss
    curves. The chosen values include the percentage of forecasts that used archived weather
    forecasts, if any did.
    """
    task = Task.for_backtest(panel, plan)
    log = Predictor(plan.horizon, model=model).backtest_task(task, fit=needs_fit)
    warm_up = task.schedule.plan.warm_up
    choices = log.choices
    archived_weather_share = log.drop_first_origins(warm_up).compute_issued_share()
    if archived_weather_share:
        choices = choices | {ARCHIVED_WEATHER_KEY: round(100 * archived_weather_share, 1)}
    total_rows = (
        tabulate_with_intervals(log.sum_all_series(total_name), warm_up) if total_name else None
    )
    return _BacktestResult(tabulate_backtest(log, task, warm_up), total_rows, choices, log.curves)


def run_planned_backtest(
    model: Forecaster[Any], panel: Panel, plan: Plan
) -> tuple[ForecastLog, int]:
    """Backtest `model` over the plan's periods, and store nothing.

    Return the log of its forecasts, and the number of warm-up origins at the start of that log.
    Those calibrate the intervals, and are not to be scored.
    """
    task = Task.for_backtest(panel, plan)
    log = Predictor(plan.horizon, model=model).backtest_task(task)
    return log, task.schedule.plan.warm_up


def select_backtest_plan(study: Study[Any], entry: Entry) -> Plan:
    """Return the study's backtest plan, without refits if `entry` is a model of the thesis."""
    plan: Plan = study.settings.backtest
    return plan.model_copy(update={"refit": None}) if entry.group.is_borrowed else plan


def store_backtest(
    study: Study[Any],
    entry: Entry,
    rows: pd.DataFrame,
    chosen: dict[str, float],
    curves: Curves,
    plan: Plan,
) -> RunRecord:
    """Write a backtest's forecast `rows` and the record of its run, and return that record.

    `entry` is the model's item in params.yaml, and `rows` has a row for each series, origin and
    step. `chosen` has the values that the model chose while fitting, and `curves` its losses by
    epoch. The rows are rounded before they are scored, so the scores can be recomputed from the
    file.
    """
    rows = round_to_float32(rows)
    write_parquet(rows, study.layout.predictions(BACKTEST, entry.name))
    return study.record_run(
        BACKTEST,
        entry.name,
        entry.family,
        entry.params | {"backtest": plan.model_dump(), "chosen": chosen},
        metrics=compute_backtest_metrics(rows, plan),
        curves=curves,
    )


def compute_backtest_metrics(rows: pd.DataFrame, plan: Plan) -> dict[str, float]:
    """Score a backtest's rows as a whole (`wape`), and by period and horizon (`spring.week.wape`).

    `rows` has a row for each series, origin and step, with `y`, `forecast` and the bounds. `plan`
    names the periods and horizons. The plain names let MLflow sort the runs of any study by the
    same columns.
    """
    metrics = score_forecasts(rows)
    for period, horizon, period_rows in split_by_period_and_horizon(rows, plan):
        prefix = format_metric_prefix(period, horizon)
        scores = score_forecasts(period_rows)
        metrics |= {f"{prefix}{name}": value for name, value in scores.items()}
    return metrics


def format_metric_prefix(period: str, horizon: str) -> str:
    """Return `period.horizon.`, with `_` for each character that MLflow refuses in a name."""
    return re.sub(r"[^\w.-]", "_", f"{period}.{horizon}.")
