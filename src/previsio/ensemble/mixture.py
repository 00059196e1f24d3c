"""How far each series' forecast leans on the global model, and on its own local ones."""

from dataclasses import dataclass, field
from math import gcd

import numpy as np

from previsio.models.global_trees.feature_spec import has_growth_drivers
from previsio.models.global_trees.global_model import HeldOut
from previsio.models.statistical.daily_shape import daily_shapes
from previsio.models.statistical.local import latest_values, local_forecasts
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.panel import Future, Panel

_MEMBERS = 3
#: With this many values to learn from, the global model starts with as much weight as the others.
_VALUES_FOR_TRUST = 300
_DAYS_FOR_TRUST = 40
_POWER, _OWN_POWER = 8, 3
_MOST_ORIGINS, _FEWEST_ORIGINS, _MOST_SERIES_ORIGINS = 20, 3, 3000


@dataclass(frozen=True)
class Mixture:
    members: list[str] = field(default_factory=lambda: ["global"])
    #: By series: a weight for each member.
    own: dict[str, list[float]] = field(default_factory=dict)
    #: For any other series.
    shared: list[float] = field(default_factory=lambda: [1.0])

    @classmethod
    def fit(cls, history: Panel, held_out: HeldOut | None, horizon: int, step: int) -> "Mixture":
        """A member's weight falls with a power of its error on the latest past.

        The power grows with the evidence, so a few errors move a weight only if they differ a lot.
        """
        values = np.count_nonzero(~np.isnan(history.y))
        trust = 0 if held_out is None else min(values / _VALUES_FOR_TRUST, 1) ** 2
        if history.frequency.cycle > 1:
            trust *= np.clip(
                len(history.times) / history.frequency.cycle / _DAYS_FOR_TRUST, 0.1, 10
            )
        local = ["ets", "theta"] if history.frequency.cycle == 1 else ["mean_day", "last_day"]
        # The local members would ignore those drivers, and so water down a scenario.
        if held_out and held_out.blends[0].linear and has_growth_drivers(history):
            return cls(["global", *local], {}, [1.0, 0.0, 0.0])
        prior = np.log([2 * trust + 1e-9, 1, 1])[:, None]
        errors, outcomes = _latest_errors(history, held_out, horizon, step)
        relative = np.nan_to_num(np.log(errors) - windows.mean(np.log(errors)))
        judged = outcomes > 0
        pooled = (
            relative[:, judged].clip(-3, 3).mean(axis=1, keepdims=True)
            if judged.any()
            else 0 * prior
        )
        shared = prior - np.clip(np.sqrt(outcomes.sum()), 2, _POWER) * pooled
        own = shared - judged * np.clip(np.sqrt(outcomes) / 3, 0.5, _OWN_POWER) * (
            relative - pooled
        )
        by_series = dict(zip(history.ids, _normalised(own).T.tolist(), strict=True))
        return cls(["global", *local], by_series, _normalised(shared)[:, 0].tolist())

    def weights(self, ids: list[str]) -> Floats:
        """Members x series."""
        return np.array([self.own.get(name, self.shared) for name in ids]).T


def local_members(history: Panel, future: Future) -> list[Floats]:
    if history.frequency.cycle > 1:
        return list(daily_shapes(history, future).values())
    season = history.frequency.season
    return list(
        local_forecasts(latest_values(history.y, season), season, len(future.times)).values()
    )


def _latest_errors(
    history: Panel, held_out: HeldOut | None, horizon: int, step: int
) -> tuple[Floats, Floats]:
    """Members x series of mean errors, and how many of each series' values they rest on."""
    length, series = history.y.shape
    if held_out is None:
        return np.ones((_MEMBERS, series)), np.zeros(series)
    # The origins fall at the times of day that the global model was trained for.
    spacing = gcd(step, history.frequency.cycle)
    possible = np.arange(length - spacing, min(held_out.start, length - 2 * spacing) - 1, -spacing)[
        ::-1
    ]
    count = np.clip(_MOST_SERIES_ORIGINS // series, _FEWEST_ORIGINS, _MOST_ORIGINS)
    origins = possible[np.unique(np.linspace(0, len(possible), count, endpoint=False).astype(int))]

    local = [
        local_members(history.history(origin), history.future(origin, horizon))
        for origin in origins
    ]
    forecasts = np.stack([held_out.forecasts(history, origins, horizon), *np.stack(local, axis=1)])
    actuals = np.vstack([history.y, np.full((horizon, series), np.nan)])
    targets = origins[:, None] + np.arange(horizon)
    errors = np.abs(forecasts - actuals[targets])
    errors[:, np.isnan(errors).any(axis=0)] = np.nan
    means = windows.mean(errors.reshape(_MEMBERS, -1, series).transpose(1, 0, 2))
    outcomes = np.count_nonzero(~np.isnan(actuals[np.unique(targets)]), axis=0)
    floor = 1e-4 * windows.mean(np.abs(history.y)) + 1e-300
    return means + floor, np.where(np.isnan(means[0]), 0, outcomes)


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))
