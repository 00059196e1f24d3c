"""Work for the parallel map, in a module that other processes can import."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.runtime.errors import PrevisioError, run_reporting_errors
from previsio.runtime.parallel import parallel_map, use_scheduler
from previsio.runtime.progress import model_in_training


def meet(folder, item):
    """End only once two processes have each begun a task."""
    Path(folder, f"{os.getpid()}.pid").touch()
    wait_for_files(folder, 2, "*.pid")
    return item


def wait_for_files(folder, count, pattern="*"):
    deadline = time.monotonic() + 90
    while len(list(Path(folder).glob(pattern))) < count and time.monotonic() < deadline:
        time.sleep(0.02)


def thread_counts(folder, item):
    from threadpoolctl import threadpool_info

    print("A task may print.")
    return meet(folder, item), os.getpid(), {pool["num_threads"] for pool in threadpool_info()}


def model_in_progress(folder, item):
    meet(folder, item)
    return os.getpid(), model_in_training.get()


class CountsItsLoads:
    loads = 0

    def __reduce__(self):
        return _load_counter, ()


def _load_counter():
    CountsItsLoads.loads += 1
    return CountsItsLoads()


def dies(item):
    os.kill(os.getpid(), signal.SIGKILL)


def kill_scheduler_midway(address, scheduler_pid):
    def kill(item):
        os.kill(scheduler_pid, signal.SIGKILL)
        time.sleep(60)

    with use_scheduler(address):
        run_reporting_errors(lambda: parallel_map(kill, [1, 2], "items"))


def kills_one_worker(folder, function, item):
    """Kill the first process that reaches item 3."""
    if meet(folder, item) == 3 and not Path(folder, "killed").exists():
        Path(folder, "killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return function(item)


def refuses(item):
    raise PrevisioError(f"item {item} is refused")


def rows():
    random = np.random.default_rng(0)
    inputs = pd.DataFrame(random.normal(size=(400, 3)), columns=list("abc")).astype(np.float32)
    return inputs, (inputs["a"] * inputs["b"] + random.normal(0, 0.1, 400)).to_numpy()


def every_kind_of_work():
    """Return the results of ensemble members, folds, refits and sweep trials."""
    from previsio.ensemble.auto import Auto
    from previsio.ensemble.settings import AutoSettings
    from previsio.evaluation import scores
    from previsio.evaluation.backtest import backtest
    from previsio.evaluation.settings import Plan
    from previsio.models.neural.forecaster import LstmForecaster
    from previsio.models.neural.settings import LstmForecasterSettings
    from previsio.models.search_space import Range, Space
    from previsio.models.tabular.boosting import XGBoost
    from previsio.models.tabular.ensemble import Ensemble
    from previsio.models.tuning import tune
    from previsio.pipeline.sweeps import by, on_warm_up
    from previsio.series.frames import to_panel

    (inputs, y), results = rows(), {}
    trees = {"params": {"n_estimators": 10, "colsample_bytree": 0.7}}
    for kind, settings in {
        Ensemble: {"members": 4, "bootstrap": True},
        XGBoost: {"search": {"grid": {"max_depth": [1, 4]}}, "rfecv": {"min_inputs": 2}},
    }.items():
        model = kind(kind.schema.model_validate(trees | settings), 1)
        model.fit(inputs, y)
        results[kind.__name__] = model.predict(inputs).to_numpy()

    days = pd.date_range("2023-01-01", periods=len(y))
    panel = to_panel(pd.DataFrame({"unique_id": "a", "ds": days, "y": y + days.day_of_week}))
    periods = {"late": ["2024-01", "2024-01"]}
    plan = Plan(horizon=2, refit=4, warm_up=8, periods=periods, horizons={"all": 2})
    training = {"epochs": 2, "batches": 3, "batch_size": 16, "learning_rate": 0.01}
    network = LstmForecasterSettings(window=7, units=4, training=training)
    for model in (Auto(AutoSettings(trees=8)), LstmForecaster(network)):
        results[type(model).__name__] = backtest(model, panel, np.arange(380, 388), plan).forecasts

    validation = on_warm_up(Auto, by(scores.mae), panel, plan)
    space = Space({"trees": Range(low=4, high=12)}, 3)
    trials = tune(
        "auto", space, lambda point: validation.build(AutoSettings(**point)), [validation.error], 0
    )
    return results | {"trials": [trial["error"] for trial in trials]}


def network_job(seed):
    from previsio.models.neural.row_lstm import Lstm
    from previsio.pipeline.jobs import Job
    from previsio.pipeline.tracking.record import RunRecord

    training = {"epochs": 2, "batch_size": 32, "learning_rate": 0.01, "optimiser": "soap"}
    settings = {"units": 4, "dense": [4], "dropout": [0.1], "validation_size": 0.2}
    model = Lstm(Lstm.schema(activation="elu", training=training, **settings), seed)

    def work():
        model.fit(*rows())
        return model

    def store(fitted):
        forecast = fitted.predict(rows()[0])["forecast"].sum()
        return RunRecord("study", str(seed), {}, {"forecast": forecast}, {})

    return Job(work, store, is_lone=True)
