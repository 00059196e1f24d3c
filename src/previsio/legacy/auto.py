"""`auto` as releases 0.1 and 0.2 stored it, in the formats 1 and 2 of `auto.json`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from previsio.ensemble.auto import Auto, is_short, with_fallbacks, with_sign_kept
from previsio.ensemble.mixture import Mixture
from previsio.ensemble.storage import rebuilt_auto
from previsio.models.baselines import Baseline, baselines_for
from previsio.models.global_trees.feature_spec import FeatureSpec
from previsio.runtime.arrays import Flags
from previsio.runtime.files import read_json, reading, stored_format, write_json
from previsio.series.forecast import Forecast
from previsio.series.panel import Future, Panel

_DESCRIPTION, _LAST_FORMAT = "auto.json", 2
#: Format 1 has only the global model.
_NO_OTHER_PARTS = {
    "effects": {"ids": [], "multiplies": []},
    "mixture": asdict(Mixture()),
    "counts": {"skipped_spans": 0, "known": [], "booster": False},
    "stand_ins": {},
}


class ReleasedAuto(Auto):
    """It gives the point forecasts that it gave, so its stand-ins stay those of its fit."""

    takes_stand_ins = False

    #: By series, the baseline that forecasts it.
    stand_ins: dict[str, str]
    _stored: dict[str, Any]
    _is_global_only: bool

    @property
    def recipe(self) -> FeatureSpec:
        """What release 0.1 called `spec`."""
        return self.spec

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(folder / _DESCRIPTION, _LAST_FORMAT, oldest=1)
        with reading(folder / _DESCRIPTION):
            spec = dict(stored["recipe"])
            is_global_only = spec.pop("edition", 1) == 1
            spec["covariate_paths"] = spec["cycle"] > 1 and not is_global_only
            upgraded = stored | {"spec": spec} | (_NO_OTHER_PARTS if is_global_only else {})
            settings, seed, parts = rebuilt_auto(upgraded, folder)
            model = cls(settings, seed)
            model.parts, model.stand_ins = parts, upgraded["stand_ins"]
        model._stored, model._is_global_only = stored, is_global_only
        return model

    def save(self, folder: Path) -> None:
        super().save(folder)
        write_json(self._stored, folder / _DESCRIPTION, _LAST_FORMAT)

    def _adjusted(self, history: Panel) -> tuple[Panel, Flags]:
        if self._is_global_only:
            return history, np.zeros(len(history.ids), bool)
        return super()._adjusted(history)

    def _predict_block(self, history: Panel, future: Future) -> Forecast:
        if self._is_global_only:
            values = self.parts.global_model.predict(history, future)
            forecast = with_fallbacks(values, is_short(history), history, future)
            return replace(forecast, values=with_sign_kept(forecast.values, history))
        forecast = super()._predict_block(history, future)
        used = {name: self.stand_ins[name] for name in history.ids if name in self.stand_ins}
        values = forecast.values
        for method in set(used.values()):
            plain = Baseline(baselines_for(history.frequency)[method]).predict(history, future)
            values = np.where([used.get(n) == method for n in history.ids], plain.values, values)
        return Forecast(values, forecast.fallbacks | used)


class AutoOfAnyRelease(Auto):
    """What release 0.2 called `Auto`."""

    @classmethod
    def load(cls, folder: Path) -> Any:
        is_released = stored_format(folder / _DESCRIPTION) in (1, _LAST_FORMAT)
        return (ReleasedAuto if is_released else Auto).load(folder)
