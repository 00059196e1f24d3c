"""The parts of a fitted `auto`, and their form on disk: JSON, NumPy's format and XGBoost's."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import xgboost

from previsio.ensemble.settings import AutoSettings
from previsio.models.additive import Additive
from previsio.models.core.registry import FAMILIES
from previsio.models.effects.effects import convert_arrays_to_lists
from previsio.models.global_trees.counts import CountModel
from previsio.models.global_trees.features import FeatureSpec
from previsio.models.global_trees.global_model import Band, GlobalModel
from previsio.models.pretrained.settings import CHRONOS
from previsio.models.statistical.linear import HuberRidge
from previsio.runtime.files import (
    explain_read_errors,
    read_json,
    replace_atomically,
    write_bytes,
    write_json,
)

DESCRIPTION = "auto.json"
_COUNTS_FILE = "counts.ubj"
_FORMAT = 3


@dataclass(frozen=True)
class FittedParts:
    """The fitted models that `auto` is made of."""

    additive: Additive
    global_model: GlobalModel
    counts: CountModel
    #: Whether a known covariate, such as a population, drives growth. Then only the global model
    #: forecasts the dense series.
    is_driven: bool
    #: A `Chronos`. Its class is loaded by name, so that only a stage that uses it depends on it.
    pretrained: Any = None


def write_auto(settings: AutoSettings, seed: int, parts: FittedParts, folder: Path) -> None:
    """Write a fitted `auto` to `folder`, whole or not at all: `auto.json`, arrays and boosters."""
    model = parts.global_model
    counts = parts.counts
    with replace_atomically(folder) as draft:
        description = {
            "settings": settings.model_dump(),
            "seed": seed,
            "spec": asdict(model.spec),
            "bands": [_describe_band(band) for band in model.bands],
            "additive": parts.additive.write_arrays(draft),
            "counts": {
                "skipped_spans": counts.skipped_spans,
                "known": counts.known,
                "booster": counts.booster is not None,
            },
            "is_driven": parts.is_driven,
            "pretrained": parts.pretrained and parts.pretrained.described(),
        }
        write_json(description, draft / DESCRIPTION, _FORMAT)
        _write_boosters(model, counts, draft)


def _write_boosters(model: GlobalModel, counts: CountModel, folder: Path) -> None:
    """Write the XGBoost boosters of the global model and of the count model, one file each."""
    for band in model.bands:
        for name, booster in band.boosters.items():
            write_bytes(booster.save_raw(), _booster_path(folder, band.steps, name))
    if counts.booster:
        write_bytes(counts.booster.save_raw(), folder / _COUNTS_FILE)


def read_auto(folder: Path) -> tuple[AutoSettings, int, FittedParts]:
    """Read the settings, the seed and the fitted parts that `write_auto` left in `folder`."""
    stored = read_json(folder / DESCRIPTION, _FORMAT)
    with explain_read_errors(folder / DESCRIPTION):
        bands = [_read_band(band, folder) for band in stored["bands"]]
        pretrained = stored.get("pretrained")
        parts = FittedParts(
            Additive.from_stored(stored["additive"], folder),
            GlobalModel(FeatureSpec(**stored["spec"]), bands),
            _read_counts(stored["counts"], folder),
            stored["is_driven"],
            pretrained and FAMILIES[CHRONOS].model_class.from_description(pretrained),
        )
        return AutoSettings.model_validate(stored["settings"]), stored["seed"], parts


def _read_counts(stored: dict[str, Any], folder: Path) -> CountModel:
    """Rebuild the count model from its entry in `auto.json`, and any booster in `folder`."""
    booster = _read_booster(folder / _COUNTS_FILE) if stored["booster"] else None
    return CountModel(stored["skipped_spans"], tuple(stored["known"]), booster)


def _read_band(stored: dict[str, Any], folder: Path) -> Band:
    """Rebuild one band of the global model from its entry in `auto.json` and its boosters."""
    steps = range(*stored["steps"])
    boosters = {
        name: _read_booster(_booster_path(folder, steps, name)) for name in stored["boosters"]
    }
    linear = HuberRidge.from_lists(stored["linear"]) if stored["linear"] else None
    return Band(steps, stored["start"], linear, boosters, stored["weights"])


def _describe_band(band: Band) -> dict[str, Any]:
    """Return a band's entry for `auto.json`: all of it but the boosters, which are only named."""
    return {
        "steps": [band.steps.start, band.steps.stop],
        "weights": band.weights,
        "start": band.start,
        "linear": band.linear and convert_arrays_to_lists(asdict(band.linear)),
        "boosters": list(band.boosters),
    }


def _read_booster(path: Path) -> xgboost.Booster:
    with explain_read_errors(path):
        return xgboost.Booster(model_file=path)


def _booster_path(folder: Path, steps: range, name: str) -> Path:
    """Return the file of the booster `name` in the band that forecasts `steps`."""
    return folder / f"{name}_from_step_{steps.start + 1}.ubj"
