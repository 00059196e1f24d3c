"""Additive exponential smoothing, for many series and many sets of parameters at once."""

from dataclasses import dataclass

import numpy as np

from previsio.runtime.arrays import Floats


@dataclass(frozen=True)
class Parameters:
    """One row for each candidate, in the error-correction form of Hyndman and others (2008)."""

    alpha: Floats
    beta: Floats
    gamma: Floats
    phi: Floats


@dataclass(frozen=True)
class Smoothed:
    #: Candidates x steps x series.
    forecasts: Floats
    #: Candidates x series: the summed squares of the one-step errors.
    squares: Floats


def smooth(
    z: Floats, parameters: Parameters, level: Floats, trend: Floats, season: int, steps: int
) -> Smoothed:
    """`level` and `trend` are candidates x series, just before each series' first value.

    The seasonal states start at zero. A gap leaves the states to run on uncorrected.
    """
    alpha, beta, gamma, phi = parameters.alpha, parameters.beta, parameters.gamma, parameters.phi
    seen = ~np.isnan(z)
    started, values = np.logical_or.accumulate(seen), np.nan_to_num(z)
    all_started, all_seen = np.asarray(started.all(axis=1)), np.asarray(seen.all(axis=1))
    seasonal, squares = np.zeros((season, *level.shape)), np.zeros(level.shape)
    for time, value in enumerate(values):
        damped = phi * trend
        if all_started[time]:
            level, trend = level + damped, damped
        else:
            level, trend = level + damped * started[time], np.where(started[time], damped, trend)
        error = value - level - seasonal[time % season]
        if not all_seen[time]:
            error *= seen[time]
        level += alpha * error
        trend += beta * error
        seasonal[time % season] += gamma * error
        squares += error * error

    ahead = np.arange(steps)
    growth = np.cumsum(phi ** (ahead + 1), axis=1)[..., None]
    pattern = seasonal[(len(z) + ahead) % season].transpose(1, 0, 2)
    return Smoothed(level[:, None] + growth * trend[:, None] + pattern, squares)
