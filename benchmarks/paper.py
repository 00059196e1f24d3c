"""What `budget: paper` would cost: a few of each unit of work are timed, and multiplied out.

Networks are counted for all their epochs, although early stopping usually ends them sooner.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from math import prod

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import ParameterSampler
from xgboost import XGBRegressor

from benchmarks.inputs import models_of, settings_of, thesis_rows
from benchmarks.measure import show
from previsio.evaluation.periods import planned_origins
from previsio.models.neural.relu_lstm import ReluLstm
from previsio.models.neural.row_lstm import Lstm
from previsio.models.neural.window_lstm import WindowLstm
from previsio.runtime.cores import as_task, cores
from previsio.runtime.settings import Settings
from previsio.series.frames import to_panel
from previsio.studies.activity.data import cohort
from previsio.studies.activity.settings import AHEAD, HORIZONS
from previsio.studies.temperature.paper.lstm import split_positions

#: What it is, how many, the seconds of one, and whether the parallel map spreads them.
Unit = tuple[str, int, float, bool]
GRID_SAMPLE = 4


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def on_one_core(work: Callable[..., object], *arguments: object) -> float:
    with as_task():
        return seconds(work, *arguments)


def batch_seconds(fit: Callable[[Settings], object], settings: Settings, batches: int) -> float:
    """The difference of two short trainings, so that set-up and validation cancel."""

    def lasting(count: int) -> float:
        training = settings.training.model_copy(update={"epochs": 1, "batches": count})
        return seconds(fit, settings.model_copy(update={"training": training}))

    lasting(1)
    return (lasting(1 + batches) - lasting(1)) / batches


def barcelona() -> Iterator[Unit]:
    models, (inputs, y) = partial(models_of, "paper", budget="paper"), thesis_rows(test=False)

    def part(share: float) -> tuple[pd.DataFrame, np.ndarray]:
        rows = np.sort(np.random.default_rng(0).permutation(len(y))[: int(share * len(y))])
        return inputs.iloc[rows], y[rows]

    for name, entry in {**models("forest"), **models("xgboost")}.items():
        if search := entry.search:
            kind, trees = (
                (RandomForestRegressor, 4) if name in models("forest") else (XGBRegressor, 100)
            )
            rows, times = part(search.rows * (1 - 1 / search.folds)), []
            for point in ParameterSampler(search.grid, GRID_SAMPLE, random_state=0):
                params = entry.params.given | search.params.given | point
                short = kind(**params | {"n_estimators": trees})
                times.append(on_one_core(short.fit, *rows) * params["n_estimators"] / trees)
            fits = search.folds * prod(map(len, search.grid.values()))
            yield f"barcelona: {name}, grid fits", fits, np.mean(times), True
    for name, entry in models("forest").items():
        each = seconds(RandomForestRegressor(4, n_jobs=-1).fit, inputs, y) / 4
        yield f"barcelona: {name}, trees", entry.params.n_estimators, each, False
    for name, entry in models("ensemble").items():
        rows = part(1 - np.exp(-1) if entry.bootstrap else 1)
        each = on_one_core(XGBRegressor(**entry.params.given).fit, *rows)
        yield f"barcelona: {name}, members", entry.members, each, True
    sample = part(0.1)
    for entry in models("lstm").values():
        each = batch_seconds(lambda short: Lstm(short, 0).fit(*sample), entry, 600)
        batches = int((1 - entry.validation_size) * len(y)) // entry.training.batch_size
        yield "barcelona: networks, batches", entry.training.epochs * batches, each, False


def temperature() -> Iterator[Unit]:
    settings = settings_of("temperature", "paper")
    panel = to_panel(pd.read_parquet("data/features/temperature/hourly.parquet"))
    start, held, _ = split_positions(panel.times, settings.split)

    def fit(short: Settings) -> None:
        WindowLstm(short).fit_holding_out(panel.history(held, start), 200)

    for entry in models_of("lstm", "lstm", "temperature", "paper").values():
        batches = entry.training.epochs * ((held - start) // entry.training.batch_size)
        yield "temperature: networks, batches", batches, batch_seconds(fit, entry, 10), False


def activity() -> Iterator[Unit]:
    settings = settings_of("activity", "paper")
    table = pd.read_parquet("data/features/activity/cohort.parquet").set_index("ds")
    mets, folds = table.to_numpy(), cohort.folds(settings.cohort)

    def fit(short: Settings) -> None:
        people = cohort.as_panel(table.index, mets)
        series = cohort.population(people) if short.framework == "aggregate" else people
        ReluLstm(short).fit_origins(series, folds[0].train, folds[0].validation[:9], AHEAD)

    for name, entry in models_of("paper", "network", "activity", "paper").items():
        examples = len(folds[0].train) * (mets.shape[1] if entry.framework == "individual" else 1)
        with as_task():
            batch = batch_seconds(fit, entry, 10 if entry.framework == "matrix" else 80)
        each = batch * entry.training.epochs * (examples // entry.training.batch_size)
        yield f"activity: {name}, folds and horizons", len(folds) * len(HORIZONS), each, True

    sums = table.sum(axis="columns").resample(f"{settings.resolution}min").sum()
    plan, panel = settings.backtest, to_panel(sums.reset_index(name="y").assign(unique_id="all"))
    origins = planned_origins(panel, plan)[0][:: plan.refit]
    for name, entry in models_of("backtest", "network", "activity", "paper").items():
        with as_task():
            batch = batch_seconds(lambda s: ReluLstm(s).fit(panel, plan.horizon), entry, 10)
        each = batch * entry.training.epochs * origins.mean() / entry.training.batch_size
        yield f"activity: {name}, backtest refits", len(origins), each, True


def main() -> None:
    units = [unit for study in (barcelona, temperature, activity) for unit in study()]
    table = pd.DataFrame(units, columns=["work", "count", "each", "spreads"])
    table["seconds"] = table["count"] * table["each"]
    table = table.groupby(["work", "spreads"], sort=False, as_index=False).sum()
    table["each, ms"] = 1000 * table["seconds"] / table["count"]
    for label, workers in {"hours here": cores(), "hours with 18 workers": 18}.items():
        rounds = np.ceil(table["count"] / workers).where(table["spreads"], table["count"])
        table[label] = rounds * table["each, ms"] / 3.6e6
    rows = table.drop(columns=["each", "seconds"]).to_dict("records")
    show([*rows, {"work": "all", **table.filter(like="hours").sum()}], "paper")


if __name__ == "__main__":
    main()
