"""`previsio forecast` on GENERATED sales of the M5 competition's size: 30,490 series of 1,941 days.

As there, most values are zero, products start late, and shops close at Christmas.
"""

import sys
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import PREVISIO, measure, show

ITEMS, STORES, DAYS, HORIZON = 3049, 10, 1941, 28


def sales() -> pd.DataFrame:
    """Days x series."""
    random, count = np.random.default_rng(0), ITEMS * STORES
    days = pd.date_range("2011-01-29", periods=DAYS, name="ds")
    week = np.array([0.92, 0.85, 0.84, 0.85, 0.98, 1.28, 1.28])[days.day_of_week]
    is_open = ~((days.month == 12) & (days.day == 25))
    walk = random.normal(0, 0.015, (DAYS, count)).cumsum(axis=0)
    rates = (week * is_open)[:, None] * np.exp(random.normal(-0.6, 1.2, count) + walk)
    launches = np.where(random.random(count) < 0.4, random.integers(1400, size=count), 0)
    rates[np.arange(DAYS)[:, None] < launches] = 0
    names = [f"ITEM_{item:04}_SHOP_{store}" for item in range(ITEMS) for store in range(STORES)]
    counts = random.poisson(rates * random.gamma(3, 1 / 3, rates.shape))
    return pd.DataFrame(counts, days, pd.Index(names, name="unique_id"))


def write(file: Path) -> None:
    wide = sales()
    if file.stem == "days_across":
        wide.T.rename(columns=lambda day: f"{day:%Y-%m-%d}").to_csv(file)
        return
    long = wide.T.stack().reset_index(name="y")
    long.to_parquet(file) if file.suffix == ".parquet" else long.to_csv(file, index=False)


def main() -> None:
    with TemporaryDirectory() as folder:
        file, out = Path(folder, "long.parquet"), Path(folder, "forecast.parquet")
        measure(sys.executable, "-m", "benchmarks.m5_size", file)
        cost = measure(PREVISIO, "forecast", file, "--horizon", HORIZON, "--out", out)
        rows = len(pd.read_parquet(out))
    show([{"data": "GENERATED", "forecasts": rows, **asdict(cost)}], "m5_size")


if __name__ == "__main__":
    write(Path(sys.argv[1])) if sys.argv[1:] else main()
