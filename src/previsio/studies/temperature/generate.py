"""Invented readings in the raw files' format, for the demo and the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from previsio.runtime.files import write_text


def generate(folder: Path, seed: int) -> None:
    """Write two generated years to `folder`: yearly and daily waves, AR(2) spells, and one gap."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2023-01-01", "2024-12-31 23:00", freq="h", tz="UTC")
    year = -8 * np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 25) / 365)
    day = -2.5 * np.cos(2 * np.pi * (times.hour.to_numpy() - 2) / 24)
    spells = lfilter([1], [1, -1.15, 0.17], random.normal(0, 0.5, len(times)))
    table = pd.DataFrame({"data": times, "valor": (5 + year + day + spells).round(1)})
    table = table[~table["data"].between("2023-06-10", "2023-06-20")]
    write_text(table.to_csv(index=False, lineterminator="\n"), folder / "generated.csv")
