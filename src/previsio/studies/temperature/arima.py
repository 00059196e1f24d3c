"""The thesis's ARIMA and SARIMA runs: a new estimate at every origin."""

from dataclasses import replace
from functools import partial
from typing import Any

from previsio.evaluation.backtest import backtest, plan_origins
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.models.core.forecaster import Forecaster
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Integers
from previsio.runtime.files import write_parquet
from previsio.series.panel import Panel
from previsio.studies.temperature import data
from previsio.studies.temperature.protocol import point_scores
from previsio.studies.temperature.settings import Temperature


def thesis_origins(study: Study[Temperature], panel: Panel) -> Integers:
    """Return the row numbers of the origins in the period that the thesis's ARIMA table scores."""
    plan, period = study.settings.backtest, study.settings.arima_period
    thesis_plan = plan.model_copy(update={"periods": {period: plan.periods[period]}, "warm_up": 0})
    return plan_origins(panel, thesis_plan)[0]


def train(study: Study[Temperature], entry: Entry) -> Job:
    """Make the job that backtests an ARIMA as configured, and with its optimiser started at zero.

    `entry` is the model's item in params.yaml. The likelihood has several maxima, so the starting
    coefficients matter. One process makes both backtests, so that they share the search from zero.
    """
    panel = data.load_panel(study)
    from_zero = replace(entry, keys=entry.keys | {"start": "zero", "estimator": "least_squares"})
    models = [entry.forecaster()]
    if from_zero.settings != entry.settings:
        models.append(from_zero.forecaster())
    work = partial(
        _backtest_each, models, panel, thesis_origins(study, panel), study.settings.backtest
    )
    return Job(work, partial(_store_backtests, study, entry), is_lone=True)


def _backtest_each(
    models: list[Forecaster[Any]], panel: Panel, origins: Integers, plan: Plan
) -> list[ForecastLog]:
    """Backtest each model from the rows `origins` of `panel`, and return the logs in order."""
    return [backtest(model, panel, origins, plan) for model in models]


def _store_backtests(study: Study[Temperature], entry: Entry, logs: list[ForecastLog]) -> RunRecord:
    """Store an ARIMA's forecasts, and return its run record.

    `logs[0]` is the backtest as configured, whose forecasts are stored. `logs[-1]` started its
    search from zero coefficients, and its scores are recorded as `zero.*`. They may be the same.
    """
    layout, name = study.layout, entry.name
    configured, from_zero = logs[0], logs[-1]
    rows = configured.to_frame().dropna(subset="y", ignore_index=True)
    zero_rows = from_zero.to_frame().dropna(subset="y")
    zero_scores = point_scores(zero_rows) | {"aic": from_zero.choices["aic"]}
    write_parquet(rows, layout.predictions("arima", name))
    return study.record_run(
        "arima",
        name,
        "sarima",
        entry.params,
        metrics=point_scores(rows)
        | configured.choices
        | {f"zero.{score}": value for score, value in zero_scores.items()},
    )
