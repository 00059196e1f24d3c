"""Time and memory of `previsio`, from its start to its end."""

import sys
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import measure, show

PREVISIO = Path(sys.executable).with_name("previsio")


def main() -> None:
    station = pd.read_parquet("data/processed/temperature/temperature.parquet")
    codes = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    random = np.random.default_rng(0)
    copies = [
        codes.assign(
            unique_id=codes["unique_id"] + f"_{n}",
            y=(codes["y"] * random.normal(1, 0.02, len(codes))).round(),
        )
        for n in range(10)
    ]
    tables = {
        "one hourly series of 3 years, 24 steps": (station.tail(3 * 8760), 24),
        "Barcelona's 42 codes, 28 steps": (codes, 28),
        "420 GENERATED copies of those, 28 steps": (pd.concat(copies), 28),
    }
    rows = [{"run": "--help", **asdict(measure(PREVISIO, "--help"))}]
    with TemporaryDirectory() as folder:
        file, out = Path(folder, "table.csv"), Path(folder, "forecast.csv")
        for name, (table, horizon) in tables.items():
            table.to_csv(file, index=False)
            cost = measure(PREVISIO, "forecast", file, "--horizon", horizon, "--out", out)
            rows.append({"run": name, **asdict(cost)})
    show(rows, "command")


if __name__ == "__main__":
    main()
