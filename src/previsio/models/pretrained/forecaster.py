"""`chronos`: forecasts with quantiles from a network that never learns from the user's data."""

import time
from collections.abc import Iterable
from dataclasses import replace
from math import ceil, sqrt
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.models.pretrained.settings import ChronosSettings
from previsio.models.pretrained.weights import (
    count_passes,
    located,
    reads_covariates,
    steps_in_one_pass,
)
from previsio.runtime.arrays import Floats
from previsio.runtime.files import atomic, read_json, reading, write_json
from previsio.runtime.progress import in_words, inform
from previsio.series import windows
from previsio.series.forecast import PERCENTS, at_percents
from previsio.series.kinds import is_sparse, with_sign_kept
from previsio.series.panel import Future, Panel

if TYPE_CHECKING:
    from previsio.models.pretrained.network import Window

_DESCRIPTION, _FORMAT = "chronos.json", 1
#: The values that a backtest should read in all: some tens of seconds' work.
_BUDGET = 150_000
#: The origins that a backtest keeps even so: of one series, and of any number.
_FEWEST_FOR_ONE, _FEWEST = 32, 12
_TIMED_SERIES = 8


class Chronos(Forecaster[ChronosSettings], Stored):
    schema = ChronosSettings

    #: A step's forecast depends on the horizon, so the network is always asked for the fit's.
    horizon = 0
    #: Those that it reads. None is all.
    covariates: list[str] | None = None

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        (self.settings, folder), self.horizon = located(self.settings), horizon
        most = self.settings.most_covariates if reads_covariates(folder) else 0
        self.covariates = _most_related(self._read(history), most)

    def use(self, other: ChronosSettings) -> ChronosSettings:
        """Take the weights that `other` names, and give the settings that result."""
        self.settings = self.settings.with_weights_of(located(other)[0])
        return self.settings

    def affordable_origins(self, history: Panel, horizon: int) -> int:
        fewest = max(ceil(_FEWEST_FOR_ONE / sqrt(len(history.ids))), _FEWEST)
        return max(_BUDGET // self._values_read(history, horizon), fewest)

    def prepare(self, history: Panel, horizon: int, origins: int) -> None:
        """Say if the horizon is longer than the network's, and how long a slow backtest takes."""
        folder = located(self.settings)[1]
        if (passes := count_passes(folder, horizon)) > 1:
            inform(
                "WARNING: the pretrained model was trained to forecast "
                f"{steps_in_one_pass(folder):,} steps, and the horizon is {horizon:,}. It goes on "
                f"from its own forecasts, which may be less accurate and takes about {passes} "
                "times as long. A shorter horizon or a coarser --freq avoids that."
            )
        values = self._values_read(history, horizon)
        if origins * values < 2 * _BUDGET:
            return
        count = len(history.ids)
        trial, sample = Chronos(self.settings), np.arange(count) % ceil(count / _TIMED_SERIES) == 0
        trial.fit(few := history.only(sample), horizon)
        trial.predict(few.history(2), few.future(2, 1))  # This loads the network.
        start = time.perf_counter()
        trial.predict(few, few.future(len(few.times), horizon))
        pace = (time.perf_counter() - start) / self._values_read(few, horizon)
        inform(
            f"The pretrained model forecasts {count:,} series from {origins} past times. That "
            f"takes about {in_words(pace * values * origins)} on this machine."
        )

    def predict(self, history: Panel, future: Future) -> Forecast:
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        folder = located(self.settings)[1]
        from previsio.models.pretrained.network import quantiles  # `located` has checked for it.

        recent = [(self._read(history), future) for history, future in cases]
        steps = max(self.horizon, *(len(future.times) for _, future in recent))
        given = [self._windows(history, future, steps) for history, future in recent]
        percents, found = quantiles(folder, [w for own in given for w in own.values()], steps)
        forecasts, start = [], 0
        for (history, future), own in zip(recent, given, strict=True):
            standard = np.zeros((len(percents), steps, len(history.ids)))
            standard[..., list(own)] = found[..., start : start + len(own)]
            mean, deviation = _mean_and_deviation(history.y)
            values = mean + deviation * standard[:, : len(future.times)]
            forecasts.append(_summarised(percents, values, history))
            start += len(own)
        return forecasts

    def save(self, folder: Path) -> None:
        with atomic(folder) as draft:
            write_json(self.described(), draft / _DESCRIPTION, _FORMAT)

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(folder / _DESCRIPTION, _FORMAT)
        with reading(folder / _DESCRIPTION):
            return cls.from_description(stored)

    def described(self) -> dict[str, Any]:
        """With the name and the revision of the weights, and not the weights."""
        settings = self.settings.model_dump()
        return {"settings": settings, "horizon": self.horizon, "covariates": self.covariates}

    @classmethod
    def from_description(cls, stored: dict[str, Any]) -> Self:
        model = cls(ChronosSettings.model_validate(stored["settings"]))
        model.horizon, model.covariates = stored["horizon"], stored["covariates"]
        return model

    def _read(self, history: Panel) -> Panel:
        """The latest times. A series with no value in those has its last one at their start."""
        end = len(history.times)
        recent = history.history(end, max(end - self.settings.context, 0))
        if not (is_silent := np.isnan(recent.y).all(axis=0)).any():
            return recent
        y = recent.y.copy()
        y[0, is_silent] = windows.carried_forward(history.y[:, is_silent])[-1]
        return replace(recent, y=y)

    def _values_read(self, history: Panel, horizon: int) -> int:
        """Count the values that the network reads for a forecast from one origin."""
        covariates = min(len(history.known) + len(history.past), self.settings.most_covariates)
        values = np.count_nonzero(~np.isnan(history.y[-self.settings.context :]))
        passes = count_passes(located(self.settings)[1], horizon)
        return int(values + horizon * len(history.ids)) * (1 + covariates) * passes

    def _windows(self, history: Panel, future: Future, steps: int) -> dict[int, "Window"]:
        """By the number of each series that varies. The network keeps seven digits of a value."""
        from previsio.models.pretrained.network import Window

        given = {**history.past, **history.known}
        names = [name for name in given if self.covariates is None or name in self.covariates]
        past = {name: np.broadcast_to(given[name], history.y.shape) for name in names}
        ahead = {
            name: np.broadcast_to(
                windows.padded(future.known[name], steps), (steps, len(history.ids))
            )
            for name in names
            if name in history.known
        }
        mean, deviation = _mean_and_deviation(history.y)
        standard, firsts = windows.divided(history.y - mean, deviation), _firsts(history.y)
        return {
            series: Window(
                standard[firsts[series] :, series],
                {name: own[firsts[series] :, series].copy() for name, own in past.items()},
                {name: own[:, series].copy() for name, own in ahead.items()},
            )
            for series in np.flatnonzero(deviation > 0).tolist()
        }


def _firsts(y: Floats) -> list[int]:
    return list(np.argmax(~np.isnan(y), axis=0).tolist())


def _mean_and_deviation(y: Floats) -> tuple[Floats, Floats]:
    """Around the last value, so that a constant series has exactly its value and no deviation."""
    last = windows.carried_forward(y)[-1]
    mean = last + windows.mean(y - last)
    return mean, np.sqrt(windows.mean((y - mean) ** 2))


def _summarised(percents: Floats, quantiles: Floats, history: Panel) -> Forecast:
    """The median, or the mean of a sparse series, whose forecasts must add up."""
    y = history.y
    kept = with_sign_kept(at_percents(quantiles, percents, PERCENTS), y)
    values = kept[PERCENTS.index(50)]
    if (sparse := is_sparse(y, history.frequency)).any():
        evenly = at_percents(quantiles, percents, np.arange(1, 100, 2).tolist())
        values = np.where(sparse, with_sign_kept(evenly, y).mean(axis=0), values)
    return Forecast(values, offsets=dict(zip(map(str, PERCENTS), kept - values, strict=True)))


def _most_related(history: Panel, most: int) -> list[str]:
    """The covariates whose changes over a season go most with those of the series."""
    lag = history.frequency.season if len(history.times) > 2 * history.frequency.season else 1
    changes = history.y - windows.lagged(history.y, lag)

    def relation(values: Floats) -> float:
        own = values - windows.lagged(values, lag)
        sizes = np.sqrt(np.nansum(own**2, axis=0) * np.nansum(changes**2, axis=0))
        return float(np.nansum(np.abs(windows.divided(np.nansum(own * changes, axis=0), sizes))))

    given = {**history.past, **history.known}
    return sorted(given, key=lambda name: -relation(given[name]))[:most]
