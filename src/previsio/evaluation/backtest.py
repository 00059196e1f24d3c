"""Rolling-origin backtests."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.settings import Protocol
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Curves
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel.map import parallel_map
from previsio.runtime.progress import progress
from previsio.series.intervals import BOUNDS
from previsio.series.panel import Panel
from previsio.series.totals import Groups, group_sums

_ORIGINS_PER_TASK = 16


@dataclass(frozen=True)
class Backtest:
    """Forecasts from several origins, as arrays of origins x steps x series."""

    panel: Panel
    #: The position in the panel of each origin, which is the first time that it forecasts.
    origins: Integers
    delay: int
    forecasts: Floats
    #: For each origin, the series for which a simpler method stood in, and its name.
    fallbacks: list[dict[str, str]]
    #: Interval bounds, by column name.
    bounds: Mapping[str, Floats] = field(default_factory=dict)
    #: Origins x steps: where too few errors had been seen for the bounds to keep their promise.
    few_scores: Flags | None = None
    #: What the model's fits chose.
    choices: dict[str, float] = field(default_factory=dict)
    #: The loss curves of the last fit.
    curves: Curves = field(default_factory=dict)
    #: Whether each forecast is of the sum up to its step.
    is_running: bool = False
    #: Those of the model's own uncertainty, which no calibration has touched.
    own_bounds: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def last_reported(self) -> Integers:
        """The position of the last value that was known at each origin."""
        return self.origins - self.delay - 1

    @property
    def reporting(self) -> Flags:
        """Origins x series."""
        return self.panel.reporting[self.last_reported]

    @property
    def step_forecasts(self) -> Floats:
        """Of each step alone, also in a running total."""
        return np.diff(self.forecasts, axis=1, prepend=0) if self.is_running else self.forecasts

    @property
    def targets(self) -> Integers:
        """Origins x steps: the position that each forecast is for."""
        return self.origins[:, None] + np.arange(self.forecasts.shape[1])

    @property
    def actuals(self) -> Floats:
        """The raw values that the forecasts are for; NaN in gaps and after the panel's end."""
        last = len(self.panel.times) - 1
        values = self.panel.y[np.minimum(self.targets, last)]
        values = np.where(self.targets[..., None] <= last, values, np.nan)
        if not self.is_running:
            return values
        # A gap adds no error to the later steps.
        sums = np.where(np.isnan(values), self.step_forecasts, values).cumsum(axis=1)
        return np.where(np.isnan(values), np.nan, sums)

    def issued_share(self) -> float:
        """The share of the forecasts whose covariates were forecast too, and not observed."""
        if not (names := [name for name in self.panel.issued if name in self.panel.known]):
            return 0.0
        reach = self.delay + self.forecasts.shape[1]
        issued = [self.panel.issued_at(names[0], end + 1, reach) for end in self.last_reported]
        return float(np.mean(~np.isnan(issued)))

    def total(self, name: str) -> "Backtest":
        """The sum over the series that report at each origin."""
        return self.only_where(self.reporting[:, None]).summed(
            {name: np.arange(len(self.panel.ids))}
        )

    def only(self, kept: Flags) -> "Backtest":
        """The flagged series' forecasts, with no bounds."""
        panel, forecasts = self.panel.only(kept), self.forecasts.compress(kept, axis=2)
        return replace(self, panel=panel, forecasts=forecasts, bounds={}, own_bounds={})

    def only_where(self, counted: Flags) -> "Backtest":
        """With zero for the other forecasts, so that sums leave them out."""
        return replace(self, forecasts=np.where(counted, self.forecasts, 0))

    def summed(self, groups: Groups, most_missing: float = 0) -> "Backtest":
        """Bounds do not add up, so it has none."""
        panel, forecasts = (
            self.panel.summed(groups, most_missing),
            group_sums(self.forecasts, groups),
        )
        return Backtest(panel, self.origins, self.delay, forecasts, [{} for _ in self.origins])

    def running(self) -> "Backtest":
        """Each series' sum from the origin up to each step, with no bounds."""
        return replace(self, forecasts=self.forecasts.cumsum(axis=1), bounds={}, is_running=True)

    def clipped(self, least: float | None, most: float | None) -> "Backtest":
        if least is None and most is None:
            return self
        bounds = {name: np.clip(values, least, most) for name, values in self.bounds.items()}
        return replace(self, forecasts=np.clip(self.forecasts, least, most), bounds=bounds)

    def since(self, index: int) -> "Backtest":
        """Without the first `index` origins."""
        return self._at(slice(index, None))

    def until(self, index: int) -> "Backtest":
        """Only the first `index` origins."""
        return self._at(slice(index))

    def _at(self, kept: slice) -> "Backtest":
        return replace(
            self,
            origins=self.origins[kept],
            forecasts=self.forecasts[kept],
            fallbacks=self.fallbacks[kept],
            bounds={name: values[kept] for name, values in self.bounds.items()},
            own_bounds={name: values[kept] for name, values in self.own_bounds.items()},
            few_scores=None if self.few_scores is None else self.few_scores[kept],
        )

    def followed_by(self, later: "Backtest") -> "Backtest":
        """The forecasts of both, on the panel of `later`."""
        origins = np.concatenate([self.origins, later.origins])
        forecasts = np.concatenate([self.forecasts, later.forecasts])
        fallbacks = self.fallbacks + later.fallbacks
        return Backtest(later.panel, origins, self.delay, forecasts, fallbacks)

    def to_frame(self) -> pd.DataFrame:
        """One row per forecast: `unique_id, ds, y, forecast, origin, step`, then the rest."""
        origin, step, series = np.indices(self.forecasts.shape).reshape(3, -1)
        times = self.panel.future(0, int(self.targets.max()) + 1).times
        ids, methods = pd.Index(self.panel.ids), np.full(self.forecasts[:, 0].shape, "", object)
        for own, used in zip(methods, self.fallbacks, strict=True):
            if used:
                own[:] = [used.get(name, "") for name in self.panel.ids]
        table = pd.DataFrame(
            {
                "unique_id": ids[series],
                "ds": times[self.origins[origin] + step],
                "y": self.actuals.ravel(),
                "forecast": self.forecasts.ravel(),
                "origin": times[self.origins[origin]],
                "step": step + 1,
                **{name: values.ravel() for name, values in self.bounds.items()},
                "fallback": pd.array(methods.ravel(), str)[origin * len(ids) + series],
            }
        )
        if self.few_scores is not None:
            table["few_scores"] = self.few_scores[origin, step]
        return table[table["forecast"].notna()].reset_index(drop=True)


