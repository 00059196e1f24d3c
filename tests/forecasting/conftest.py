import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def demand():
    """Make a long table of six-hourly series that follow the day, the week and `heat`."""

    def make(days=140, series=4, seed=0):
        random = np.random.default_rng(seed)
        times = pd.date_range("2021-01-04", periods=4 * days, freq="6h")
        heat = random.normal(0, 1, len(times))
        shape = np.array([0.6, 1.0, 1.3, 1.1])[times.hour // 6] * np.where(
            times.day_of_week > 4, 0.7, 1
        )
        tables = [
            pd.DataFrame(
                {
                    "unique_id": f"{8001 + number:05}",
                    "ds": times,
                    "y": 10.0 ** (1 + number % 4)
                    * shape
                    * np.exp(0.1 * heat + random.normal(0, 0.03, len(times))),
                    "heat": heat,
                    "humidity": random.normal(size=len(times)),
                }
            )
            for number in range(series)
        ]
        return pd.concat(tables, ignore_index=True)

    return make
