"""The time and peak memory of each stage of a `dvc repro`, as it runs."""

import re
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from threading import Thread

import psutil

from previsio.runtime.errors import say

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
