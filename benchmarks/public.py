"""`previsio.forecast`, with no option set, on thirteen public tasks, beside the published scores.

With `--earlier` it scores the windows before the test's, which are the ones to develop on. Name
tasks to run only those. Only a whole run on the test windows writes metrics/benchmarks/public.csv.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.public_tasks import FOLDER, TASKS, Task
from benchmarks.public_windows import forecast_windows
from previsio.runtime.files import write_csv
from previsio.sources.pinned import DOWNLOADS, PinnedFile, fetch, find_mirror

PERCENTS = list(range(10, 100, 10))


def score_window(task: Task, wide: pd.DataFrame, times: pd.Index, forecast: pd.DataFrame) -> dict:
    """`wide` is times x series."""
    past, y = wide[wide.index < times[0]], wide.loc[times].to_numpy()
    scale = past.diff(task.season).abs().mean().replace(0, np.nan).to_numpy()
    naive = past.ffill().to_numpy()[-task.season :][np.arange(len(times)) % task.season]
    known = ~np.isnan(y)
    last_year = wide.ffill().reindex(times - pd.Timedelta(weeks=52)).to_numpy()
    is_daily = times[1] - times[0] == pd.Timedelta(days=1) and task.season == 7

    def column(name: str) -> np.ndarray:
        values = forecast.pivot(index="ds", columns="unique_id", values=name)
        values = values.reindex(index=times, columns=wide.columns).to_numpy()
        if np.isnan(values[known]).any():
            sys.exit(f"error: {name} is missing for a value that is scored.")
        return values

    def pinball(percent: int) -> float:
        errors = y - column(f"q_{percent}")
        return np.nansum(np.maximum(percent * errors, (percent - 100) * errors)) / 100

    return {
        "mase": np.nanmean(np.abs(column("q_50") - y) / scale),
        "wql": 2 * np.mean([pinball(percent) for percent in PERCENTS]) / np.nansum(np.abs(y)),
        "bias": 100 * np.nansum(column("forecast") - y) / np.nansum(np.abs(y)),
        **{
            f"coverage_{n}": 100
            * ((column(f"lo_{n}") <= y) & (y <= column(f"hi_{n}")))[known].mean()
            for n in (80, 95)
        },
        "naive_mase": np.nanmean(np.abs(naive - y) / scale),
        "last_year_mase": np.nanmean(np.abs(last_year - y) / scale) if is_daily else np.nan,
    }


def run_task(task: Task, earlier: bool, **options: object) -> dict[str, float]:
    table, start = task.load(), time.perf_counter()
    wide = table.pivot(index="ds", columns="unique_id", values="y")
    windows = forecast_windows(task, table, earlier, quantile=PERCENTS, **options)
    scores = [score_window(task, wide, times, forecast) for times, forecast in windows]
    return {**pd.DataFrame(scores).mean(), "seconds": time.perf_counter() - start}


def fetch_tasks() -> None:
    files = [PinnedFile(**file) for file in _conf("sources")["files"]]
    fetch(files, FOLDER, find_mirror(Path("../shared/data")), DOWNLOADS)


def _conf(name: str) -> dict:
    return yaml.safe_load(Path(f"conf/benchmark/{name}.yaml").read_text())


def main(arguments: list[str]) -> None:
    fetch_tasks()
    rows = {}
    for name in [name for name in TASKS if name in arguments] or TASKS:
        rows[name] = run_task(TASKS[name], "--earlier" in arguments)
        print(
            name, *(f"{key} {value:.4g}" for key, value in rows[name].items()), sep=", ", flush=True
        )
    if arguments:
        return
    published = pd.DataFrame(_conf("published")).T.add_prefix("published_")
    table = pd.DataFrame(rows).T.drop(columns="seconds").join(published)
    for score in ("mase", "wql"):
        table[f"{score}_over_chronos"] = table[score] / table[f"published_chronos_{score}"]
    table.loc["geometric mean"] = np.exp(np.log(table.filter(like="over_chronos")).mean())
    write_csv(table.reset_index(names="task"), Path("metrics/benchmarks/public.csv"))
    print(table.filter(like="over_chronos").round(3))


if __name__ == "__main__":
    main(sys.argv[1:])
