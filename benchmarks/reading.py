"""Time and memory of reading GENERATED files of several layouts, and at ten times the rows."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import measure_module, show
from previsio.predictor.task.build import build_task
from previsio.reading.options import Options
from previsio.reading.table import read_history

SIZES = (100_000, 1_000_000)
OPTIONS = {
    "ranges and registers": Options(),
    "a row for each day": Options(),
    "receipts": Options(aggregate="sum", freq="D"),
    "running totals": Options(cumulative=True),
}


def generated(layout: str, size: int) -> pd.DataFrame:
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


def main() -> None:
    rows: list[dict[str, object]] = []
    with TemporaryDirectory() as folder:
        for layout in OPTIONS:
            for size in SIZES:
                generated(layout, size).to_csv(path := Path(folder, "table.csv"), index=False)
                cost = measure_module("reading", path, layout)
                rows.append({"GENERATED layout": layout, "values": size, **cost})
    show(rows, "reading")


if __name__ == "__main__":
    if sys.argv[1:]:
        options = OPTIONS[sys.argv[2]]
        build_task(read_history(sys.argv[1], options), 1, options)
    else:
        main()
