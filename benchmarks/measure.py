"""Run a command by itself, measure its time, peak memory and use of the cores, and save tables."""

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd
import psutil

from previsio.runtime.files import write_csv
from previsio.workspaces.paper_results import measure_memory_mb

#: The peers need pandas 2, so they have an environment of their own.
PEERS_PYTHON = Path(".venv-peers/bin/python")
PREVISIO = Path(sys.executable).with_name("previsio")
_SAMPLE_SECONDS = 0.25


@dataclass(frozen=True)
class Cost:
    """The wall time, memory and processor use of one command."""

    seconds: float
    #: Of all its processes together.
    peak_mb: float
    #: The mean over the whole machine, so nothing else should run.
    busy_cores: float


class CostMeter:
    """A stopwatch that starts when it is made, and keeps the highest memory that it sampled."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._busy_at_start = _read_busy_seconds()
        self._peak_mb = 0

    def sample_memory(self, process: psutil.Process) -> None:
        """Raise the peak to the present memory of `process` and its children, if that is higher."""
        self._peak_mb = max(self._peak_mb, measure_memory_mb(process))

    def read_cost(self) -> Cost:
        """Return the cost from the meter's start until now."""
        seconds = time.perf_counter() - self._start
        busy_seconds = _read_busy_seconds() - self._busy_at_start
        return Cost(seconds, self._peak_mb, busy_seconds / seconds)


def measure_command(*command: object) -> Cost:
    """Run a command, given word by word, with its output hidden, and return its cost."""
    meter = CostMeter()
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    poll_process(process, meter.sample_memory)
    return meter.read_cost()


def measure_module(name: str, *arguments: object) -> dict[str, float]:
    """Run `benchmarks.<name>` in a new process, and return the fields of its `Cost`."""
    return asdict(measure_command(sys.executable, "-m", f"benchmarks.{name}", *arguments))


def time_peers(file: Path, season: int, horizon: int, windows: int = 0) -> dict[str, float]:
    """Return the seconds that statsforecast and mlforecast take to forecast a long table.

    `season` and `horizon` are in steps. They forecast the file's last `windows` horizons in turn,
    or with 0, the steps after its end.
    """
    script = [PEERS_PYTHON, "benchmarks/peers/quick.py"]
    return {
        f"{peer}_seconds": measure_command(*script, peer, file, season, horizon, windows).seconds
        for peer in ("statsforecast", "mlforecast")
    }


def poll_process(process: psutil.Popen, sample: Callable[[psutil.Process], None]) -> None:
    """Call `sample` four times a second until `process` ends. Exit if the process failed."""
    while True:
        sample(process)
        with suppress(psutil.TimeoutExpired):
            if process.wait(_SAMPLE_SECONDS):
                sys.exit(f"error: {' '.join(process.args)} failed.")
            return


def save_table(rows: list[dict[str, object]], name: str, decimals: int = 3) -> None:
    """Write `rows` to metrics/benchmarks/<name>.csv, and print them."""
    table = pd.DataFrame(rows)
    write_csv(table, Path("metrics/benchmarks", f"{name}.csv"), decimals=decimals)
    print(table.to_string(index=False, float_format="{:,.2f}".format, na_rep=""))


def _read_busy_seconds() -> float:
    """Return the processor time that the whole machine has used since it started."""
    times = psutil.cpu_times()
    return times.user + times.nice + times.system
