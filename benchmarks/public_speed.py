"""The time of the public benchmark's forecasts, beside the release's and the peers'."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import measure, peer_seconds, show
from benchmarks.public import fetch_tasks
from benchmarks.public_tasks import TASKS
from benchmarks.release import HERE, beside, released
from previsio.runtime.progress import progress


def main() -> None:
    fetch_tasks()
    rows = []
    with TemporaryDirectory() as folder, released() as release:
        file = Path(folder, "task.parquet")
        for name, task in progress(TASKS.items(), "tasks"):
            task.load().to_parquet(file)
            command = [sys.executable, "-m", "benchmarks.public_windows", name, file]
            own, earlier = (measure(*command, env=s.variables).seconds for s in (HERE, release))
            peers = peer_seconds(file, task.season, task.horizon, task.windows)
            rows.append({"task": name, **beside(own, earlier), **peers})
    sums = pd.DataFrame(rows).drop(columns="task").sum()
    whole = {"task": "all", **sums, **beside(sums["seconds"], sums["release_seconds"])}
    show([*rows, whole], "public_speed")


if __name__ == "__main__":
    main()
