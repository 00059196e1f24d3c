"""Backtest one of a study's forecasters, and store its forecasts and its run."""

import re
from typing import Any

import pandas as pd

from previsio.evaluation.backtest import backtest
from previsio.evaluation.forecast_scores import score_forecasts
from previsio.evaluation.leaderboard import scored_rows
from previsio.evaluation.periods import by_period_and_horizon, planned_origins
from previsio.evaluation.settings import Plan
from previsio.figures.canvas import canvas
from previsio.figures.forecasts import draw_backtest
from previsio.models.core.forecaster import Forecaster
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.files import write_parquet
from previsio.series.panel import Panel

TABLE, TOTAL_TABLE = "backtest", "backtest_total"


def run_forecaster(
    study: Study[Any], name: str, panel: Panel, total: str | None = None
) -> RunRecord:
    """With `total`, the sum of the series is stored under that name, with intervals of its own."""
    plan: Plan = study.settings.backtest
    model = build_forecaster(study, name)
    origins, warm_up = planned_origins(panel, plan)
    result = backtest(model, panel, origins, plan)
    if total:
        summed = scored_rows(result.total(total), warm_up)
        write_parquet(summed, study.layout.predictions(TOTAL_TABLE, name))
    return store_backtest(study, name, scored_rows(result, warm_up), result.choices, plan)


def build_forecaster(study: Study[Any], name: str, **extra: Any) -> Forecaster[Any]:
    family, settings = study.settings.forecasters.entry(name)
    model: Forecaster[Any] = study.build(family, settings, study.general.seed, **extra)
    return model


def store_backtest(
    study: Study[Any], name: str, rows: pd.DataFrame, chosen: dict[str, float], plan: Plan
) -> RunRecord:
    family, settings = study.settings.forecasters.entry(name)
    write_parquet(rows, study.layout.predictions(TABLE, name))
    picture = study.layout.figure("forecasters", name)
    with canvas(picture, f"{name} on the future", study.generated, (13, 4.4)) as figure:
        draw_backtest(figure, rows, plan.step)
    # The plain names, over every row, let runs of any study be sorted by the same columns.
    metrics = score_forecasts(rows)
    for period, horizon, part in by_period_and_horizon(rows, plan):
        prefix = re.sub(r"[^\w.-]", "_", f"{period}.{horizon}")
        metrics |= {f"{prefix}.{key}": value for key, value in score_forecasts(part).items()}
    params = settings.model_dump(exclude_none=True)
    return study.record_run(
        TABLE,
        name,
        family,
        params | {"backtest": plan.model_dump(), "chosen": chosen},
        metrics=metrics,
        artifacts=[picture.as_posix()],
    )
