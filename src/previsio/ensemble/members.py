"""`auto`'s members, and the weight that each has until its errors say more."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from previsio.models.baselines import LAST_YEAR, Baseline, BaselineSettings
from previsio.models.effects.terms import FEWEST_YEARS
from previsio.models.pretrained.settings import CHRONOS
from previsio.models.statistical.daily_shape import daily_shapes
from previsio.models.statistical.local import latest_values, local_forecasts
from previsio.runtime.arrays import Floats, Integers
from previsio.series.panel import Future, Panel

#: Each member's first weight: with much data, with little, and far ahead once a year is known.
_FIRST_WEIGHTS = {
    "trees": (0.5, 0.1, 0.15),
    "linear": (0.05, 0.1, 0.0),
    "additive": (0.1, 0.05, 0.65),
    "ets": (0.175, 0.4, 0.0),
    "theta": (0.175, 0.35, 0.0),
    "mean_day": (0.03, 0.6, 0.0),
    "last_day": (0.02, 0.2, 0.0),
    LAST_YEAR: (0.0, 0.0, 0.2),
    CHRONOS: (0.6, 0.3, 0.6),
}
#: The member whose own quantiles are the offsets of a log.
WITH_OFFSETS = CHRONOS
#: Halfway to much data: so many values, and so many days' worth of them.
_HALF_MUCH, _HALF_MUCH_DAYS = 300, 100
_HALF_FAR_DAYS = 25


def first_weights(names: Sequence[str], panel: Panel, ends: Integers, leads: Floats) -> Floats:
    """Ends x leads x members, from the values before each of those positions."""
    frequency = panel.frequency
    much, little, far = np.array([_FIRST_WEIGHTS.get(name, (0, 0, 0)) for name in names]).T + 1e-9
    counts = np.count_nonzero(~np.isnan(panel.y), axis=1).cumsum(dtype=float)[ends - 1, None, None]
    half = max(_HALF_MUCH, _HALF_MUCH_DAYS * frequency.cycle)
    trust = counts**2 / (counts**2 + half**2)
    near = trust * much / much.sum() + (1 - trust) * little / little.sum()
    has_a_year = (LAST_YEAR in names) & (ends[:, None, None] >= FEWEST_YEARS * frequency.year)
    days = (leads[:, None] + 1) * (frequency.step / pd.Timedelta(days=1))
    distance = has_a_year / (1 + (_HALF_FAR_DAYS / days) ** 2)
    return np.asarray((1 - distance) * near + distance * far / far.sum())


def local_members(history: Panel, future: Future) -> dict[str, Floats]:
    if history.frequency.cycle > 1:
        return daily_shapes(history, future)
    season = history.frequency.season
    return local_forecasts(latest_values(history.y, season), season, len(future.times))


def repeats(history: Panel, future: Future) -> dict[str, Floats]:
    frequency = history.frequency
    methods = ["last_value", *["seasonal_naive"] * (frequency.season > 1)]
    methods += [LAST_YEAR] * (frequency.year > frequency.season > 1)
    return {
        method: Baseline(BaselineSettings.model_validate({"method": method}))
        .predict(history, future)
        .values
        for method in methods
    }
