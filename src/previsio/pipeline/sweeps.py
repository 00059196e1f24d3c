"""Hyperparameter search for an entry with a `sweep`: validate each trial, then train the best."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, update_wrapper
from typing import Any

import numpy as np

from previsio.evaluation.backtest import backtest, plan_origins
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.models.core.forecaster import Forecaster
from previsio.models.search_space import Space
from previsio.models.tuning import FoldScorer, find_best_point, tune
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Panel

#: The error of a backtest's forecasts. Lower is better.
Score = Callable[[ForecastLog], float]


@dataclass(frozen=True)
class Validation:
    """A study's way to score the trials of a sweep."""

    #: Builds the unfitted model, from an entry that holds a trial's values.
    build: Callable[[Entry], Any]
    #: Fits such a model, and returns its validation error.
    error: FoldScorer
    #: The name of the score that `error` gives.
    score: str


def sweep_and_train(
    study: Study[Any],
    entry: Entry,
    sweep: Space,
    validation: Validation,
    train: Callable[[Study[Any], Entry], Job],
) -> RunRecord:
    """Search a model's hyperparameters, train it with the best, and return that run's record.

    `entry` is the model's item in params.yaml, and `sweep` the values to try. `validation` builds
    and scores each trial's model, and `train` makes the final training's job. The saved record also
    lists every trial's error.
    """
    trials = tune(
        entry.name,
        sweep,
        lambda point: validation.build(entry.apply_trial(point)),
        [validation.error],
        entry.seed,
    )
    best_record = train(study, entry.apply_trial(find_best_point(trials))).run()
    record = replace(best_record, trials=trials, trial_score=validation.score)
    record.save(study.layout.record(entry.table, entry.name))
    return record


def on_warm_up(
    build: Callable[[Entry], Forecaster[Any]],
    score: Score,
    panel: Panel,
    plan: Plan,
    planned: tuple[Integers, int] | None = None,
) -> Validation:
    """Return a way to score hyperparameter trials: by a backtest on the warm-up origins of `plan`.

    Those come before every scored period, and otherwise only calibrate the intervals. A trial sees
    only the values that had been reported by the first scored origin, which come `plan.delay` steps
    late.

    `build` makes a trial's forecaster, and `score` turns its backtest's forecasts into an error.
    `planned` is the origins' row numbers in `panel` and the count of warm-up ones, where they do
    not follow from the `plan`.
    """
    origins, warm_up = planned or plan_origins(panel, plan)
    first_unseen_row = int(origins[warm_up]) - plan.delay
    warm_up_origins = origins[:warm_up]
    validation_origins = warm_up_origins[warm_up_origins < first_unseen_row]
    if not len(validation_origins):
        raise PrevisioError("A sweep needs origins before the scored ones. Raise backtest.warm_up.")
    # The last forecasts reach past the history, and need the covariates that are known ahead.
    future = panel.future(first_unseen_row, plan.horizon + plan.delay)
    visible_panel = panel.history(first_unseen_row).append_future(future)
    error = partial(_backtest_and_score, score, visible_panel, validation_origins, plan)
    return Validation(build, error, score.__name__)


def by(score: Callable[[Floats, Floats], float]) -> Score:
    """Turn `score(actuals, forecasts)` into a function that scores a backtest's `ForecastLog`.

    It pools all origins, steps and series, and skips missing values. It keeps the name of `score`,
    under which MLflow shows the trials' errors.
    """
    return update_wrapper(partial(_score_known_values, score), score)


def _score_known_values(score: Callable[[Floats, Floats], float], log: ForecastLog) -> float:
    """Apply `score` to the log's actuals and forecasts, flattened, where neither is NaN."""
    # The sum is NaN wherever either is.
    is_known = ~np.isnan(log.actuals + log.forecasts)
    return score(log.actuals[is_known], log.forecasts[is_known])


def _backtest_and_score(
    score: Score, panel: Panel, origins: Integers, plan: Plan, model: Forecaster[Any]
) -> float:
    """Backtest `model` from the rows `origins` of `panel`, and return the score of its log."""
    return score(backtest(model, panel, origins, plan))
