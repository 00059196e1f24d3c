"""The next two hours' total, from past days only, with calibrated intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.evaluation.backtest import Backtest, backtest
from previsio.evaluation.leaderboard import leaderboard, scored_rows
from previsio.evaluation.periods import planned_origins
from previsio.pipeline.backtests import build_forecaster, store_backtest
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting import backtest_tables as tables
from previsio.series.frames import to_panel
from previsio.series.panel import Panel
from previsio.studies.activity.data import cohort
from previsio.studies.activity.paper.train import POPULATION
from previsio.studies.activity.settings import Activity


def summed_panel(study: Study[Activity]) -> Panel:
    step, (times, mets) = study.settings.resolution, cohort.load(study)
    sums = mets.sum(axis=1, dtype=float).reshape(-1, step).sum(axis=1)
    return to_panel(pd.DataFrame({"unique_id": POPULATION, "ds": times[::step], "y": sums}))


def train(study: Study[Activity], name: str) -> RunRecord:
    plan, panel = study.settings.backtest, summed_panel(study)
    origins, warm_up = planned_origins(panel, plan)
    result = summed_over_horizon(backtest(build_forecaster(study, name), panel, origins, plan))
    return store_backtest(study, name, scored_rows(result, warm_up), result.choices, plan)


def summed_over_horizon(result: Backtest) -> Backtest:
    """Each forecast as one total. That is known only once its last step is, hence the delay."""
    steps, y = result.forecasts.shape[1], result.panel.y
    totals = pd.DataFrame(y).rolling(steps).sum().shift(1 - steps).to_numpy()
    return replace(
        result,
        panel=replace(result.panel, y=totals),
        delay=result.delay + steps - 1,
        forecasts=np.sum(result.forecasts, axis=1, keepdims=True),
    )


def evaluate(study: Study[Activity]) -> None:
    plan, baselines = study.settings.backtest, study.settings.forecasters.baseline
    table = leaderboard(tables.read_forecasts(study), plan, baselines, "mae")
    table = table.rename(columns={"mae": "total_mae"}).assign(data=study.settings.data_name)
    tables.write_table(
        study, table, "backtest", ["model", "total_mae", "coverage_80", "coverage_95"]
    )
