"""What releases 0.1 and 0.2 kept of a fitted model: by `--save`, or as a study's `auto` alone.

Neither holds the data, so it has to be given again.

`auto` as releases 0.1 and 0.2 stored it, in the formats 1 and 2 of `auto.json`.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from previsio.ensemble.auto import Auto, is_short, ordinary, with_fallbacks
from previsio.ensemble.members import local_members
from previsio.ensemble.settings import AutoSettings
from previsio.ensemble.storage import DESCRIPTION, read_band, read_counts, write_boosters
from previsio.models.baselines import Baseline, baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.model import Stored
from previsio.models.effects.calendar import Applied, Part, covariate_of
from previsio.models.effects.effects import read_calendar
from previsio.models.global_trees.features import LEVEL, FeatureSpec
from previsio.models.global_trees.global_model import GlobalModel
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.files import (
    atomic,
    read_json,
    read_parquet,
    reading,
    stored_format,
    write_json,
)
from previsio.series import windows
from previsio.series.blocks import joined, joined_by_name
from previsio.series.forecast import Forecast
from previsio.series.kinds import (
    ceilings,
    has_scattered_zeros,
    has_stopped,
    since_launch,
    with_sign_kept,
)
from previsio.series.panel import Future, Panel

_LAST_FORMAT = 2
#: Format 1 has only the global model.
_NO_OTHER_PARTS: dict[str, Any] = {
    "effects": {"ids": [], "multiplies": [], "slopes": {}},
    "mixture": {"own": {}, "shared": [1.0, 0.0, 0.0]},
    "counts": {"skipped_spans": 0, "known": [], "booster": False},
    "stand_ins": {},
}
#: Local members with less weight than this were left out.
_NEGLIGIBLE = 0.03


class ReleasedAuto(Forecaster[AutoSettings], Stored):
    """It gives the point forecasts that it gave. Fitting it makes it today's `auto`."""

    schema = AutoSettings

    def __init__(self, stored: dict[str, Any], folder: Path) -> None:
        super().__init__(AutoSettings.model_validate(stored["settings"]), stored["seed"])
        spec, self._stored = dict(stored["recipe"]), stored
        self._is_global_only = spec.pop("edition", 1) == 1
        spec["covariate_paths"] = spec["cycle"] > 1 and not self._is_global_only
        stored = stored | (_NO_OTHER_PARTS if self._is_global_only else {})
        bands = [read_band(band, folder) for band in stored["blends"]]
        self.global_model = GlobalModel(FeatureSpec(**spec), bands)
        self._counts, self._mixture = read_counts(stored["counts"], folder), stored["mixture"]
        self._effects, self._calendar = stored["effects"], read_calendar(stored["effects"])
        #: By series, the baseline that forecasts it.
        self.stand_ins: dict[str, str] = stored["stand_ins"]

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(folder / DESCRIPTION, _LAST_FORMAT, oldest=1)
        with reading(folder / DESCRIPTION):
            return cls(stored, folder)

    def save(self, folder: Path) -> None:
        with atomic(folder) as draft:
            write_json(self._stored, draft / DESCRIPTION, _LAST_FORMAT)
            write_boosters(self.global_model, self._counts, draft)

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        # A program may hold on to the object that it loaded, so that object itself changes.
        self.__class__ = Auto  # type: ignore[assignment]
        self.fit(history, horizon, step)

    @property
    def spec(self) -> FeatureSpec:
        """With every covariate that any of its parts reads."""
        spec, slopes = self.global_model.spec, map(covariate_of, self._effects["slopes"])
        known = [*spec.known, *self._calendar.covariates, *slopes, *self._counts.known]
        return replace(spec, known=list(dict.fromkeys(known)))

    @property
    def recipe(self) -> FeatureSpec:
        """What release 0.1 called `spec`."""
        return self.spec

    def predict(self, history: Panel, future: Future) -> Forecast:
        parts = [self._predict(*case) for case in _blocks(history, future)]
        values = joined([part.values for part in parts], history.blocks)
        return Forecast(values, {n: used for part in parts for n, used in part.fallbacks.items()})

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        parts = [self._explain(*case) for case in _blocks(history, future)]
        return joined_by_name(parts, history.blocks)

    def _predict(self, history: Panel, future: Future) -> Forecast:
        adjusted, sparse = self._adjusted(history)
        values = np.full((len(future.times), len(sparse)), np.nan)
        if sparse.any():
            values[:, sparse] = self._counts.predict(adjusted.only(sparse), future.only(sparse))
        if not sparse.all():
            values[:, ~sparse] = self._mixed(adjusted.only(~sparse), future.only(~sparse))
        forecast = with_fallbacks(values, is_short(adjusted) & ~sparse, adjusted, future)
        values = forecast.values
        if not self._is_global_only:
            values = self._applied(_ahead(history, future)).restored(values)
            values = np.minimum(values, ceilings(history.y)[-1])
            values[:, has_stopped(adjusted.y, history.frequency.season) & ~sparse] = 0
            values[:, np.isnan(adjusted.y).all(axis=0) & ~np.isnan(history.y).all(axis=0)] = 0
        values = with_sign_kept(values, history.y)
        used = {name: self.stand_ins[name] for name in history.ids if name in self.stand_ins}
        for method in set(used.values()):
            plain = Baseline(baselines_for(history.frequency)[method]).predict(history, future)
            values = np.where([used.get(n) == method for n in history.ids], plain.values, values)
        return Forecast(values, forecast.fallbacks | used)

    def _explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        forecast, ahead = self._predict(history, future), _ahead(history, future)
        effects, (adjusted, sparse) = self._applied(ahead), self._adjusted(history)
        drivers = effects.by_driver(self._parts(ahead), forecast.values)
        if not sparse.all():
            dense = adjusted.only(~sparse)
            for name, move in self.global_model.moves(dense, future.only(~sparse)).items():
                own = drivers.setdefault(name, np.zeros(forecast.values.shape))
                own[:, ~sparse] += self._weights(dense.ids)[0] * move
        unexplained = np.isin(history.ids, list(forecast.fallbacks)) | effects.closed
        drivers = {name: np.where(unexplained, 0, move) for name, move in drivers.items()}
        return {LEVEL: forecast.values - sum(drivers.values(), 0.0), **drivers}

    def _adjusted(self, history: Panel) -> tuple[Panel, Flags]:
        if self._is_global_only:
            return history, np.zeros(len(history.ids), bool)
        adjusted = replace(history, y=self._applied(history).removed(since_launch(history.y)))
        return ordinary(adjusted)[0], has_scattered_zeros(adjusted.y, history.frequency)

    def _mixed(self, history: Panel, future: Future) -> Floats:
        values = self.global_model.predict(history, future)["trees"].copy()
        weights = self._weights(history.ids)
        needed = np.isnan(values).any(axis=0) | (weights[0] < 1 - _NEGLIGIBLE)
        if needed.any() and not self._is_global_only:
            local = local_members(history.only(needed), future.only(needed))
            members = np.stack([values[:, needed], *local.values()])
            shares = np.where(np.isnan(members), 0, weights[:, None, needed] + 1e-12)
            values[:, needed] = windows.divided(
                np.nansum(shares * members, axis=0), shares.sum(axis=0)
            )
        return values

    def _weights(self, ids: list[str]) -> Floats:
        return np.array([self._mixture["own"].get(name, self._mixture["shared"]) for name in ids]).T

    def _applied(self, panel: Panel) -> Applied:
        return Applied.of(self._parts(panel), self._calendar.closed(panel))

    def _parts(self, panel: Panel) -> Iterator[Part]:
        def own(values: Iterable[float]) -> Any:
            return self._calendar.of_series(np.array(values), panel.ids)

        yield from self._calendar.parts(panel)
        for name, slopes in self._effects["slopes"].items():
            usual, least, most = map(own, self._effects["ranges"][name])
            values = panel.known[covariate_of(name)]
            values = np.log(np.maximum(values, 1e-300)) if name.startswith("log:") else values
            size = np.nan_to_num(np.clip(values, least, most) - usual) * own(slopes)
            yield Part(covariate_of(name), size, own(self._calendar.multiplies))


