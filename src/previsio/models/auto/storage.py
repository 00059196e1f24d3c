"""A fitted `auto` on disk: JSON, and XGBoost's own format."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xgboost

from previsio.models.auto.blend import Blend
from previsio.models.auto.feature_spec import FeatureSpec
from previsio.models.auto.settings import AutoSettings
from previsio.models.statistical.linear import Linear
from previsio.runtime.files import atomic, read_json, reading, write_bytes, write_json

_DESCRIPTION, _FORMAT = "auto.json", 1
#: What the stored format calls the feature spec.
_SPEC = "recipe"


@dataclass(frozen=True)
class Parts:
    """All that a fitted `auto` consists of."""

    settings: AutoSettings
    seed: int
    spec: FeatureSpec
    blends: list[Blend]


def write_parts(parts: Parts, folder: Path) -> None:
    description = {
        "settings": parts.settings.model_dump(),
        "seed": parts.seed,
        _SPEC: asdict(parts.spec),
        "blends": [_describe(blend) for blend in parts.blends],
    }
    with atomic(folder) as draft:
        write_json(description, draft / _DESCRIPTION, _FORMAT)
        for blend in parts.blends:
            for name, booster in blend.boosters.items():
                write_bytes(booster.save_raw(), _booster_path(draft, blend.steps, name))


def read_parts(folder: Path) -> Parts:
    stored = read_json(folder / _DESCRIPTION, _FORMAT)
    return Parts(
        AutoSettings.model_validate(stored["settings"]),
        stored["seed"],
        FeatureSpec(**stored[_SPEC]),
        [_rebuild(blend, folder) for blend in stored["blends"]],
    )


def _describe(blend: Blend) -> dict[str, Any]:
    linear = asdict(blend.linear) if blend.linear else {}
    return {
        "steps": [blend.steps.start, blend.steps.stop],
        "weights": blend.weights,
        "start": blend.start,
        "linear": {name: values.tolist() for name, values in linear.items()},
        "boosters": list(blend.boosters),
    }


def _rebuild(stored: dict[str, Any], folder: Path) -> Blend:
    steps, boosters = range(*stored["steps"]), {}
    for name in stored["boosters"]:
        with reading(_booster_path(folder, steps, name)) as path:
            boosters[name] = xgboost.Booster(model_file=path)
    arrays = {name: np.array(values) for name, values in stored["linear"].items()}
    return Blend(
        steps, stored["weights"], stored["start"], Linear(**arrays) if arrays else None, boosters
    )


def _booster_path(folder: Path, steps: range, name: str) -> Path:
    return folder / f"{name}_from_step_{steps.start + 1}.ubj"
