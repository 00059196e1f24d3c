"""The test on the future: the next two hours' total activity, forecast from past days only."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation import scores
from previsio.evaluation.leaderboard import tabulate_with_intervals
from previsio.evaluation.log import ForecastLog
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.model import Curves
from previsio.pipeline.backtests import run_planned_backtest, store_backtest
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job, store_divergence
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import round_to_float32
from previsio.runtime.files import write_parquet
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel
from previsio.studies.activity import data
from previsio.studies.activity.settings import AHEAD, LONGER, POPULATION, Activity, ActivityPlan

_LONGER_SPACING_HOURS = 3
#: The scored rows, what the fits chose, their loss curves, and the rows of any longer totals.
_Tested = tuple[pd.DataFrame, dict[str, float], Curves, pd.DataFrame | None]


def train(study: Study[Activity], entry: Entry) -> Job:
    """Make the job that backtests a model's forecasts of the population's total activity.

    `entry` is the model's item in params.yaml. The totals are over the next two hours, and any
    longer spans. These models are quick to fit, so the thesis's are refitted as often as the
    others.
    """
    plan = study.settings.backtest
    steps_per_hour = 60 // study.settings.resolution

    def store(tested: _Tested) -> RunRecord:
        """Write the forecasts of two-hour totals and of any longer ones, and return the record."""
        rows, choices, curves, longer_totals = tested
        path = study.layout.predictions(LONGER, entry.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if longer_totals is not None:
            write_parquet(round_to_float32(longer_totals), path)
        return store_backtest(study, entry, rows, choices, curves, plan)

    work = partial(
        _run_backtests, entry.forecaster(), _panel_for_model(study, entry), plan, steps_per_hour
    )
    return Job(work, store, entry.uses_one_core, partial(store_divergence, study, entry))


def validation(study: Study[Activity], entry: Entry) -> Validation:
    """Return how a sweep's trials are scored: by the total's MAE on the warm-up origins."""
    return on_warm_up(
        Entry.forecaster, total_mae, _panel_for_model(study, entry), study.settings.backtest
    )


def sum_over_horizon(log: ForecastLog) -> ForecastLog:
    """Return a backtest's log with one step per origin: the sum over all series and all steps.

    Its forecasts are origins x 1 x 1, and its panel has the matching observed totals. Such a total
    is known only once its last step is, so the log's reporting delay grows by that much.
    """
    log = log.sum_all_series(POPULATION)
    steps = log.forecasts.shape[1]
    # Each row gets the sum of the `steps` rows that start with it.
    totals = pd.DataFrame(log.panel.y).rolling(steps).sum().shift(1 - steps).to_numpy()
    return replace(
        log,
        panel=replace(log.panel, y=totals),
        delay=log.delay + steps - 1,
        forecasts=np.sum(log.forecasts, axis=1, keepdims=True),
    )


def total_mae(log: ForecastLog) -> float:
    """Return the mean absolute error of the forecasts' totals over the horizon."""
    return by(scores.mae)(sum_over_horizon(log))


def _panel_for_model(study: Study[Activity], entry: Entry) -> Panel:
    """Return the activity that the model `entry` is backtested on, in MET-minutes per step.

    A step is `resolution` minutes, and a MET is a multiple of the energy spent at rest. A network
    that reads each person gets a series for each. Other models get the population's sum.
    """
    people, step_minutes = data.load_cohort(study), study.settings.resolution
    if getattr(entry.settings, "framework", "aggregate") == "aggregate":
        people = data.sum_population(people)
    sums = people.y.reshape(-1, step_minutes, len(people.ids)).sum(axis=1, dtype=float)
    frequency = Frequency(pd.offsets.Minute(step_minutes), wall_clock=False)
    return Panel(people.ids, people.times[::step_minutes], frequency, sums)


def _run_backtests(
    model: Forecaster[Any], panel: Panel, plan: ActivityPlan, steps_per_hour: int
) -> _Tested:
    """Backtest the total activity of the next two hours, and of any longer spans in the plan.

    `panel` has MET-minutes (multiples of the energy spent in a minute at rest) per step, and
    `plan.horizon` is two hours of steps. A total is over all people and steps. Return the two-hour
    total's scored rows, the values that the fits chose, their loss curves, and the rows of the
    longer totals or None.
    """
    longer_totals = (
        _backtest_longer_totals(model, panel, plan, steps_per_hour) if plan.longer_hours else None
    )
    log, warm_up = run_planned_backtest(model, panel, plan)
    return (
        tabulate_with_intervals(sum_over_horizon(log), warm_up),
        log.choices,
        log.curves,
        longer_totals,
    )


def _backtest_longer_totals(
    model: Forecaster[Any], panel: Panel, plan: ActivityPlan, steps_per_hour: int
) -> pd.DataFrame:
    """Backtest the sum of all series over the next two hours, and over each of `plan.longer_hours`.

    Return a row for each span and scored origin, with the span in a column `hours`. One backtest
    with the longest horizon serves them all. Its origins are three hours apart and it refits half
    as often as the plan, which keeps it affordable.
    """
    step = _LONGER_SPACING_HOURS * steps_per_hour
    changes = {
        "horizon": steps_per_hour * max(plan.longer_hours),
        "step": step,
        "warm_up": plan.warm_up * plan.step // step,
        "refit": plan.refit and max(2 * plan.refit * plan.step // step, 1),
    }
    longer_plan = plan.model_copy(update=changes)
    log, warm_up = run_planned_backtest(model, panel, longer_plan)
    totals = {}
    for hours in sorted({AHEAD // 60, *plan.longer_hours}):
        first_hours = log.cut_horizon(hours * steps_per_hour)
        totals[hours] = tabulate_with_intervals(sum_over_horizon(first_hours), warm_up)
    return pd.concat(totals, names=["hours"]).reset_index("hours")
