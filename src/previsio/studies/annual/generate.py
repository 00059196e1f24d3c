"""Invented countries in the raw files' formats, for the demo and the tests."""

from pathlib import Path

import numpy as np
import pandas as pd

from previsio.runtime.files import write_text
from previsio.studies.annual.data import RAW

# Codes from the range that ISO 3166 leaves free, so that none names a real country.
_REGIONS = [f"XA{letter}" for letter in "ABCDEFGH"]
_YEARS = range(1990, 2025)


def generate(folder: Path, seed: int) -> None:
    """Write generated countries to `folder`. Their demand grows with the root of their GDP."""
    random, shape = np.random.default_rng(seed), (len(_REGIONS), len(_YEARS))
    population = 2e6 * np.exp(random.normal(0.008, 0.003, shape).cumsum(axis=1))
    growth = random.normal(0.025, 0.025, shape).cumsum(axis=1)
    values = {
        "kwh_per_head": 3e3 * np.exp(0.5 * growth + random.normal(0, 0.01, shape).cumsum(axis=1)),
        "population": population.round(),
        "gdp": 2.5e10 * np.exp(growth),
        "cpi": random.normal(2.5, 1.5, shape),
    }
    keys = pd.MultiIndex.from_product([_REGIONS, _YEARS])
    tables = {name: pd.Series(wide.ravel(), keys) for name, wide in values.items()}
    tables["regional_cpi"] = pd.concat({"ES70": tables["cpi"][_REGIONS[0]]})
    for name, (file, columns) in RAW.items():
        table = tables[name].reset_index().set_axis(columns, axis="columns")
        write_text(table.to_csv(index=False, lineterminator="\n"), folder / file)
