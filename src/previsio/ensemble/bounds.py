"""What a history rules out for any member, and the baseline for a series that is too short."""

import numpy as np

from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.global_trees.rows import shortest_history
from previsio.runtime.arrays import Flags, Floats
from previsio.series.forecast import Forecast
from previsio.series.kinds import ceilings, has_stopped, with_sign_kept
from previsio.series.panel import Future, Panel


def possible(values: Floats, history: Panel, adjusted: Panel, sparse: Flags) -> Floats:
    """`values` end in steps x series. `adjusted` is the history without its effects."""
    y = history.y
    values = with_sign_kept(np.minimum(values, ceilings(y)[-1]), y)
    if not (y == 0).any():
        return values
    is_zero = has_stopped(np.where(np.isnan(adjusted.y), np.nan, y), history.frequency.season)
    is_zero = (is_zero | _is_dark(history, values.shape[-2])) & ~sparse
    # Every value that a series has had may have fallen on a closure.
    return np.where(is_zero | np.isnan(adjusted.y).all(axis=0) & (y == 0).any(axis=0), 0, values)


def _is_dark(history: Panel, steps: int) -> Flags:
    """Steps x series: the times of day that were zero all last week, and also a year ago."""
    y, frequency = history.y, history.frequency
    if frequency.cycle == 1 or len(y) < frequency.season:
        return np.zeros((steps, y.shape[1]), bool)
    all_week = (y[-frequency.season :].reshape(-1, frequency.cycle, y.shape[1]) == 0).all(axis=0)
    then = len(y) - frequency.year + np.arange(steps) % frequency.year
    was_lit = (np.abs(y[np.maximum(then, 0)]) > 0) & (then >= 0)[:, None]
    return np.asarray(all_week[np.arange(steps) % frequency.cycle] & ~was_lit)


def is_short(history: Panel) -> Flags:
    return np.count_nonzero(~np.isnan(history.y), axis=0) < shortest_history(
        history.frequency.cycle
    )


def with_fallbacks(values: Floats, short: Flags, history: Panel, future: Future) -> Forecast:
    short = short | ~np.isfinite(values).all(axis=0)
    if not short.any():
        return Forecast(values)
    cycle = history.frequency.cycle
    spare = Baseline(BaselineSettings(method="seasonal_naive", season=cycle)).predict(
        history, future
    )
    method = "seasonal_naive" if cycle > 1 else "last_value"
    names = np.array(history.ids)[short & ~np.isnan(spare.values[0])].tolist()
    fallbacks = {name: spare.fallbacks.get(name, method) for name in names}
    return Forecast(np.where(short, spare.values, values), fallbacks)
