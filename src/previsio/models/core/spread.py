"""Intervals from the disagreement of many predictions, given as members x rows."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.series.intervals import LEVELS, bound_columns


def normal_spread(members: Floats) -> pd.DataFrame:
    """The mean, plus and minus the normal quantile times the deviation."""
    table = _mean_and_deviation(members)
    for level in LEVELS:
        reach = NormalDist().inv_cdf(0.5 + level / 200) * table["sd"]
        low, high = bound_columns(level)
        table[low], table[high] = table["forecast"] - reach, table["forecast"] + reach
    return table


def percentile_spread(members: Floats) -> pd.DataFrame:
    """The mean, between the members' own percentiles."""
    table = _mean_and_deviation(members)
    for level in LEVELS:
        low, high = bound_columns(level)
        table[low], table[high] = np.percentile(members, [50 - level / 2, 50 + level / 2], axis=0)
    return table


def _mean_and_deviation(members: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {"forecast": members.mean(axis=0, dtype=float), "sd": members.std(axis=0, dtype=float)}
    )
