"""The time and memory of a clean `dvc repro`, stage by stage, and of one with nothing to do.

Run it in a fresh clone. It builds in place, and leaves the results as `make run` does.
"""

import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from statistics import median
from threading import Thread

import psutil

from benchmarks.measure import Cost, CostMeter, measure_command, poll_process, save_table
from previsio.workspaces.paper_results import parse_started_stage

UNCHANGED_REPEATS = 5


def main() -> None:
    if Path(".dvc/cache").exists():
        sys.exit("error: this folder holds results already. Run this benchmark in a fresh clone.")
    stage_costs, total_cost = measure_rebuild()
    rows = [{"stage": stage, **asdict(cost)} for stage, cost in stage_costs]
    save_table(rows, "pipeline_stages")
    seconds = median(measure_command("dvc", "repro").seconds for _ in range(UNCHANGED_REPEATS))
    rows = [{"run": "clean", **asdict(total_cost)}, {"run": "nothing changed", "seconds": seconds}]
    save_table(rows, "pipeline")


def measure_rebuild() -> tuple[list[tuple[str, Cost]], Cost]:
    """Run `dvc repro`, and return each stage's name and cost, and the cost of the whole run."""
    process = psutil.Popen(["dvc", "repro"], stdout=subprocess.PIPE, text=True)
    total_meter = CostMeter()
    stage_meter = CostMeter()
    stage_costs = []

    def split_output_into_stages() -> None:
        nonlocal stage_meter
        stage = "start"
        for line in process.stdout:
            print(line, end="", file=sys.stderr)
            if next_stage := parse_started_stage(line):
                stage_costs.append((stage, stage_meter.read_cost()))
                stage = next_stage
                stage_meter = CostMeter()
        stage_costs.append((stage, stage_meter.read_cost()))

    def sample_memory(dvc: psutil.Process) -> None:
        total_meter.sample_memory(dvc)
        stage_meter.sample_memory(dvc)

    reader = Thread(target=split_output_into_stages)
    reader.start()
    poll_process(process, sample_memory)
    reader.join()
    return stage_costs, total_meter.read_cost()


if __name__ == "__main__":
    main()
