"""Keep a study's folder under metrics/budget_paper: its tables, and what made them.

That includes the time and peak memory of each stage, which are measured as `dvc repro` runs.
"""

import re
import shutil
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from threading import Thread
from typing import Any

import pandas as pd
import psutil
import yaml

from previsio.pipeline.layout import STAGE_RUNS
from previsio.pipeline.outdated import Outdated, find_outdated
from previsio.pipeline.parameters import Block
from previsio.runtime.errors import print_lines, warn
from previsio.runtime.files import explain_read_errors, replace_atomically, write_text

#: In the column `models` of a stage's run: none was left out.
ALL_MODELS = "all"
#: The time between two readings of a stage's memory. Stages at these sizes take minutes.
_SAMPLE_SECONDS = 0.5
#: The runs are saved every 5 seconds, so that a kill loses little of the measurement.
_SAMPLES_PER_SAVE = 10


def publish_tables(
    folder: Path,
    tables: Sequence[Path],
    params: Mapping[str, Any],
    runs: pd.DataFrame,
    models: Sequence[str],
    block: Block | None = None,
) -> None:
    """Copy a study's new CSV `tables` into its `folder` of stored results, with their `params`.

    If only some `models` were trained, the rows of the others stay, unless other parameters made
    them. `block` is the study's part of params.yaml, and tells which models a change concerns.
    `runs` has the time and memory of each DVC stage, and is added to the folder's log.
    """
    outdated = find_outdated(folder, params, block)
    with replace_atomically(folder) as draft:
        if outdated is not None:
            shutil.copytree(folder, draft)
            _remove_outdated_rows(draft, outdated)
        write_text(yaml.safe_dump(dict(params), sort_keys=False), draft / "params.yaml")
        for path in tables:
            table = read_cells(path)
            target = draft / path.name
            if models and "model" in table and target.exists():
                old_table = read_cells(target)
                other_models_rows = old_table[~old_table["model"].isin(table["model"])]
                table = pd.concat([other_models_rows, table])
            write_cells(table, target)
        _add_stage_runs(draft / STAGE_RUNS, runs)


def warn_of_outdated_rows(folder: Path, params: Mapping[str, Any], block: Block) -> None:
    """Say what `publish_tables` will remove from `folder`, while there is still time to stop."""
    outdated = find_outdated(folder, params, block)
    if outdated is None and (folder / "params.yaml").exists():
        warn(f"{folder} was made with other parameters, so this part will replace all of it.")
    elif outdated and outdated.names:
        names = ", ".join(outdated.names)
        warn(f"{folder} will lose its earlier rows of {names}, whose keys have changed.")


def list_current_models(
    folder: Path, table: str, params: Mapping[str, Any], block: Block
) -> set[str]:
    """Return the models whose stored results are up to date, and so need no training again.

    The results are the rows of `<table>.csv` in a study's `folder`, beside the params.yaml that
    made them. That file is compared with `params`, the parameters that are wanted now. `block` is
    the study's part of params.yaml, and tells which models a change concerns.
    """
    outdated = find_outdated(folder, params, block)
    path = folder / f"{table}.csv"
    if outdated is None or not path.exists():
        return set()
    return set(read_cells(path)["model"]) - set(outdated.list_for_file(table))


def read_cells(path: Path) -> pd.DataFrame:
    """Read a CSV file with every cell as text, so that it can be written back byte for byte."""
    with explain_read_errors(path):
        return pd.read_csv(path, dtype=str, keep_default_na=False)


def write_cells(table: pd.DataFrame, path: Path) -> None:
    """Write a table of text cells as CSV, without formatting them."""
    write_text(table.to_csv(index=False, lineterminator="\n"), path)


def _remove_outdated_rows(folder: Path, outdated: Outdated) -> None:
    """Rewrite each of the folder's CSV files that has a `model` column, without outdated rows."""
    for path in folder.glob("*.csv"):
        table = read_cells(path)
        if "model" in table:
            write_cells(table[~table["model"].isin(outdated.list_for_file(path.stem))], path)


