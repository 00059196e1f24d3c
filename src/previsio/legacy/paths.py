"""The import paths of earlier releases, which their MLflow models and users' code still use."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_FORECASTER = "previsio.models.core.forecaster"
#: By old module, where each of its names is now.
_MOVED = {
    # Release 0.1
    "previsio.forecasting": {},
    "previsio.forecasting.auto": {},
    "previsio.forecasting.auto.storage": {
        "load_auto": "previsio.predictor.migrations:ReleasedAuto.load"
    },
    "previsio.forecasting.base": {n: f"{_FORECASTER}:{n}" for n in ("Forecast", "Forecaster")},
    "previsio.forecasting.frames": {
        name: f"previsio.series.frames:{name}" for name in ("to_future", "to_panel")
    },
    "previsio.forecasting.panel": {n: f"previsio.series.panel:{n}" for n in ("Future", "Panel")},
    "previsio.forecasting.settings": {
        "ForecasterSettings": "previsio.models.core.settings:ForecasterSettings"
    },
    # Release 0.2
    "previsio.models.auto": {},
    "previsio.models.auto.model": {"Auto": "previsio.predictor.migrations:AutoOfAnyRelease"},
    "previsio.models.auto.settings": {"AutoSettings": "previsio.ensemble.settings:AutoSettings"},
}


class _OldPaths:
    """A finder and a loader of modules. Their base classes are slow to import."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=not _MOVED[name]) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a plain one."""

    def exec_module(self, module: ModuleType) -> None:
        moved: dict[str, Any] = _MOVED[module.__name__]
        vars(module).update({name: resolve_name(place) for name, place in moved.items()})


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
