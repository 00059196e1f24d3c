"""A fitted `auto` on disk: JSON, and XGBoost's own format."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xgboost

from previsio.ensemble.mixture import Mixture
from previsio.ensemble.parts import Parts
from previsio.ensemble.settings import AutoSettings
from previsio.models.effects.effects import Effects
from previsio.models.global_trees.blend import Blend
from previsio.models.global_trees.counts import Counts
from previsio.models.global_trees.feature_spec import FeatureSpec
from previsio.models.global_trees.global_model import GlobalModel
from previsio.models.statistical.linear import Linear
from previsio.runtime.files import atomic, read_json, reading, write_bytes, write_json

_DESCRIPTION, _COUNTS, _FORMAT = "auto.json", "counts.ubj", 3


def write_auto(settings: AutoSettings, seed: int, parts: Parts, folder: Path) -> None:
    blends, counts = parts.global_model.blends, parts.counts
    description = {
        "settings": settings.model_dump(),
        "seed": seed,
        "spec": asdict(parts.global_model.spec),
        "blends": [_describe(blend) for blend in blends],
        "effects": _as_lists(asdict(parts.effects)),
        "mixture": asdict(parts.mixture),
        "counts": {
            "skipped_spans": counts.skipped_spans,
            "known": counts.known,
            "booster": counts.booster is not None,
        },
    }
    with atomic(folder) as draft:
        write_json(description, draft / _DESCRIPTION, _FORMAT)
        for blend in blends:
            for name, booster in blend.boosters.items():
                write_bytes(booster.save_raw(), _booster_path(draft, blend.steps, name))
        if counts.booster:
            write_bytes(counts.booster.save_raw(), draft / _COUNTS)


def read_auto(folder: Path) -> tuple[AutoSettings, int, Parts]:
    stored = read_json(folder / _DESCRIPTION, _FORMAT)
    with reading(folder / _DESCRIPTION):
        return rebuilt_auto(stored, folder)


def rebuilt_auto(stored: dict[str, Any], folder: Path) -> tuple[AutoSettings, int, Parts]:
    """From its description in today's format, and the boosters in `folder`."""
    settings = AutoSettings.model_validate(stored["settings"])
    blends = [_rebuild(blend, folder) for blend in stored["blends"]]
    model = GlobalModel(FeatureSpec(**stored["spec"]), blends)
    counts = stored["counts"]
    booster = _read_booster(folder / _COUNTS) if counts["booster"] else None
    parts = Parts(
        model,
        _effects(**stored["effects"]),
        Mixture(**stored["mixture"]),
        Counts(counts["skipped_spans"], tuple(counts["known"]), booster),
    )
    return settings, stored["seed"], parts


def _as_lists(content: Any) -> Any:
    if isinstance(content, dict):
        return {name: _as_lists(value) for name, value in content.items()}
    return content.tolist() if isinstance(content, np.ndarray) else content


def _effects(ids: list[str], multiplies: list[bool], **tables: dict[str, Any]) -> Effects:
    arrays = {
        kind: {name: np.array(v) for name, v in table.items()} for kind, table in tables.items()
    }
    return Effects(ids, np.array(multiplies, bool), **arrays)


def _read_booster(path: Path) -> xgboost.Booster:
    with reading(path):
        return xgboost.Booster(model_file=path)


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
    steps = range(*stored["steps"])
    boosters = {
        name: _read_booster(_booster_path(folder, steps, name)) for name in stored["boosters"]
    }
    arrays = {name: np.array(values) for name, values in stored["linear"].items()}
    return Blend(
        steps, stored["weights"], stored["start"], Linear(**arrays) if arrays else None, boosters
    )


def _booster_path(folder: Path, steps: range, name: str) -> Path:
    return folder / f"{name}_from_step_{steps.start + 1}.ubj"
