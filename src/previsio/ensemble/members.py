"""`auto`'s members, and the weight that each has until its errors say more."""

from collections.abc import Sequence

import numpy as np

from previsio.models.baselines import LAST_YEAR, Baseline, BaselineSettings
from previsio.models.statistical.daily_shape import daily_shapes
from previsio.models.statistical.local import latest_values, local_forecasts
from previsio.runtime.arrays import Floats, Integers
from previsio.series.panel import Future, Panel

#: The first weights of a model that has had much to learn from, and of one that has had little.
_FIRST_WEIGHTS = {
    "trees": (0.5, 0.0),
    "linear": (0.05, 0.05),
    "additive": (0.1, 0.15),
    "ets": (0.175, 0.4),
    "theta": (0.175, 0.4),
    "mean_day": (0.03, 0.6),
    "last_day": (0.02, 0.2),
}
#: With so many values, or days of values, it has had half as much as it needs.
_HALF_ENOUGH = 300


def first_weights(names: Sequence[str], panel: Panel, ends: Integers) -> Floats:
    """Ends x members, from the values before each of those positions. Repeats start with none."""
    counts = np.count_nonzero(~np.isnan(panel.y), axis=1).cumsum()[ends - 1, None]
    size = counts / _HALF_ENOUGH / (panel.frequency.cycle if panel.frequency.cycle > 1 else 1)
    much, little = np.array([_FIRST_WEIGHTS.get(name, (0, 0)) for name in names]).T
    trust = size**2 / (1 + size**2)
    weights = trust * much + (1 - trust) * little + 1e-9
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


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
