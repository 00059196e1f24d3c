"""`previsio.forecast`, with no option set, on thirteen public tasks and seven from the field.

The scores are MASE and the weighted quantile loss (WQL), beside Chronos's. With `--earlier` it
scores the windows before the test's, which are the ones to develop on. Name tasks to run only
those. Only a whole run on the test windows writes metrics/benchmarks/public.csv.
"""

import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import yaml

import previsio
from benchmarks import estate
from benchmarks.field_tasks import FIELD_TASKS
from benchmarks.public_tasks import FOLDER, TASKS, Task
from previsio.runtime.files import write_csv
from previsio.sources.pinned import DOWNLOADS, PinnedFile, fetch, find_mirror

DECILES = list(range(10, 100, 10))
ALL_TASKS = TASKS | FIELD_TASKS
KEYS = ["unique_id", "ds"]


def main(arguments: list[str]) -> None:
    fetch_tasks()
    scores = {}
    for name in [name for name in ALL_TASKS if name in arguments] or ALL_TASKS:
        scores[name] = score_task(ALL_TASKS[name], "--earlier" in arguments)
        figures = [f"{key} {value:.4g}" for key, value in scores[name].items()]
        print(name, *figures, sep=", ", flush=True)
    if arguments:
        return
    published = pd.DataFrame(_read_conf("published")).T.add_prefix("published_")
    table = pd.DataFrame(scores).T.drop(columns="seconds").join(published)
    for score in ("mase", "wql"):
        table[f"{score}_over_chronos"] = table[score] / table[f"published_chronos_{score}"]
    log_ratios = np.log(table.filter(like="over_chronos"))
    table.loc["geometric mean"] = np.exp(log_ratios.loc[list(TASKS)].mean())
    table.loc["geometric mean, field"] = np.exp(log_ratios.loc[list(FIELD_TASKS)].mean())
    write_csv(table.reset_index(names="task"), Path("metrics/benchmarks/public.csv"))
    print(table.filter(like="over_chronos").round(3))


def fetch_tasks() -> None:
    """Put a verified copy of each task's pinned file in data/raw."""
    estate.fetch_estate()
    files = [PinnedFile(**file) for file in _read_conf("sources")["files"]]
    fetch(files, FOLDER, find_mirror(Path("../shared/data")), DOWNLOADS)


def score_task(task: Task, earlier: bool, **options: object) -> dict[str, float]:
    """Forecast a task's windows, and return the mean of each score, and the seconds taken.

    `earlier` and `options` are those of `forecast_windows`.
    """
    table = task.load()
    start = time.perf_counter()
    wide = table.pivot(index="ds", columns="unique_id", values="y")
    windows = forecast_windows(task, table, earlier, quantile=DECILES, **options)
    scores = [score_window(task, wide, times, forecast) for times, forecast in windows]
    return {**pd.DataFrame(scores).mean(), "seconds": time.perf_counter() - start}


def forecast_windows(
    task: Task, table: pd.DataFrame, earlier: bool, **options: object
) -> Iterator[tuple[pd.Index, pd.DataFrame]]:
    """Yield each window's times and its forecast, made from the long `table`'s earlier rows.

    With `earlier`, these are the windows to develop on, not the test's. `options` go to
    `previsio.forecast`, except `run`, which names a function to call in its place.
    """
    all_times = pd.Index(table["ds"].unique()).sort_values()
    tested_steps = task.windows * task.horizon
    if earlier:
        all_times = all_times[: -(task.earlier_by or tested_steps)]
    tested_times = all_times[-tested_steps:]
    with TemporaryDirectory() as folder:
        for number in range(task.windows):
            times = tested_times[number * task.horizon :][: task.horizon]
            storage = {}
            if task.windows > 1 and not task.refits:
                storage = {"load" if number else "save": Path(folder, "model")}
            yield times, _forecast_window(table, times, **storage, **options)


def score_window(task: Task, wide: pd.DataFrame, times: pd.Index, forecast: pd.DataFrame) -> dict:
    """Return one window's MASE, WQL, bias and coverage, and the MASE of two naive forecasts.

    `wide` is times x series, with all the actual values. `forecast` is previsio's long table for
    the window's `times`, with the deciles.
    """
    past = wide[wide.index < times[0]]
    y = wide.loc[times].to_numpy()
    is_observed = ~np.isnan(y)
    total_size = np.nansum(np.abs(y))
    mase_unit = past.diff(task.season).abs().mean().replace(0, np.nan).to_numpy()
    last_season = past.ffill().to_numpy()[-task.season :]
    seasonal_naive = last_season[np.arange(len(times)) % task.season]
    last_year = wide.ffill().reindex(times - pd.Timedelta(weeks=52)).to_numpy()
    is_daily = times[1] - times[0] == pd.Timedelta(days=1) and task.season == 7

    def pivot_column(name: str) -> np.ndarray:
        values = forecast.pivot(index="ds", columns="unique_id", values=name)
        values = values.reindex(index=times, columns=wide.columns).to_numpy()
        if np.isnan(values[is_observed]).any():
            sys.exit(f"error: {name} is missing for a value that is scored.")
        return values

    def compute_mase(values: np.ndarray) -> float:
        return np.nanmean(np.abs(values - y) / mase_unit)

    def sum_pinball_loss(percent: int) -> float:
        errors = y - pivot_column(f"q_{percent}")
        return np.nansum(np.maximum(percent * errors, (percent - 100) * errors)) / 100

    def compute_coverage(level: int) -> float:
        is_inside = (pivot_column(f"lo_{level}") <= y) & (y <= pivot_column(f"hi_{level}"))
        return 100 * is_inside[is_observed].mean()

    return {
        "mase": compute_mase(pivot_column("q_50")),
        "wql": 2 * np.mean([sum_pinball_loss(percent) for percent in DECILES]) / total_size,
        "bias": 100 * np.nansum(pivot_column("forecast") - y) / total_size,
        "coverage_80": compute_coverage(80),
        "coverage_95": compute_coverage(95),
        "naive_mase": compute_mase(seasonal_naive),
        "last_year_mase": compute_mase(last_year) if is_daily else np.nan,
    }


def _forecast_window(
    table: pd.DataFrame, times: pd.Index, run: Callable = previsio.forecast, **options: object
) -> pd.DataFrame:
    """Forecast `times` from the table's earlier rows, and its covariates at those times."""
    history = table[table["ds"] < times[0]]
    future = None
    if set(table.columns) - {*KEYS, "y"}:
        keys = pd.MultiIndex.from_product([history["unique_id"].unique(), times], names=KEYS)
        covariates = table[table["ds"] <= times[-1]].drop(columns="y").set_index(KEYS)
        # A week without a row takes the series' latest covariates.
        covariates = covariates.reindex(covariates.index.union(keys)).groupby("unique_id").ffill()
        future = covariates.loc[keys].reset_index()
    return run(history, len(times), future=future, **options).forecast


def _read_conf(name: str) -> dict:
    return yaml.safe_load(Path(f"conf/benchmark/{name}.yaml").read_text())


if __name__ == "__main__":
    main(sys.argv[1:])
