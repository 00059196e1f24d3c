"""A clean `dvc repro`, stage by stage, beside the release's.

Run it in a fresh clone. It builds in place, and leaves the results as `make run` does.
"""

import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from threading import Thread

import pandas as pd
import psutil

from benchmarks.measure import Meter, measure, show, watch
from benchmarks.release import beside, released
from previsio.workspaces.paper_results import started_stage


def rebuild() -> tuple[list[dict[str, object]], dict[str, float]]:
    process = psutil.Popen(["dvc", "repro"], stdout=subprocess.PIPE, text=True)
    whole, stages, current = Meter(), [], [("start", Meter(), [])]

    def close_stage() -> None:
        name, meter, threads = current[-1]
        ready = sum(threads) / max(len(threads), 1)
        stages.append({"stage": name, **asdict(meter.cost()), "running_threads": ready})

    def follow() -> None:
        for line in process.stdout:
            print(line, end="", file=sys.stderr)
            if stage := started_stage(line):
                close_stage()
                current.append((stage, Meter(), []))
        close_stage()

    def sample(parent: psutil.Process) -> None:
        _, meter, threads = current[-1]
        whole.sample(parent)
        meter.sample(parent)
        threads.append(_running_threads())

    (reader := Thread(target=follow)).start()
    watch(process, sample)
    reader.join()
    return stages, asdict(whole.cost())


def _running_threads() -> float:
    """Those that have a core or wait for one, less this one. Only Linux says."""
    path = Path("/proc/loadavg")
    return int(path.read_text().split()[3].partition("/")[0]) - 1 if path.exists() else float("nan")


def main() -> None:
    if Path("data").exists() or Path(".dvc/cache").exists():
        sys.exit("error: this folder holds results already. Run this benchmark in a fresh clone.")
    stages, whole = rebuild()
    show(stages, "pipeline_stages")
    table = pd.DataFrame(stages)
    by_study = table.groupby(table["stage"].str.partition(":")[0], sort=False)["seconds"].sum()
    show(
        [{"part": name, "minutes": seconds / 60} for name, seconds in by_study.items()],
        "pipeline_studies",
    )
    with released() as release:
        earlier = measure("dvc", "repro", cwd=release.folder, env=release.variables)
    show([{"run": "clean", **beside(whole["seconds"], earlier.seconds), **whole}], "pipeline")


if __name__ == "__main__":
    main()
