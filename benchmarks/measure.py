"""Run a command by itself, and measure its time, its peak memory and how busy the cores are."""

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
from previsio.workspaces.paper_results import megabytes

PEERS = Path(".venv-peers/bin/python")
PREVISIO = Path(sys.executable).with_name("previsio")
_SAMPLE_SECONDS = 0.25


@dataclass(frozen=True)
class Cost:
    seconds: float
    #: Of all its processes together.
    peak_mb: float
    #: Of the whole machine, so nothing else should run.
    busy_cores: float


class Meter:
    def __init__(self) -> None:
        self._start, self._busy, self._peak = time.perf_counter(), _busy_seconds(), 0

    def sample(self, process: psutil.Process) -> None:
        self._peak = max(self._peak, megabytes(process))

    def cost(self) -> Cost:
        seconds = time.perf_counter() - self._start
        return Cost(seconds, self._peak, (_busy_seconds() - self._busy) / seconds)


def watch(process: psutil.Popen, sample: Callable[[psutil.Process], None]) -> None:
    """Call `sample` until the process ends, and stop the benchmark if it failed."""
    while True:
        sample(process)
        with suppress(psutil.TimeoutExpired):
            if process.wait(_SAMPLE_SECONDS):
                sys.exit(f"error: {' '.join(process.args)} failed.")
            return


def measure(*command: object, **options: object) -> Cost:
    """`options` are those of `subprocess.Popen`."""
    meter, words = Meter(), [str(word) for word in command]
    watch(psutil.Popen(words, stdout=subprocess.DEVNULL, **options), meter.sample)
    return meter.cost()


def measure_module(name: str, *arguments: object) -> dict[str, float]:
    """The cost of a benchmark's own module, run in a new process."""
    return asdict(measure(sys.executable, "-m", f"benchmarks.{name}", *arguments))


def show(rows: list[dict[str, object]], name: str, decimals: int = 3) -> None:
    """Print a table, and keep it in metrics/benchmarks under that name."""
    write_csv(pd.DataFrame(rows), Path("metrics/benchmarks", f"{name}.csv"), decimals=decimals)
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:,.2f}".format, na_rep=""))


def _busy_seconds() -> float:
    times = psutil.cpu_times()
    return times.user + times.nice + times.system


def peer_seconds(file: Path, season: int, horizon: int, windows: int = 0) -> dict[str, float]:
    """See benchmarks/peers/quick.py."""
    script = [PEERS, "benchmarks/peers/quick.py"]
    return {
        f"{peer}_seconds": measure(*script, peer, file, season, horizon, windows).seconds
        for peer in ("statsforecast", "mlforecast")
    }
