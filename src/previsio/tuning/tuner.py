"""A sweep's trials: the whole grid, or a seeded Optuna search. A killed one resumes."""

import json
import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from previsio.runtime.errors import MachineError, PrevisioError, warn
from previsio.runtime.parallel.map import resumed_map
from previsio.tuning.space import Range, Sweep

Point = dict[str, Any]
#: Trials that a search proposes at a time. It is fixed, so that more cores find the same values.
_ROUND = 4


def run_sweep(
    sweep: Sweep, build: Callable[[Point], Any], error: Callable[[Any], float], seed: int
) -> list[Point]:
    """Each trial's `params` and validation `error`, which is None if the trial failed."""
    trials: list[Point] = []
    errors: dict[str, float] = {}

    def attempt(points: list[Point]) -> list[float]:
        keys = [json.dumps(point) for point in points]
        new = {key: point for key, point in zip(keys, points, strict=True) if key not in errors}
        models = [build(point) for point in new.values()]
        results = resumed_map(partial(_measured, error), models, "trials")
        for key, result in zip(new, results, strict=True):
            errors[key] = float(result["error"])
            if problem := str(result["problem"]):
                warn(f"{key}: {problem}")
        for key, point in zip(keys, points, strict=True):
            failed = errors[key] == math.inf
            trials.append({"params": point, "error": None if failed else errors[key]})
            outcome = "failed" if failed else f"gives {errors[key]:.6g}"
            print(f"{sweep.model}, trial {len(trials)}: {key} {outcome}", flush=True)
        return [errors[key] for key in keys]

    if sweep.trials is None:
        grid = product(*(values for values in sweep.space.values() if isinstance(values, list)))
        attempt([dict(zip(sweep.space, values, strict=True)) for values in grid])
    else:
        _search(sweep, sweep.trials, attempt, seed)
    if all(trial["error"] is None for trial in trials):
        raise PrevisioError(f"Every trial of {sweep.model} failed. The warnings above say why.")
    return trials


def best_point(trials: list[Point]) -> Point:
    scored = [trial for trial in trials if trial["error"] is not None]
    return min(scored, key=lambda trial: trial["error"])["params"]


def _measured(error: Callable[[Any], float], model: Any) -> dict[str, float | str]:
    try:
        found = error(model)
    except MachineError:
        raise
    except PrevisioError as problem:
        return {"error": math.inf, "problem": str(problem)}
    if not math.isfinite(found):
        return {"error": math.inf, "problem": "its error is not a finite number."}
    return {"error": found, "problem": ""}


def _search(
    sweep: Sweep, count: int, attempt: Callable[[list[Point]], list[float]], seed: int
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
        points = [{key: suggested(t, key, v) for key, v in sweep.space.items()} for t in asked]
        for trial, error in zip(asked, attempt(points), strict=True):
            search.tell(trial, error)
