"""A sweep's trials: the whole grid, or a seeded Optuna search. A killed one resumes."""

import json
import math
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

from previsio.errors import PrevisioError, warn
from previsio.files import read_json, write_json
from previsio.sweeps.space import Range, Sweep

Point = dict[str, Any]
_FORMAT = 1


def run_sweep(
    sweep: Sweep, error: Callable[[Point], float], seed: int, journal: Path
) -> list[Point]:
    """Each trial's `params` and validation `error`, which is None if the trial failed.

    `journal` keeps the finished trials. The search is repeatable, so replaying them resumes it.
    """
    finished: dict[str, float | None] = (
        read_json(journal, _FORMAT)["errors"] if journal.exists() else {}
    )
    trials: list[Point] = []

    def attempt(point: Point) -> float:
        key = json.dumps(point)
        again = " (tried before)" if key in finished else ""
        if not again:
            finished[key] = _measured(error, point)
            write_json({"errors": finished}, journal, _FORMAT)
        found = finished[key]
        trials.append({"params": point, "error": found})
        shown = "failed" if found is None else f"{found:.6g}"
        print(f"{sweep.model}, trial {len(trials)}: {key} gives {shown}{again}", flush=True)
        return math.inf if found is None else found

    if sweep.trials is None:
        for values in product(*(v for v in sweep.space.values() if isinstance(v, list))):
            attempt(dict(zip(sweep.space, values, strict=True)))
    else:
        _search(sweep, attempt, seed)
    if all(trial["error"] is None for trial in trials):
        raise PrevisioError(f"Every trial of {sweep.model} failed. The warnings above say why.")
    return trials


def best_point(trials: list[Point]) -> Point:
    scored = [trial for trial in trials if trial["error"] is not None]
    return min(scored, key=lambda trial: trial["error"])["params"]


def _measured(error: Callable[[Point], float], point: Point) -> float | None:
    try:
        found = error(point)
    except PrevisioError as problem:
        warn(str(problem))
        return None
    return found if math.isfinite(found) else None


def _search(sweep: Sweep, attempt: Callable[[Point], float], seed: int) -> None:
    import optuna

    def suggested(trial: optuna.Trial, key: str, values: list[Any] | Range) -> Any:
        if isinstance(values, list):
            return values[trial.suggest_categorical(key, range(len(values)))]
        if isinstance(values.low, int) and isinstance(values.high, int):
            return trial.suggest_int(key, values.low, values.high, log=values.log)
        return trial.suggest_float(key, values.low, values.high, log=values.log)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    search.optimize(
        lambda trial: attempt({key: suggested(trial, key, v) for key, v in sweep.space.items()}),
        n_trials=sweep.trials,
    )
