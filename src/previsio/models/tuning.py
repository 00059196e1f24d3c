"""Trials of a model's settings: the whole grid, or a seeded Optuna search. A killed run resumes."""

import json
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from statistics import fmean
from typing import Any, TypedDict

from previsio.models.search_space import Point, Range, Space
from previsio.runtime.arrays import significant
from previsio.runtime.environment import in_task
from previsio.runtime.errors import MachineError, ModelError, PrevisioError, warn
from previsio.runtime.parallel import resumed_map

#: Fits a model and gives its validation error. It runs in any process, so it is a partial that
#: holds its data.
Error = Callable[[Any], float]

#: Trials that a search proposes at a time. It is fixed, so that more cores find the same values.
_ROUND = 4


class Trial(TypedDict):
    params: Point
    #: The mean over the folds; None if the trial failed.
    error: float | None


def tune(
    name: str, space: Space, build: Callable[[Point], Any], folds: Sequence[Error], seed: int
) -> list[Trial]:
    """Try points of `space`. Each is built into a model, which every fold then scores."""
    trials: list[Trial] = []
    errors: dict[str, float] = {}

    def attempt(points: list[Point]) -> list[float]:
        keys = [json.dumps(point) for point in points]
        new = {key: point for key, point in zip(keys, points, strict=True) if key not in errors}
        errors.update(_mean_errors(new, build, folds))
        for key, point in zip(keys, points, strict=True):
            failed = errors[key] == math.inf
            trials.append({"params": point, "error": None if failed else errors[key]})
            announce(name, trials)
        return [errors[key] for key in keys]

    if space.trials is None:
        grid = product(*(values for values in space.values.values() if isinstance(values, list)))
        attempt([dict(zip(space.values, values, strict=True)) for values in grid])
    else:
        _search(space, space.trials, attempt, seed)
    if all(trial["error"] is None for trial in trials):
        raise ModelError(f"Every trial of {name} failed. The warnings above say why.")
    return trials


def announce(name: str, trials: Sequence[Trial]) -> None:
    """Print the last of these."""
    if not in_task():
        point, error = trials[-1]["params"], trials[-1]["error"]
        outcome = "failed" if error is None else f"has validation error {error:.6g}"
        print(f"{name}, trial {len(trials)}: {json.dumps(point)} {outcome}", flush=True)


def best_point(trials: Sequence[Trial]) -> Point:
    """Of equally good trials, the first."""
    errors = [math.inf if trial["error"] is None else trial["error"] for trial in trials]
    return trials[errors.index(min(errors))]["params"]


def _mean_errors(
    points: dict[str, Point], build: Callable[[Point], Any], folds: Sequence[Error]
) -> dict[str, float]:
    jobs = [(build(point), fold) for point in points.values() for fold in range(len(folds))]
    results = iter(resumed_map(partial(_measured, folds), jobs, "trials"))
    errors = {}
    for key in points:
        own = [next(results) for _ in folds]
        errors[key] = significant(fmean(float(result["error"]) for result in own))
        for problem in {str(result["problem"]) for result in own} - {""}:
            warn(f"{key}: {problem}")
    return errors


def _measured(folds: Sequence[Error], job: tuple[Any, int]) -> dict[str, float | str]:
    model, fold = job
    try:
        found = folds[fold](model)
    except MachineError:
        raise
    except PrevisioError as problem:
        return {"error": math.inf, "problem": str(problem)}
    if not math.isfinite(found):
        return {"error": math.inf, "problem": "its error is not a finite number."}
    return {"error": found, "problem": ""}


def _search(
    space: Space, count: int, attempt: Callable[[list[Point]], list[float]], seed: int
) -> None:
    import optuna

    def suggested(trial: optuna.Trial, key: str, values: list[Any] | Range) -> Any:
        if isinstance(values, list):
            return values[trial.suggest_categorical(key, range(len(values)))]
        if isinstance(values.low, int) and isinstance(values.high, int):
            return trial.suggest_int(key, values.low, values.high, log=values.log)
        return trial.suggest_float(key, values.low, values.high, log=values.log)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for start in range(0, count, _ROUND):
        asked = [search.ask() for _ in range(min(_ROUND, count - start))]
        points = [
            {key: suggested(trial, key, values) for key, values in space.values.items()}
            for trial in asked
        ]
        for trial, error in zip(asked, attempt(points), strict=True):
            search.tell(trial, error)
