"""Hyperparameter tuning: a whole grid, or Optuna's seeded tree-structured Parzen estimator (TPE).

Trials run in parallel and are checkpointed, so a killed run resumes.
"""

import json
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from statistics import fmean
from typing import Any, TypedDict

from previsio.models.search_space import Point, Range, Space
from previsio.runtime.arrays import round_significant
from previsio.runtime.environment import is_in_task
from previsio.runtime.errors import MachineError, ModelError, PrevisioError, warn
from previsio.runtime.parallel import map_with_checkpoints

#: Fits a model on one fold and returns its validation error. It runs in any process, so it is a
#: partial that holds its data.
FoldScorer = Callable[[Any], float]

#: Trials that a search proposes at a time. It is fixed, so that more cores find the same values.
_TRIALS_PER_ROUND = 4


class Trial(TypedDict):
    """A point that was tried, and its validation error."""

    params: Point
    #: The mean over the folds; None if the trial failed.
    error: float | None


def tune(
    name: str, space: Space, build: Callable[[Point], Any], folds: Sequence[FoldScorer], seed: int
) -> list[Trial]:
    """Try points of `space` for the model called `name`, and return the trials in order.

    `build` makes a model from a point, and each of `folds` returns that model's validation error.
    A point that is proposed twice is fitted once. If every trial fails, raise a ModelError.
    """
    trials: list[Trial] = []
    errors: dict[str, float] = {}

    def run_trials(points: list[Point]) -> list[float]:
        """Record a trial for each point, and return their errors: infinite for a failure."""
        keys = [json.dumps(point) for point in points]
        untried = {key: point for key, point in zip(keys, points, strict=True) if key not in errors}
        errors.update(_cross_validate(untried, build, folds))
        for key, point in zip(keys, points, strict=True):
            has_failed = errors[key] == math.inf
            trials.append({"params": point, "error": None if has_failed else errors[key]})
            print_latest_trial(name, trials)
        return [errors[key] for key in keys]

    if space.trials is None:
        grid = product(*(values for values in space.values.values() if isinstance(values, list)))
        run_trials([dict(zip(space.values, values, strict=True)) for values in grid])
    else:
        _search_with_tpe(space, space.trials, run_trials, seed)
    if all(trial["error"] is None for trial in trials):
        raise ModelError(f"Every trial of {name} failed. The warnings above say why.")
    return trials


def find_best_point(trials: Sequence[Trial]) -> Point:
    """Return the point of the trial with the lowest error. A tie goes to the earliest."""
    errors = [math.inf if trial["error"] is None else trial["error"] for trial in trials]
    return trials[errors.index(min(errors))]["params"]


def print_latest_trial(name: str, trials: Sequence[Trial]) -> None:
    """Print the last trial's number, point and error, unless this runs inside a parallel task."""
    if is_in_task():
        return
    error = trials[-1]["error"]
    outcome = "failed" if error is None else f"has validation error {error:.6g}"
    print(f"{name}, trial {len(trials)}: {json.dumps(trials[-1]['params'])} {outcome}", flush=True)


def _cross_validate(
    points: dict[str, Point], build: Callable[[Point], Any], folds: Sequence[FoldScorer]
) -> dict[str, float]:
    """Return each point's mean validation error, under its key in `points`; infinity if it fails.

    A point is one combination of hyperparameters, from which `build` makes a model. Each of `folds`
    fits a model and returns its error. The fits run in parallel, and each failure gives a warning.
    """
    jobs = [(build(point), fold) for point in points.values() for fold in range(len(folds))]
    results = iter(map_with_checkpoints(partial(_score_on_fold, folds), jobs, "trials"))
    errors = {}
    for key in points:
        fold_results = [next(results) for _ in folds]
        errors[key] = round_significant(fmean(float(result["error"]) for result in fold_results))
        for problem in {str(result["problem"]) for result in fold_results} - {""}:
            warn(f"{key}: {problem}")
    return errors


def _score_on_fold(folds: Sequence[FoldScorer], job: tuple[Any, int]) -> dict[str, float | str]:
    """Return the `error` of a job's model on its fold, or infinity and the `problem` if it fails.

    A fault of the machine, such as a full disk, is not the model's, and is raised.
    """
    model, fold = job
    try:
        error = folds[fold](model)
    except MachineError:
        raise
    except PrevisioError as problem:
        return {"error": math.inf, "problem": str(problem)}
    if not math.isfinite(error):
        return {"error": math.inf, "problem": "its error is not a finite number."}
    return {"error": error, "problem": ""}


def _search_with_tpe(
    space: Space, count: int, run_trials: Callable[[list[Point]], list[float]], seed: int
) -> None:
    """Run `count` trials of hyperparameters from `space`, by Optuna's Parzen estimator (TPE).

    They are proposed a few at a time. `run_trials` takes those combinations, records their results,
    and returns an error for each, which the search minimises.
    """
    import optuna  # It belongs to an extra.

    def suggest_value(trial: optuna.Trial, key: str, values: list[Any] | Range) -> Any:
        if isinstance(values, list):
            return values[trial.suggest_categorical(key, range(len(values)))]
        if isinstance(values.low, int) and isinstance(values.high, int):
            return trial.suggest_int(key, values.low, values.high, log=values.log)
        return trial.suggest_float(key, values.low, values.high, log=values.log)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for start in range(0, count, _TRIALS_PER_ROUND):
        proposals = [study.ask() for _ in range(min(_TRIALS_PER_ROUND, count - start))]
        points = [
            {key: suggest_value(trial, key, values) for key, values in space.values.items()}
            for trial in proposals
        ]
        for trial, error in zip(proposals, run_trials(points), strict=True):
            study.tell(trial, error)
