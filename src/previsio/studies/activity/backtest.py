"""The next two hours' total, from past days only, with calibrated intervals."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation import scores
from previsio.evaluation.leaderboard import scored_rows
from previsio.evaluation.log import ForecastLog
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.model import Curves
from previsio.pipeline.backtests import planned_backtest, store_backtest
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job, store_divergence
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import rounded
from previsio.runtime.files import write_parquet
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel
from previsio.studies.activity import data
from previsio.studies.activity.settings import AHEAD, LONGER, POPULATION, Activity, ActivityPlan

_LONGER_SPACING_HOURS = 3
#: The scored rows, what the fits chose, their loss curves, and the rows of any longer totals.
_Tested = tuple[pd.DataFrame, dict[str, float], Curves, pd.DataFrame | None]


def train(study: Study[Activity], entry: Entry) -> Job:
    """These models are quick to fit, so the thesis's are fitted as often as the others."""
    plan, per_hour = study.settings.backtest, 60 // study.settings.resolution

    def store(tested: _Tested) -> RunRecord:
        (rows, choices, curves, longer), path = tested, study.layout.predictions(LONGER, entry.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if longer is not None:
            write_parquet(rounded(longer), path)
        return store_backtest(study, entry, rows, choices, curves, plan)

    work = partial(_tested, entry.forecaster(), _panel(study, entry), plan, per_hour)
    return Job(work, store, entry.uses_one_core, partial(store_divergence, study, entry))


def validation(study: Study[Activity], entry: Entry) -> Validation:
    return on_warm_up(Entry.forecaster, total_mae, _panel(study, entry), study.settings.backtest)


def _panel(study: Study[Activity], entry: Entry) -> Panel:
    """In steps of `resolution` minutes: each person, for a network that reads them, or the sum."""
    people, step = data.load(study), study.settings.resolution
    if getattr(entry.settings, "framework", "aggregate") == "aggregate":
        people = data.population(people)
    sums = people.y.reshape(-1, step, len(people.ids)).sum(axis=1, dtype=float)
    frequency = Frequency(pd.offsets.Minute(step), wall_clock=False)
    return Panel(people.ids, people.times[::step], frequency, sums)


def _tested(model: Forecaster[Any], panel: Panel, plan: ActivityPlan, per_hour: int) -> _Tested:
    longer = _longer_totals(model, panel, plan, per_hour) if plan.longer_hours else None
    result, warm_up = planned_backtest(model, panel, plan)
    return scored_rows(summed_over_horizon(result), warm_up), result.choices, result.curves, longer


def _longer_totals(
    model: Forecaster[Any], panel: Panel, plan: ActivityPlan, per_hour: int
) -> pd.DataFrame:
    step = _LONGER_SPACING_HOURS * per_hour
    fewer = {
        "horizon": per_hour * max(plan.longer_hours),
        "step": step,
        "warm_up": plan.warm_up * plan.step // step,
        "refit": plan.refit and max(2 * plan.refit * plan.step // step, 1),
    }
    longer = plan.model_copy(update=fewer)
    (result, warm_up), totals = planned_backtest(model, panel, longer), {}
    for hours in sorted({AHEAD // 60, *plan.longer_hours}):
        first = result.first_steps(hours * per_hour)
        totals[hours] = scored_rows(summed_over_horizon(first), warm_up)
    return pd.concat(totals, names=["hours"]).reset_index("hours")


def summed_over_horizon(result: ForecastLog) -> ForecastLog:
    """Each forecast as one total. That is known only once its last step is, hence the delay."""
    result = result.total(POPULATION)
    steps, y = result.forecasts.shape[1], result.panel.y
    totals = pd.DataFrame(y).rolling(steps).sum().shift(1 - steps).to_numpy()
    return replace(
        result,
        panel=replace(result.panel, y=totals),
        delay=result.delay + steps - 1,
        forecasts=np.sum(result.forecasts, axis=1, keepdims=True),
    )


def total_mae(result: ForecastLog) -> float:
    return by(scores.mae)(summed_over_horizon(result))
