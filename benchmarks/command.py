"""The time and memory of `previsio forecast`, from its start to its end, beside the peers' time."""

from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import PREVISIO, measure_command, save_table, time_peers

REPEATS = 3
HOURLY_SEASON = 24


def main() -> None:
    station = pd.read_parquet("data/processed/temperature/temperature.parquet")
    codes = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    # Each case is a table, its season and the horizon.
    cases = {
        "one hourly series of 2 years, 168 steps": (station.tail(2 * 8760), HOURLY_SEASON, 168),
        "Barcelona's 42 codes, 28 steps": (codes, 28, 28),
    }
    rows = []
    with TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        for name, (table, season, horizon) in cases.items():
            table.to_csv(file, index=False)
            arguments = ["forecast", file, "--horizon", horizon, "--out", Path(folder, "out.csv")]
            costs = [measure_command(PREVISIO, *arguments) for _ in range(REPEATS)]
            seconds = median(cost.seconds for cost in costs)
            row = {"run": name, "seconds": seconds, "peak_mb": costs[0].peak_mb}
            if season == HOURLY_SEASON:
                row |= time_peers(file, season, horizon)
            rows.append(row)
    save_table(rows, "command")


if __name__ == "__main__":
    main()
