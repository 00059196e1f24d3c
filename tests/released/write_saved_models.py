"""Write 0.2.0-saved.tar.xz: what `--save` kept in release 0.2.0, from GENERATED data.

Run it with that release's code, from this folder:

    git worktree add /tmp/previsio-0.2.0 253c69d
    PYTHONPATH=/tmp/previsio-0.2.0/src python write_saved_models.py
"""

import os
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import previsio


def shops():
    """Make a shop with offers, a slow part, and a walk for which a baseline stands in."""
    random, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=214)
    offer = random.choice(["", "tv", "leaflet"], len(days), p=[0.7, 0.15, 0.15])
    usual = np.where(days.day_of_week > 4, 60, 100) * np.where(offer == "tv", 1.5, 1)
    sales = {
        "shop": random.normal(usual, 3).round(),
        "part": random.poisson(0.4, len(days)),
        "rent": 500 + np.arange(len(days)) // 70 * 100,
    }
    return pd.concat(
        pd.DataFrame({"item": name, "day": days, "sales": y, "offer": offer})
        for name, y in sales.items()
    )


def meter():
    times = pd.date_range("2024-03-10", periods=24 * 30 + 11, freq="h", tz="Europe/Madrid")
    use = np.random.default_rng(0).normal(2 + np.sin(times.hour / 24 * 2 * np.pi), 0.1)
    return pd.DataFrame({"time": times, "kwh": use.round(3)})


def write(name, earlier, later, horizon, **options):
    """Write the model, and what it gave on the data of its fit and on later data."""
    for when, table, way in (("earlier", earlier, "save"), ("later", later, "load")):
        table.to_parquet(f"{name}_{when}.parquet", index=False)
        result = previsio.forecast(f"{name}_{when}.parquet", horizon, **options, **{way: name})
        result.forecast.to_parquet(f"{name}_{when}_forecast.parquet")


def until(table, day):
    table = table[table["day"] < pd.Timestamp(day) + pd.Timedelta(days=3)]
    return table.assign(sales=table["sales"].where(table["day"] < day))


def anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


if __name__ == "__main__":
    archive = Path("0.2.0-saved.tar.xz").resolve()
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        write("shops", until(shops(), "2024-07-15"), until(shops(), "2024-07-29"), 3, holidays="ES")
        write("meter", meter()[: 24 * 25], meter(), 6)
        with tarfile.open(archive, "w:xz") as packed:
            packed.add(folder, ".", filter=anonymous)
