"""Time and memory of reading GENERATED files of several layouts, and at ten times the rows.

A second table has those of the whole command, on files that are nearly all empty.
"""

import gzip
import os
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl
import pandas as pd

from benchmarks.measure import PREVISIO, measure_module, save_table
from previsio.predictor.build_task import build_task
from previsio.reading.options import Options
from previsio.reading.table import read_history

SIZES = (100_000, 1_000_000)
OPTIONS = {
    "ranges and registers": Options(),
    "a row for each day": Options(),
    "receipts": Options(aggregate="sum", freq="D"),
    "running totals": Options(cumulative=True),
}


def generate_table(layout: str, size: int) -> pd.DataFrame:
    """Return about `size` quarter-hourly values of four meters, in one of the `OPTIONS` layouts."""
    random = np.random.default_rng(0)
    zoned = pd.date_range("2000", periods=size // 4 // 96 * 96, freq="15min", tz="Europe/Madrid")
    times = zoned.tz_localize(None)
    meters = np.repeat(list("ABCD"), len(times))
    use = random.uniform(0, 2, len(meters)).round(3)
    if layout == "receipts":
        moments = np.tile(times, 4) + pd.to_timedelta(random.integers(0, 900, len(use)), unit="s")
        return pd.DataFrame({"time": moments, "item": meters, "sales": use})
    if layout == "running totals":
        return pd.DataFrame({"time": np.tile(times, 4), "meter": meters, "kwh": use.cumsum() % 9e4})
    if layout == "a row for each day":
        days = pd.date_range("2000", periods=len(times) // 96)
        keys = pd.MultiIndex.from_product([list("ABCD"), days], names=["meter", "day"])
        return pd.DataFrame(use.reshape(-1, 96), keys, times[:96].strftime("%H:%M")).reset_index()
    ranges = times.strftime("%d.%m.%Y %H:%M - ") + times.strftime("%d.%m.%Y %H:%M")
    rates = np.tile(np.where(times.hour < 7, " Night", " Day"), 4)
    return pd.DataFrame({"time": np.tile(ranges, 4), "register": meters + rates, "kwh": use})


def write_empty_files(folder: Path) -> dict[str, Path]:
    """Write a table of 30 days with a far cell, or with empty lines under it."""
    table = pd.DataFrame({"date": pd.date_range("2024", periods=30), "kwh": range(30)})
    start = table.to_csv(index=False).encode()
    files = {}
    for cell in ("Z1048576", "XFD1048576", "Z30000"):
        path = folder / f"{cell}.xlsx"
        table.to_excel(path, index=False)
        book = openpyxl.load_workbook(path)
        book.active[cell] = "x"
        book.save(path)
        files[f"xlsx with a cell at {cell}"] = path
    for name, line in {"blank": b"\n", "spaces": b"  \r\n", "commas": b",,\n"}.items():
        files[f"gzip of 100 million lines: {name}"] = path = folder / f"{name}.csv.gz"
        with gzip.open(path, "wb", compresslevel=1) as file:
            file.writelines([start, *[line * 1_000_000] * 100])
    files["zip of 100 million lines: blank"] = path = folder / "blank.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", start + b"\n" * 100_000_000)
    files["CSV of 100 million lines: blank"] = path = folder / "blank.csv"
    path.write_bytes(start + b"\n" * 100_000_000)
    files["CSV of a million lines: commas"] = path = folder / "sheet.csv"
    path.write_bytes(start + (b"," * 25 + b"\n") * 1_048_000)
    return files


def measure_empty_files() -> None:
    """Save the cost of `previsio forecast` on files that are nearly all empty.

    The peak of memory is too brief to poll, so it comes from the system's record of the process.
    """
    rows: list[dict[str, object]] = []
    with TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as writer:  # A child's peak starts from its parent's.
            files = writer.submit(write_empty_files, Path(folder)).result()
        for name, path in files.items():
            command = [PREVISIO, "forecast", path, "--horizon", "1", "--model", "last_value"]
            start = time.perf_counter()
            with subprocess.Popen([*command, "--quiet"], cwd=folder, stderr=subprocess.PIPE) as run:
                message = run.stderr.read()
                _, status, usage = os.wait4(run.pid, 0)
            if status and not message.startswith(b"error:"):
                sys.exit(f"error: {name} was neither read nor refused.")
            rows.append(
                {
                    "GENERATED file": name,
                    "outcome": "refused" if status else "read",
                    "seconds": time.perf_counter() - start,
                    "cpu_seconds": usage.ru_utime + usage.ru_stime,
                    "peak_mb": usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
                }
            )
    save_table(rows, "reading_empty")


def main() -> None:
    rows: list[dict[str, object]] = []
    with TemporaryDirectory() as folder:
        for layout in OPTIONS:
            for size in SIZES:
                path = Path(folder, "table.csv")
                generate_table(layout, size).to_csv(path, index=False)
                cost = measure_module("reading", path, layout)
                rows.append({"GENERATED layout": layout, "values": size, **cost})
    save_table(rows, "reading")
    measure_empty_files()


if __name__ == "__main__":
    if sys.argv[1:]:
        options = OPTIONS[sys.argv[2]]
        build_task(read_history(sys.argv[1], options), 1, options)
    else:
        main()
