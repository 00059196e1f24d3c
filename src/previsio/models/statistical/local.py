"""`ets` and `theta`: models of one series at a time, fitted for all series at once.

A fixed seasonal pattern for each series, found from as little as a season and a half.

Additive exponential smoothing, for many series and many sets of parameters at once.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.kinds import with_sign_kept
from previsio.series.panel import Future, Panel

#: In standard deviations: how clearly the positions in a season must differ.
_CLEAR = 2.3
_FEWEST_REPEATS = 5


def seasonal_pattern(z: Floats, season: int) -> Floats:
    """Positions x series, to be subtracted from `z[t]` at `t % season`. Zero if there is none."""
    pattern = np.zeros((season, z.shape[1]))
    if season < 2 or len(z) <= season + min(_FEWEST_REPEATS, season):
        return pattern
    changes = windows.by_cycle(z - windows.lagged(z, 1), season)
    has_pattern = _significance(changes, min(_FEWEST_REPEATS, season - 1)) > _CLEAR
    if not has_pattern.any():
        return pattern
    z, usual = z[:, has_pattern], np.nan_to_num(windows.mean(changes[..., has_pattern]))
    first = np.cumsum(usual - usual.mean(axis=0), axis=0)
    slots = np.arange(len(z)) % season
    deviations = windows.by_cycle(z - _trend(z - first[slots], season), season)

    # Each position's mean, shrunk as far as noise alone would explain its size.
    means = np.nan_to_num(windows.mean(deviations))
    means -= means.mean(axis=0)
    between, within, _ = _variances(deviations)
    pattern[:, has_pattern] = means * np.nan_to_num(1 - windows.divided(within, between)).clip(0, 1)
    return pattern


def _trend(z: Floats, season: int) -> Floats:
    """A centred mean over a season. It is taken around a line, so that it holds at both ends."""
    time = np.arange(len(z), dtype=float)[:, None]
    line = time * slope(z)
    half = season // 2
    padded = np.vstack([z - line, np.full((half, z.shape[1]), np.nan)])
    return np.asarray(line + windows.trailing_mean(padded, 2 * half + 1)[half:])


def slope(z: Floats) -> Floats:
    """Of each series' least-squares line."""
    time = np.where(np.isnan(z), np.nan, np.arange(len(z), dtype=float)[:, None])
    time -= windows.mean(time)
    return np.nan_to_num(windows.divided(np.nansum(time * z, axis=0), np.nansum(time**2, axis=0)))


def _variances(by_slot: Floats) -> tuple[Floats, Floats, Floats]:
    """The variance between positions and within them, and the latter's degrees of freedom."""
    counts, means = np.count_nonzero(~np.isnan(by_slot), axis=0), windows.mean(by_slot)
    slots, whole = (
        np.count_nonzero(counts, axis=0),
        windows.mean(by_slot.reshape(-1, counts.shape[1])),
    )
    between = windows.divided(np.nansum(counts * (means - whole) ** 2, axis=0), slots - 1)
    repeats = (counts.sum(axis=0) - slots).astype(float)
    return (
        between,
        windows.divided(np.nansum((by_slot - means) ** 2, axis=(0, 1)), repeats),
        repeats,
    )


def _significance(by_slot: Floats, fewest_repeats: int) -> Floats:
    """The F test of the positions' means, as a normal deviate (Paulson, 1942)."""
    between, within, repeats = _variances(by_slot)
    ratio = np.cbrt(windows.divided(between, np.maximum(within, 1e-12 * between)))
    first, second = 2 / (9 * (by_slot.shape[1] - 1)), 2 / (9 * np.maximum(repeats, 1))
    deviate = ((1 - second) * ratio - (1 - first)) / np.sqrt(first + second * ratio**2)
    return np.where(repeats >= fewest_repeats, np.nan_to_num(deviate), 0)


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


_ALPHAS = (0.02, 0.1, 0.2, 0.35, 0.55, 0.8, 1.0)
#: Beta as a share of alpha, phi, and the parameters that this adds: no trend, a fixed one, a slow
#: one, and a quick one that dies out.
_TRENDS = ((0.0, 0.0, 0), (0.0, 1.0, 1), (0.08, 0.98, 2), (0.3, 0.88, 3))
_GAMMA, _ALPHAS_WITH_GAMMA = 0.15, (0.1, 0.35, 0.55)
_CANDIDATES = np.array(
    [
        (alpha, share * alpha, gamma, phi, 2 + extra + (gamma > 0))
        for gamma, alphas in ((0.0, _ALPHAS), (_GAMMA, _ALPHAS_WITH_GAMMA))
        for alpha in alphas
        for share, phi, extra in _TRENDS
    ]
)
_SEASONS_READ, _FEWEST_READ = 8, 120
#: Series at a time, so that the states stay in the processor's cache.
_BATCH = 400


class LocalSettings(ForecasterSettings):
    #: In steps; null takes the day for data finer than a day, and else the week or the year.
    season: int | None = Field(default=None, ge=1)
    #: The latest steps that it reads; null takes 8 seasons, and at least 120 steps.
    window: int | None = Field(default=None, ge=2)