def backtest(
    model: Forecaster[Any], panel: Panel, origins: Integers, protocol: Protocol, fit: bool = True
) -> Backtest:
    """Forecast from each origin in turn, with what had been reported by then.

    Without `fit`, the model is used as it is, so it must have been fitted before the first origin.
    A single fit is made on `model` itself. Several are made side by side, on copies.
    """
    panel = model.visible(panel)
    if not len(origins) or origins[0] <= protocol.delay:
        raise PrevisioError("The backtest has no origin with data before it. Start it later.")
    if fit and protocol.refit and protocol.refit < len(origins):
        task = partial(_refit_and_forecast, model, panel, protocol)
        refits = parallel_map(task, _in_runs(origins, protocol.refit), "refits")
        runs, (_, choices, curves) = [run for run, _, _ in refits], refits[-1]
    else:
        if fit:
            _fit(model, panel, int(origins[0]), protocol)
        size = len(origins) if model.takes_origins_together else _ORIGINS_PER_TASK
        runs = parallel_map(
            partial(_forecast, model, panel, protocol), _in_runs(origins, size), "runs of origins"
        )
        choices, curves = model.choices(), model.loss_curves()
    forecasts = [forecast for run in runs for forecast in run]
    return Backtest(
        panel,
        origins,
        protocol.delay,
        np.stack([forecast.values[protocol.delay :] for forecast in forecasts]),
        [forecast.fallbacks for forecast in forecasts],
        choices=choices | model.summary(forecasts),
        curves=curves,
        own_bounds={
            name: np.stack([forecast.bounds[name][protocol.delay :] for forecast in forecasts])
            for name in BOUNDS
            if all(name in forecast.bounds for forecast in forecasts)
        },
    )


def _fit(model: Forecaster[Any], panel: Panel, origin: int, protocol: Protocol) -> None:
    history = panel.history(origin - protocol.delay)
    model.fit(history, protocol.delay + protocol.horizon, protocol.step)


def _in_runs(origins: Integers, size: int) -> list[list[int]]:
    return [origins[start : start + size].tolist() for start in range(0, len(origins), size)]


def _refit_and_forecast(
    model: Forecaster[Any], panel: Panel, protocol: Protocol, origins: list[int]
) -> tuple[list[Forecast], dict[str, float], Curves]:
    model = deepcopy(model)
    _fit(model, panel, origins[0], protocol)
    return _forecast(model, panel, protocol, origins), model.choices(), model.loss_curves()


def _forecast(
    model: Forecaster[Any], panel: Panel, protocol: Protocol, origins: list[int]
) -> list[Forecast]:
    ends, reach = [origin - protocol.delay for origin in origins], protocol.delay + protocol.horizon
    forecasts = model.predict_each(
        (panel.history(end), panel.foreseen(end, reach)) for end in progress(ends, "origins")
    )
    for end, forecast in zip(ends, forecasts, strict=True):
        _require_complete(forecast.values, panel.history(end), reach, type(model).__name__)
    return forecasts


def _require_complete(values: Floats, history: Panel, steps: int, model: str) -> None:
    """A missing forecast would drop a hard case from the scores."""
    if values.shape != (steps, len(history.ids)):
        raise ValueError(f"{model} returned {values.shape}, not {steps} steps x series")
    for series in np.flatnonzero(~np.isfinite(values).all(axis=0)):
        if not np.isnan(history.y[:, series]).all():
            name, end = history.ids[series], history.times[-1]
            raise PrevisioError(f"{model} gave no finite forecast for {name} after {end}.")
