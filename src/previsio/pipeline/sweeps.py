"""Training an entry that has a `sweep`: its trials first, then the best of them as usual."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, update_wrapper
from typing import Any

import numpy as np

from previsio.evaluation.backtest import backtest, planned_origins
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.models.core.forecaster import Forecaster
from previsio.models.search_space import Space
from previsio.models.tuning import Error, best_point, tune
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Panel

Score = Callable[[ForecastLog], float]


@dataclass(frozen=True)
class Validation:
    """How a study scores a sweep's trials."""

    #: The unfitted model, from an entry that holds a trial's values.
    build: Callable[[Entry], Any]
    error: Error
    #: The name of the score that `error` gives.
    score: str


def sweep_and_train(
    study: Study[Any],
    entry: Entry,
    sweep: Space,
    validation: Validation,
    train: Callable[[Study[Any], Entry], Job],
) -> RunRecord:
    trials = tune(
        entry.name,
        sweep,
        lambda point: validation.build(entry.at(point)),
        [validation.error],
        entry.seed,
    )
    best = train(study, entry.at(best_point(trials))).run()
    record = replace(best, trials=trials, trial_score=validation.score)
    record.save(study.layout.record(entry.table, entry.name))
    return record


def on_warm_up(
    build: Callable[[Entry], Forecaster[Any]],
    score: Score,
    panel: Panel,
    plan: Plan,
    planned: tuple[Integers, int] | None = None,
) -> Validation:
    """Score a forecaster on the warm-up origins, which come before every scored period.

    `planned` gives the origins and how many warm up, where they do not follow from the plan.
    """
    origins, warm_up = planned or planned_origins(panel, plan)
    end = int(origins[warm_up]) - plan.delay
    if not len(earlier := origins[:warm_up][origins[:warm_up] < end]):
        raise PrevisioError("A sweep needs origins before the scored ones. Raise backtest.warm_up.")
    # No value from the first scored origin on is seen.
    before = panel.history(end).extended(panel.future(end, plan.horizon + plan.delay))
    return Validation(build, partial(_error, score, before, earlier, plan), score.__name__)


def by(score: Callable[[Floats, Floats], float]) -> Score:
    """`score` of the forecasts whose outcome is known, under the same name."""
    return update_wrapper(partial(_of_known, score), score)


def _of_known(score: Callable[[Floats, Floats], float], result: ForecastLog) -> float:
    known = ~np.isnan(result.actuals + result.forecasts)
    return score(result.actuals[known], result.forecasts[known])


def _error(
    score: Score, panel: Panel, origins: Integers, plan: Plan, model: Forecaster[Any]
) -> float:
    return score(backtest(model, panel, origins, plan))
