"""The next two hours' total, from past days only, with calibrated intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.evaluation import scores
from previsio.evaluation.backtest import Backtest, backtest
from previsio.evaluation.leaderboard import scored_rows
from previsio.evaluation.periods import planned_origins
from previsio.pipeline.backtests import store_backtest
from previsio.pipeline.entries import Entry
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.pipeline.tracking.record import RunRecord
from previsio.series.frames import to_panel
from previsio.series.panel import Panel
from previsio.studies.activity.data import cohort
from previsio.studies.activity.settings import POPULATION, Activity


def train(study: Study[Activity], entry: Entry) -> RunRecord:
    plan, panel = study.settings.backtest, summed_panel(study)
    origins, warm_up = planned_origins(panel, plan)
    result = summed_over_horizon(backtest(entry.forecaster(), panel, origins, plan))
    return store_backtest(study, entry, scored_rows(result, warm_up), result.choices, plan)


def validation(study: Study[Activity], entry: Entry) -> Validation:
    return on_warm_up(Entry.forecaster, _total_mae, summed_panel(study), study.settings.backtest)


def summed_panel(study: Study[Activity]) -> Panel:
    step, total = study.settings.resolution, cohort.population(cohort.load(study))
    sums = total.y.reshape(-1, step).sum(axis=1)
    return to_panel(pd.DataFrame({"unique_id": POPULATION, "ds": total.times[::step], "y": sums}))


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


def _total_mae(result: Backtest) -> float:
    return by(scores.mae)(summed_over_horizon(result))
