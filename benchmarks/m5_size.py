"""`previsio forecast` on GENERATED sales of the M5 competition's size: 30,490 series of 1,941 days.

As there, most values are zero, products start late, and shops close at Christmas.
"""

import sys
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import PREVISIO, measure_command, save_table

ITEMS = 3049
STORES = 10
DAYS = 1941
HORIZON = 28


def generate_sales() -> pd.DataFrame:
    """Return days x series of gamma-Poisson counts, whose log rates follow random walks."""
    random = np.random.default_rng(0)
    count = ITEMS * STORES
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


def write_sales(file: Path) -> None:
    """Write the generated sales as a long Parquet table."""
    generate_sales().T.stack().reset_index(name="y").to_parquet(file)


def main() -> None:
    with TemporaryDirectory() as folder:
        file = Path(folder, "long.parquet")
        out = Path(folder, "forecast.parquet")
        measure_command(sys.executable, "-m", "benchmarks.m5_size", file)
        cost = measure_command(PREVISIO, "forecast", file, "--horizon", HORIZON, "--out", out)
        rows = len(pd.read_parquet(out))
    save_table([{"data": "GENERATED", "forecasts": rows, **asdict(cost)}], "m5_size")


if __name__ == "__main__":
    if sys.argv[1:]:
        write_sales(Path(sys.argv[1]))
    else:
        main()
