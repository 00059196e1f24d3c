"""The generated table of a workspace that is made without a file."""

import numpy as np
import pandas as pd

_SITES = {"north": 900, "south": 400, "harbour": 2500}


def example_table() -> pd.DataFrame:
    """Two years of daily use at three sites, which follows the week and the year."""
    random, days = np.random.default_rng(0), pd.date_range("2023-01-01", "2024-12-31")
    week = np.where(days.day_of_week > 4, 0.7, 1)
    shape = week * (1 + 0.2 * np.cos(2 * np.pi * days.day_of_year / 365))
    tables = []
    for site, size in _SITES.items():
        noise = random.normal(0, 0.01, len(days)).cumsum() + random.normal(0, 0.03, len(days))
        tables.append(
            pd.DataFrame({"site": site, "date": days, "kwh": size * shape * np.exp(noise)})
        )
    return pd.concat(tables)
