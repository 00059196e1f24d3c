"""The time of the public benchmark's forecasts, beside statsforecast's and mlforecast's.

Given a task's name and its table's file, it forecasts only that task, as the process to be timed.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import measure_module, save_table, time_peers
from benchmarks.public import fetch_tasks, forecast_windows
from benchmarks.public_tasks import TASKS
from previsio.runtime.progress import show_progress

#: The bounds of these intervals include the deciles that the benchmark scores.
LEVELS = [20, 40, 60, 80, 95]


def main() -> None:
    fetch_tasks()
    rows = []
    with TemporaryDirectory() as folder:
        file = Path(folder, "task.parquet")
        for name, task in show_progress(TASKS.items(), "tasks"):
            task.load().to_parquet(file)
            seconds = measure_module("public_speed", name, file)["seconds"]
            peer_seconds = time_peers(file, task.season, task.horizon, task.windows)
            rows.append({"task": name, "seconds": seconds, **peer_seconds})
    totals = pd.DataFrame(rows).drop(columns="task").sum()
    save_table([*rows, {"task": "all", **totals}], "public_speed")


def forecast_task(name: str, file: str) -> None:
    """Forecast every test window of a task from its Parquet `file`, and discard the forecasts."""
    list(forecast_windows(TASKS[name], pd.read_parquet(file), earlier=False, level=LEVELS))


if __name__ == "__main__":
    if sys.argv[1:]:
        forecast_task(*sys.argv[1:])
    else:
        main()
