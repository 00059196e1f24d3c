"""Forecast a public task's windows. It uses only what every release of previsio has.

Run as a script, it forecasts the task that it is given, to be timed.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import previsio
from benchmarks.public_tasks import TASKS, Task

KEYS = ["unique_id", "ds"]
#: Their bounds are the quantiles that the benchmark scores.
LEVELS = [20, 40, 60, 80, 95]


def forecast_windows(
    task: Task, table: pd.DataFrame, earlier: bool, **options: object
) -> Iterator[tuple[pd.Index, pd.DataFrame]]:
    """Each window's times and forecast."""
    every, span = pd.Index(table["ds"].unique()).sort_values(), task.windows * task.horizon
    tested = every[: len(every) - (task.earlier_by or span) * earlier][-span:]
    with TemporaryDirectory() as folder:
        for number in range(task.windows):
            times = tested[number * task.horizon :][: task.horizon]
            is_kept = task.windows > 1 and not task.refits
            stored = {"load" if number else "save": Path(folder, "model")} if is_kept else {}
            yield times, _forecast(table, times, **stored, **options)


def _forecast(
    table: pd.DataFrame, times: pd.Index, run: Callable = previsio.forecast, **options: object
) -> pd.DataFrame:
    """A covariate's missing future values, as in a week without a row, take its latest ones."""
    history, future = table[table["ds"] < times[0]], None
    if len(table.columns) > 3:
        keys = pd.MultiIndex.from_product([history["unique_id"].unique(), times], names=KEYS)
        known = table[table["ds"] <= times[-1]].drop(columns="y").set_index(KEYS)
        known = known.reindex(known.index.union(keys)).groupby("unique_id").ffill()
        future = known.loc[keys].reset_index()
    return run(history, len(times), future=future, **options).forecast


if __name__ == "__main__":
    named = TASKS[sys.argv[1]]
    list(forecast_windows(named, pd.read_parquet(sys.argv[2]), False, level=LEVELS))
