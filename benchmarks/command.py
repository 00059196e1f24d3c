"""Time and memory of `previsio`, from its start to its end, beside the release and the peers."""

import sys
import tomllib
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import measure, peer_seconds, show
from benchmarks.release import HERE, Checkout, beside, released

REPEATS = 3


def launcher(checkout: Checkout) -> list[str]:
    """The `previsio` command of that copy."""
    project = tomllib.loads((checkout.folder / "pyproject.toml").read_text())["project"]
    module, function = project["scripts"]["previsio"].split(":")
    return [sys.executable, "-c", f"from {module} import {function}; {function}()"]


def main() -> None:
    station = pd.read_parquet("data/processed/temperature/temperature.parquet")
    codes = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    tables = {
        "one hourly series of 2 years, 168 steps": (station.tail(2 * 8760), 24, 168),
        "Barcelona's 42 codes, 28 steps": (codes, 28, 28),
    }
    rows = []
    with TemporaryDirectory() as folder, released() as release:
        file, out = Path(folder, "table.csv"), Path(folder, "forecast.csv")
        for name, (table, season, horizon) in tables.items():
            table.to_csv(file, index=False)
            arguments = ["forecast", file, "--horizon", horizon, "--out", out]
            runs = [
                [
                    measure(*launcher(side), *arguments, env=side.variables)
                    for side in (HERE, release)
                ]
                for _ in range(REPEATS)
            ]
            own, earlier = (
                median(cost.seconds for cost in side) for side in zip(*runs, strict=True)
            )
            peers = peer_seconds(file, season, horizon) if season == 24 else {}
            peak = {"peak_mb": runs[0][0].peak_mb}
            rows.append({"run": name, **beside(own, earlier), **peak, **peers})
    show(rows, "command")


if __name__ == "__main__":
    main()
