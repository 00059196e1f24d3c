"""The local and naive members of `auto`, and every member's prior weight in the stack."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from previsio.models.baselines import LAST_YEAR, Baseline, BaselineSettings
from previsio.models.effects.terms import FEWEST_YEARS
from previsio.models.pretrained.settings import CHRONOS
from previsio.models.statistical.daily_shape import forecast_daily_shapes
from previsio.models.statistical.local import forecast_ets_and_theta, select_latest_values
from previsio.runtime.arrays import Floats, Integers
from previsio.series.panel import Future, Panel

#: Each member's prior weight: with much data, with little, and far ahead once a year is known.
_PRIOR_WEIGHTS = {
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
#: The member that brings its own quantiles, which a log keeps as `offsets`.
QUANTILE_MEMBER = CHRONOS
#: With so many values, the prior is halfway between that for little data and that for much.
_MIDPOINT_VALUES = 300
#: That midpoint is at least so many days' worth, as the hours of one day say little more than it.
_MIDPOINT_DAYS = 100
#: At this lead, the prior is halfway to that for far ahead, where the latest values matter little.
_MIDPOINT_LEAD_DAYS = 25


def compute_prior_weights(
    names: Sequence[str], panel: Panel, ends: Integers, leads: Floats
) -> Floats:
    """Return the members' weights before any error is known, as ends x leads x members.

    `ends` are the lengths of the history at each origin, and `leads` are steps after it, from 0.
    The weights sum to one. They move smoothly from the local models to the trees as the panel gains
    values, and toward `additive` and last year as the lead grows.
    """
    frequency = panel.frequency
    much_data, little_data, far_ahead = (
        np.array([_PRIOR_WEIGHTS.get(name, (0, 0, 0)) for name in names]).T + 1e-9
    )
    counts = np.count_nonzero(~np.isnan(panel.y), axis=1).cumsum(dtype=float)[ends - 1, None, None]
    midpoint = max(_MIDPOINT_VALUES, _MIDPOINT_DAYS * frequency.cycle)
    much_data_share = counts**2 / (counts**2 + midpoint**2)
    near_ahead = (
        much_data_share * much_data / much_data.sum()
        + (1 - much_data_share) * little_data / little_data.sum()
    )
    has_a_year = (LAST_YEAR in names) & (ends[:, None, None] >= FEWEST_YEARS * frequency.year)
    lead_days = (leads[:, None] + 1) * (frequency.step / pd.Timedelta(days=1))
    far_share = has_a_year / (1 + (_MIDPOINT_LEAD_DAYS / lead_days) ** 2)
    return np.asarray((1 - far_share) * near_ahead + far_share * far_ahead / far_ahead.sum())


def forecast_local_members(history: Panel, future: Future) -> dict[str, Floats]:
    """Return the forecasts of the per-series members, by name, as steps x series.

    They are exponential smoothing and the theta method or, for data finer than a day, the mean day
    and the last day.
    """
    if history.frequency.cycle > 1:
        return forecast_daily_shapes(history, future)
    season = history.frequency.season
    return forecast_ets_and_theta(
        select_latest_values(history.y, season), season, len(future.times)
    )


def forecast_naive_members(history: Panel, future: Future) -> dict[str, Floats]:
    """Return the naive forecasts that suit the frequency, by name, as steps x series."""
    frequency = history.frequency
    methods = ["last_value"]
    if frequency.season > 1:
        methods.append("seasonal_naive")
    if frequency.year > frequency.season > 1:
        methods.append(LAST_YEAR)
    return {
        method: Baseline(BaselineSettings.model_validate({"method": method}))
        .predict(history, future)
        .values
        for method in methods
    }
