"""A study's folder under metrics/budget_paper: its tables, and what made them.

The time and peak memory of each stage of a `dvc repro`, as it runs.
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
from previsio.pipeline.outdated import Outdated, outdated_in
from previsio.pipeline.parameters import Block
from previsio.runtime.errors import say, warn
from previsio.runtime.files import atomic, reading, write_text


def publish(
    folder: Path,
    tables: Sequence[Path],
    params: Mapping[str, Any],
    runs: pd.DataFrame,
    models: Sequence[str],
    block: Block | None = None,
) -> None:
    """Add the tables of one part of a study, and the `runs` of the stages that made them.

    If only some `models` were trained, the rows of the others stay. Nothing stays that other
    parameters made. The study's `block` tells which models a change of those concerns.
    """
    outdated = outdated_in(folder, params, block)
    with atomic(folder) as draft:
        if outdated is not None:
            shutil.copytree(folder, draft)
            _remove_rows(draft, outdated)
        write_text(yaml.safe_dump(dict(params), sort_keys=False), draft / "params.yaml")
        for path in tables:
            table, kept = read_cells(path), draft / path.name
            if models and "model" in table and kept.exists():
                others = (old := read_cells(kept))[~old["model"].isin(table["model"])]
                table = pd.concat([others, table])
            write_cells(table, kept)
        if (draft / STAGE_RUNS).exists():
            runs = pd.concat([_not_replaced(read_cells(draft / STAGE_RUNS), runs, models), runs])
        runs = runs.drop_duplicates(["stage", "started"], keep="last")
        write_cells(_latest(runs.sort_values("started", kind="stable")), draft / STAGE_RUNS)


def warn_of_losses(folder: Path, params: Mapping[str, Any], block: Block) -> None:
    """Say what `publish` will remove, while there is still time to stop."""
    outdated = outdated_in(folder, params, block)
    if outdated is None and (folder / "params.yaml").exists():
        warn(f"{folder} was made with other parameters, so this part will replace all of it.")
    elif outdated and outdated.names:
        names = ", ".join(outdated.names)
        warn(f"{folder} will lose its earlier rows of {names}, whose keys have changed.")


def read_cells(path: Path) -> pd.DataFrame:
    """As text, so that a table is written back byte for byte."""
    with reading(path):
        return pd.read_csv(path, dtype=str, keep_default_na=False)


def write_cells(table: pd.DataFrame, path: Path) -> None:
    write_text(table.to_csv(index=False, lineterminator="\n"), path)


def stored_models(folder: Path, table: str, params: Mapping[str, Any], block: Block) -> set[str]:
    """Name the models whose rows in one of the folder's tables are those of `params`."""
    outdated, path = outdated_in(folder, params, block), folder / f"{table}.csv"
    if outdated is None or not path.exists():
        return set()
    return set(read_cells(path)["model"]) - set(outdated.in_file(table))


def _remove_rows(folder: Path, outdated: Outdated) -> None:
    for path in folder.glob("*.csv"):
        if "model" in (table := read_cells(path)):
            write_cells(table[~table["model"].isin(outdated.in_file(path.stem))], path)


def _not_replaced(old: pd.DataFrame, new: pd.DataFrame, models: Sequence[str]) -> pd.DataFrame:
    is_covered = old["models"].map(lambda own: not models or set(own.split()) <= set(models))
    return old[~(old["stage"].isin(new["stage"]) & is_covered.astype(bool))]


def _latest(runs: pd.DataFrame) -> pd.DataFrame:
    """A stage that finished twice keeps the second run, with the stopped ones that led to it."""
    backwards = runs[::-1].assign(finishes=lambda own: own["finished"] == "True")
    finishes = backwards.groupby(["stage", "models"])["finishes"].cumsum()
    return runs[finishes.to_numpy()[::-1] <= 1]


_SAMPLE_SECONDS, _SAMPLES_PER_REPORT = 0.5, 10


@dataclass
class StageRun:
    stage: str
    started: str = field(default_factory=lambda: f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}")
    seconds: float = 0
    peak_mb: float = 0
    #: False if it was killed, or failed.
    finished: bool = False


def megabytes(process: psutil.Process) -> float:
    """Of a process and all that it started, together. Zero if one ends while it is read."""
    with suppress(psutil.Error):
        family = [process, *process.children(recursive=True)]
        return sum(member.memory_info().rss for member in family) / 2**20
    return 0


def started_stage(line: str) -> str | None:
    """Such as `annual:train`, if DVC prints this line as that stage starts."""
    found = re.match(r"Running stage '(?:pipelines/)?(.+)'", line)
    return found[1].replace("/dvc.yaml", "") if found else None


def metered_repro(
    targets: Sequence[str], variables: Mapping[str, str], report: Callable[[list[StageRun]], None]
) -> int:
    """Its exit code. `report` gets the runs so far every few seconds, so a kill loses little."""
    command, runs = ["dvc", "repro", *targets], list[StageRun]()
    process = psutil.Popen(command, env=variables, stdout=subprocess.PIPE, text=True)

    def follow() -> None:
        for line in process.stdout:
            say(line.rstrip("\n"))
            if stage := started_stage(line):
                runs.append(StageRun(stage))
            elif runs and line.startswith("Updating lock file"):
                runs[-1].finished = True

    (reader := Thread(target=follow, daemon=True)).start()
    samples, before = 0, time.monotonic()
    try:
        while reader.is_alive():
            reader.join(_SAMPLE_SECONDS)
            samples, now = samples + 1, time.monotonic()
            if runs and not runs[-1].finished:
                runs[-1].seconds += now - before
                runs[-1].peak_mb = max(runs[-1].peak_mb, megabytes(process))
            if samples % _SAMPLES_PER_REPORT == 0:
                report(runs)
            before = now
    finally:
        code = process.wait()  # Ctrl-C reaches DVC too, and it must end first.
        report(runs)
    return int(code or 0)
