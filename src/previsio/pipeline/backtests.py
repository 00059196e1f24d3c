"""Backtest one of a study's forecasters, and store its forecasts and its run."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from previsio.evaluation.backtest import by_period_and_horizon
from previsio.evaluation.leaderboard import score_forecasts, scored_rows
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.model import Curves
from previsio.pipeline.entries import BACKTEST, BACKTEST_TOTAL, ISSUED, Entry
from previsio.pipeline.jobs import Job, store_divergence
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.predictor import Predictor
from previsio.predictor.scoring import rows_of
from previsio.predictor.task import Task
from previsio.runtime.arrays import rounded
from previsio.runtime.files import write_parquet
from previsio.series.panel import Panel


@dataclass(frozen=True)
class _Tested:
    rows: pd.DataFrame
    #: The same for the sum of the series.
    total: pd.DataFrame | None
    chosen: dict[str, float]
    curves: Curves


def forecaster_job(
    study: Study[Any],
    entry: Entry,
    model: Forecaster[Any],
    panel: Panel,
    total: str | None = None,
    curves: Curves | None = None,
) -> Job:
    """With `total`, the sum of the series is stored under that name, with intervals of its own.

    A model that comes with its loss `curves` is trained already, and is used as it is.
    """
    plan = plan_for(study, entry)

    def store(tested: _Tested) -> RunRecord:
        if tested.total is not None:
            write_parquet(
                rounded(tested.total), study.layout.predictions(BACKTEST_TOTAL, entry.name)
            )
        return store_backtest(
            study, entry, tested.rows, tested.chosen, curves or tested.curves, plan
        )

    work = partial(_tested, model, panel, plan, total, curves is None)
    return Job(work, store, entry.uses_one_core, partial(store_divergence, study, entry))


def _tested(
    model: Forecaster[Any], panel: Panel, plan: Plan, total: str | None, fit: bool
) -> _Tested:
    task = Task.of_backtest(panel, plan)
    log = Predictor(plan.horizon, model=model).backtest_task(task, fit=fit)
    chosen, warm_up = log.choices, task.schedule.plan.warm_up
    if share := log.since(warm_up).issued_share():
        chosen = chosen | {ISSUED: round(100 * share, 1)}
    summed = scored_rows(log.total(total), warm_up) if total else None
    return _Tested(rows_of(log, task, warm_up), summed, chosen, log.curves)


def planned_backtest(model: Forecaster[Any], panel: Panel, plan: Plan) -> tuple[ForecastLog, int]:
    """The model's log over the plan's periods, and how many of its origins only warm up."""
    task = Task.of_backtest(panel, plan)
    return Predictor(plan.horizon, model=model).backtest_task(task), task.schedule.plan.warm_up


def plan_for(study: Study[Any], entry: Entry) -> Plan:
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
    rows = rounded(rows)
    write_parquet(rows, study.layout.predictions(BACKTEST, entry.name))
    return study.record_run(
        BACKTEST,
        entry.name,
        entry.family,
        entry.params | {"backtest": plan.model_dump(), "chosen": chosen},
        metrics=backtest_metrics(rows, plan),
        curves=curves,
    )


def backtest_metrics(rows: pd.DataFrame, plan: Plan) -> dict[str, float]:
    """The plain names, over every row, let runs of any study be sorted by the same columns."""
    metrics = score_forecasts(rows)
    for period, horizon, part in by_period_and_horizon(rows, plan):
        prefix = metric_prefix(period, horizon)
        metrics |= {f"{prefix}{key}": value for key, value in score_forecasts(part).items()}
    return metrics


def metric_prefix(period: str, horizon: str) -> str:
    """In the characters that MLflow allows."""
    return re.sub(r"[^\w.-]", "_", f"{period}.{horizon}.")