class _Local(Forecaster[LocalSettings]):
    """Nothing is kept from a fit: each forecast estimates anew."""

    schema = LocalSettings
    method: str

    def predict(self, history: Panel, future: Future) -> Forecast:
        season = self.settings.season or history.frequency.shortest_season
        recent = latest_values(history.y, season, self.settings.window)
        values = local_forecasts(recent, season, len(future.times))[self.method]
        return Forecast(with_sign_kept(values, history.y))


class Ets(_Local):
    """Exponential smoothing. Its candidates are averaged with Akaike weights."""

    method = "ets"


class Theta(_Local):
    """Simple exponential smoothing, plus half the slope of the least-squares line."""

    method = "theta"


def latest_values(y: Floats, season: int, window: int | None = None) -> Floats:
    return y[windows.recent_start(y, window or max(_SEASONS_READ * season, _FEWEST_READ)) :]


def local_forecasts(y: Floats, season: int, steps: int) -> dict[str, Floats]:
    """The forecasts of `ets` and `theta`, as steps x series. They share nearly all their work."""
    batches = [
        _of_batch(y[:, start : start + _BATCH], season, steps)
        for start in range(0, y.shape[1], _BATCH)
    ]
    return {name: np.hstack([batch[name] for batch in batches]) for name in ("ets", "theta")}


def _of_batch(y: Floats, season: int, steps: int) -> dict[str, Floats]:
    pattern = _Pattern.of(y, season)
    z, count = pattern.removed(y), np.count_nonzero(~np.isnan(y), axis=0)
    candidates = _CANDIDATES[(_CANDIDATES[:, 2] == 0) | (season > 1)]
    alpha, beta, gamma, phi, size = candidates.T[..., None]
    line = slope(z)
    trend = np.where(phi > 0, line, 0)
    level = _first_level(z, alpha, line, phi > 0) - phi * trend
    result = smooth(z, Parameters(alpha, beta, gamma, phi), level, trend, season, steps)

    floor = 1e-12 * np.nansum(z**2, axis=0) + 1e-300
    spare = count - size - 1
    criterion = count * np.log(result.squares + floor) + 2 * size * count / np.maximum(spare, 0.5)
    criterion[(spare < 0) & (size > 2)] = np.inf
    is_simple = ((phi == 0) & (gamma == 0))[:, 0]
    # Hyndman and Billah (2003) give this form of the Theta method.
    lag = (1 - (1 - alpha) ** count) / alpha
    drift = 0.5 * line * (np.arange(steps)[:, None] + lag[is_simple, None])
    forecasts = {
        "ets": _averaged(result.forecasts, criterion),
        "theta": _averaged(result.forecasts[is_simple] + drift, criterion[is_simple]),
    }
    return {
        name: np.where(count > 0, pattern.restored(values, len(y)), np.nan)
        for name, values in forecasts.items()
    }


@dataclass(frozen=True)
class _Pattern:
    """A seasonal pattern: factors for the series that they suit better, and else amounts."""

    #: Positions in the season x series.
    factors: Floats
    amounts: Floats

    @classmethod
    def of(cls, y: Floats, season: int) -> "_Pattern":
        amounts, slots = seasonal_pattern(y, season), np.arange(len(y)) % season
        is_positive = ~(y <= 0).any(axis=0)
        factors = np.exp(seasonal_pattern(np.log(np.where(is_positive, y, np.nan)), season))
        ratios, rests = y / factors[slots], y - amounts[slots]
        as_factors = np.nansum(np.abs(np.diff(ratios, axis=0)) * factors[slots[1:]], axis=0)
        as_amounts = np.nansum(np.abs(np.diff(rests, axis=0)), axis=0)
        multiplies = is_positive & (as_factors <= 1.03 * as_amounts)
        return cls(np.where(multiplies, factors, 1), np.where(multiplies, 0, amounts))

    def removed(self, y: Floats) -> Floats:
        slots = np.arange(len(y)) % len(self.factors)
        return np.asarray((y - self.amounts[slots]) / self.factors[slots])

    def restored(self, z: Floats, start: int) -> Floats:
        slots = (start + np.arange(len(z))) % len(self.factors)
        return np.asarray(z * self.factors[slots] + self.amounts[slots])


def _first_level(z: Floats, alpha: Floats, line: Floats, has_trend: Flags) -> Floats:
    """Candidates x series: the first values, smoothed backwards at each candidate's own rate."""
    seen = ~np.isnan(z)
    age = np.maximum(np.arange(len(z))[:, None] - seen.argmax(axis=0), 0)
    levels = np.zeros((len(alpha), z.shape[1]))
    for rate in np.unique(alpha):
        weights = seen * ((1 - rate) ** np.arange(len(z)))[age]
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        rows = alpha[:, 0] == rate
        levels[rows] = np.nansum(weights * z, axis=0) - has_trend[rows] * line * (
            weights * age
        ).sum(0)
    return levels


def _averaged(forecasts: Floats, criterion: Floats) -> Floats:
    weights = np.exp((criterion.min(axis=0) - criterion) / 2)
    return np.asarray(np.einsum("csn,cn->sn", forecasts, weights / weights.sum(axis=0)))