def _add_stage_runs(path: Path, runs: pd.DataFrame) -> None:
    """Add `runs` to the CSV file of stages' times and memory at `path`, and drop replaced rows.

    `runs` has a row for each run of a DVC stage.
    """
    if path.exists():
        runs = pd.concat([read_cells(path), runs])
    runs = runs.drop_duplicates(["stage", "started"], keep="last")
    write_cells(_drop_replaced_runs(runs.sort_values("started", kind="stable")), path)


def _drop_replaced_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """Keep each stage's last finished run, the stopped runs that led to it, and any after it.

    `runs` has a row for each run of a DVC stage, in order of time, with `stage`, `models` and
    `finished` as text. Only a run for all of another's models can finish or replace that one.
    """
    records = runs.to_dict("records")
    finishes_from_here_on = [
        sum(
            later["stage"] == run["stage"]
            and later["finished"] == "True"
            and _includes_models(later["models"], run["models"])
            for later in records[position:]
        )
        for position, run in enumerate(records)
    ]
    return runs.loc[[count <= 1 for count in finishes_from_here_on]]


def _includes_models(models: str, others: str) -> bool:
    """Tell whether `models` has all the `others`. Each is names joined by spaces, or "all"."""
    return models == ALL_MODELS or set(others.split()) <= set(models.split())


@dataclass
class StageRun:
    """One run of one stage: a row of stage_runs.csv."""

    stage: str
    #: In UTC.
    started: str = field(default_factory=lambda: f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}")
    seconds: float = 0
    peak_mb: float = 0
    #: False if it was killed, or failed.
    finished: bool = False


def run_metered_repro(
    targets: Sequence[str],
    environment: Mapping[str, str],
    save_runs: Callable[[list[StageRun]], None],
) -> int:
    """Run `dvc repro`, measure each stage's time and peak memory, and return DVC's exit code.

    `save_runs` gets the runs so far every few seconds, and at the end.
    """
    runs: list[StageRun] = []
    command = ["dvc", "repro", *targets]
    process = psutil.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    def follow_output() -> None:
        """Echo DVC's output, and note in `runs` when each stage starts and when it finishes."""
        for line in process.stdout:
            print_lines(line.rstrip("\n"))
            stage = parse_started_stage(line)
            if stage:
                runs.append(StageRun(stage))
            elif runs and line.startswith("Updating lock file"):
                runs[-1].finished = True

    reader = Thread(target=follow_output, daemon=True)
    reader.start()
    sample_count = 0
    previous_time = time.monotonic()
    try:
        while reader.is_alive():
            reader.join(_SAMPLE_SECONDS)
            sample_count += 1
            now = time.monotonic()
            if runs and not runs[-1].finished:
                runs[-1].seconds += now - previous_time
                runs[-1].peak_mb = max(runs[-1].peak_mb, measure_memory_mb(process))
            if sample_count % _SAMPLES_PER_SAVE == 0:
                save_runs(runs)
            previous_time = now
    finally:
        exit_code = process.wait()  # Ctrl-C reaches DVC too, and it must end first.
        save_runs(runs)
    return int(exit_code or 0)


def parse_started_stage(line: str) -> str | None:
    """Return the stage whose start a line of DVC's output announces, as `annual:train`, or None."""
    announcement = re.match(r"Running stage '(?:pipelines/)?(.+)'", line)
    return announcement[1].replace("/dvc.yaml", "") if announcement else None


def measure_memory_mb(process: psutil.Process) -> float:
    """Return the resident memory of a process and its descendants, in MiB.

    Return zero if one of them ends while it is read.
    """
    with suppress(psutil.Error):
        family = [process, *process.children(recursive=True)]
        return sum(member.memory_info().rss for member in family) / 2**20
    return 0
