"""`ets` and `theta`: models of one series at a time, fitted for all series at once."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.settings import ForecasterSettings
from previsio.models.statistical.seasonality import seasonal_pattern, slope
from previsio.models.statistical.smoothing import Parameters, smooth
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.kinds import with_sign_kept
from previsio.series.panel import Future, Panel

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