class AutoOfAnyRelease(Auto):
    """What release 0.2 called `Auto`."""

    @classmethod
    def load(cls, folder: Path) -> Any:
        is_released = stored_format(folder / DESCRIPTION) in (1, _LAST_FORMAT)
        return (ReleasedAuto if is_released else Auto).load(folder)


def _blocks(history: Panel, future: Future) -> Iterator[tuple[Panel, Future]]:
    return ((history.only(block), future.only(block)) for block in history.blocks)


def _ahead(history: Panel, future: Future) -> Panel:
    values = np.full((len(future.times), len(history.ids)), np.nan)
    return Panel(history.ids, future.times, history.frequency, values, future.known)


_SAVED, _FORECASTS = "previsio_model.json", "forecasts.parquet"


def read_released(folder: Path) -> tuple[dict[str, Any], ReleasedAuto, pd.DataFrame | None]:
    """Its description in today's format, the model, and any rows of its past forecasts."""
    is_alone = not (folder / _SAVED).exists()
    model = ReleasedAuto.load(folder if is_alone else folder / "auto")
    spec, bands = model.spec, model.global_model.bands
    description: dict[str, Any] = {
        "name": "auto",
        "family": "released_auto",
        "inputs": {"known": spec.known, "past": spec.past, "static": spec.static},
        "options": {"holidays": _holidays_place(spec.known)},
        "horizon": bands[-1].steps.stop if bands else 1,
    }
    if is_alone:
        return description, model, None
    stored, rows = read_json(folder / _SAVED, 1), read_parquet(folder / _FORECASTS)
    with reading(folder / _FORECASTS):
        rows = rows[["unique_id", "origin", "step", "forecast"]].assign(fallback="")
        zone = rows["origin"].dt.tz
    with reading(folder / _SAVED):
        until = pd.Timestamp(stored["fitted_until"])
        description |= {
            "freq": stored["freq"],
            "horizon": stored["horizon"],
            "fitted_until": (until.tz_localize("UTC") if zone else until).isoformat(),
            "options": description["options"] | {"weather": stored.get("weather")},
        }
    return description, model, rows


def _holidays_place(covariates: list[str]) -> str | None:
    """Only the names of the holidays' flags say which `--holidays` was given."""
    flags = (
        re.fullmatch(r"([A-Za-z]{2}\S*) (before_holiday|holiday( before)?=.*)", n)
        for n in covariates
    )
    return next((found[1] for found in flags if found), None)
