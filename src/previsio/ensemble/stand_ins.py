"""Replacing a series' forecasts by a baseline's, once that has been clearly better."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.kinds import sparse_at

#: The most error that a baseline may have, as a share of the model's: for a series, and for all.
_FOR_ONE, _FOR_ALL = 0.8, 0.92
#: One lucky forecast wins at every step. Until a few horizons have passed, it needs far less.
_FEWEST_HORIZONS, _AT_FIRST = 3, 0.3
#: In standard deviations of a fair coin: how many more of the times it must have won.
_CLEAR = 3.0


def with_stand_ins(result: ForecastLog, baselines: Mapping[str, ForecastLog]) -> ForecastLog:
    """Each choice rests on outcomes reported before its origin, so scores stay out of sample."""
    last_reported, panel = result.last_reported, result.panel
    # Zeros would win on absolute error, and are of no use.
    dense = ~sparse_at(panel.y, last_reported + 1, panel.frequency)
    known = last_reported - last_reported[0]
    own, shares, horizon = _errors_by_time(result), [], result.forecasts.shape[1]
    for other in map(_errors_by_time, baselines.values()):
        ours, theirs = (np.where(np.isnan(own + other), 0, errors) for errors in (own, other))
        share, is_clear = _compared(ours, theirs, _FOR_ONE, horizon)
        _, for_all = _compared(
            ours.sum(axis=1, keepdims=True), theirs.sum(axis=1, keepdims=True), _FOR_ALL, horizon
        )
        wins = (is_clear | (for_all & (share < 1)))[known] & dense
        shares.append(np.where(wins, share[known], np.inf))

    forecasts, fallbacks = result.forecasts.copy(), [dict(used) for used in result.fallbacks]
    names, best = list(baselines), np.argmin(shares, axis=0)
    for origin, series in zip(*np.nonzero(np.min(shares, axis=0) < np.inf), strict=True):
        name = names[best[origin, series]]
        forecasts[origin, :, series] = baselines[name].forecasts[origin, :, series]
        fallbacks[origin][panel.ids[series]] = name
    return replace(result, forecasts=forecasts, fallbacks=fallbacks)


def _errors_by_time(result: ForecastLog) -> Floats:
    """The summed errors of all forecasts for each time, from the first origin's last known one."""
    places = result.targets - result.last_reported[0]
    sums = np.zeros((places.max() + 1, len(result.panel.ids)))
    for targets, errors in zip(places, np.abs(result.actuals - result.forecasts), strict=True):
        sums[targets] += errors
    return sums


def _compared(ours: Floats, theirs: Floats, most: float, horizon: int) -> tuple[Floats, Flags]:
    """Up to each time: their error as a share of ours, and whether they are clearly better."""
    share = windows.divided(theirs.cumsum(axis=0), ours.cumsum(axis=0))
    outcomes = np.sign(ours - theirs)
    decided = np.abs(outcomes).cumsum(axis=0)
    leads = outcomes.cumsum(axis=0) >= _CLEAR * np.sqrt(decided)
    return share, leads & (share < np.where(decided < _FEWEST_HORIZONS * horizon, _AT_FIRST, most))
