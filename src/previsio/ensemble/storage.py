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
from previsio.models.global_trees.global_model import GlobalModel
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
_TREES_FILE = "trees.ubj"
_ADJUSTED_TREES_FILE = "adjusted_trees.ubj"
FORMAT = 4


@dataclass(frozen=True)
class FittedParts:
    """The fitted models of `auto`'s members. The other members learn nothing."""

    #: The most steps that they can forecast.
    horizon: int
    #: The last time of the fit, by the local clock in ISO format.
    fitted_until: str
    additive: Additive
    #: None if the history was too short, or had only intermittent series.
    trees: GlobalModel | None
    adjusted_trees: GlobalModel | None
    counts: CountModel
    #: Whether a known covariate, such as a population, drives growth.
    is_driven: bool
    #: A `Chronos`. Its class is loaded by name, so that only a stage that uses it depends on it.
    pretrained: Any = None


def write_auto(settings: AutoSettings, seed: int, parts: FittedParts, folder: Path) -> None:
    """Write a fitted `auto` to `folder`, whole or not at all: `auto.json`, arrays and boosters."""
    with replace_atomically(folder) as draft:
        description = {
            "settings": settings.model_dump(),
            "seed": seed,
            "horizon": parts.horizon,
            "fitted_until": parts.fitted_until,
            "additive": parts.additive.write_arrays(draft),
            "trees": _write_global_model(parts.trees, draft / _TREES_FILE),
            "adjusted_trees": _write_global_model(
                parts.adjusted_trees, draft / _ADJUSTED_TREES_FILE
            ),
            "counts": _write_counts(parts.counts, draft / _COUNTS_FILE),
            "is_driven": parts.is_driven,
            "pretrained": parts.pretrained and parts.pretrained.described(),
        }
        write_json(description, draft / DESCRIPTION, FORMAT)


def read_auto(folder: Path) -> tuple[AutoSettings, int, FittedParts]:
    """Read the settings, the seed and the fitted parts that `write_auto` left in `folder`."""
    stored = read_json(folder / DESCRIPTION, FORMAT)
    with explain_read_errors(folder / DESCRIPTION):
        pretrained = stored["pretrained"]
        parts = FittedParts(
            horizon=stored["horizon"],
            fitted_until=stored["fitted_until"],
            additive=Additive.from_stored(stored["additive"], folder),
            trees=_read_global_model(stored["trees"], folder / _TREES_FILE),
            adjusted_trees=_read_global_model(
                stored["adjusted_trees"], folder / _ADJUSTED_TREES_FILE
            ),
            counts=_read_counts(stored["counts"], folder / _COUNTS_FILE),
            is_driven=stored["is_driven"],
            pretrained=pretrained and FAMILIES[CHRONOS].model_class.from_description(pretrained),
        )
        return AutoSettings.model_validate(stored["settings"]), stored["seed"], parts


def _write_global_model(model: GlobalModel | None, path: Path) -> dict[str, Any] | None:
    """Write the model's booster to `path`, and return the rest of it as JSON data."""
    if not model:
        return None
    write_bytes(model.booster.save_raw(), path)
    return {
        "spec": asdict(model.spec),
        "start": model.start,
        "linear": model.linear and convert_arrays_to_lists(asdict(model.linear)),
        "times": model.times,
    }


def _read_global_model(stored: dict[str, Any] | None, path: Path) -> GlobalModel | None:
    """Rebuild a global model from its entry in `auto.json`, and its booster at `path`."""
    if not stored:
        return None
    return GlobalModel(
        spec=FeatureSpec(**stored["spec"]),
        start=stored["start"],
        linear=stored["linear"] and HuberRidge.from_lists(stored["linear"]),
        booster=_read_booster(path),
        times=stored["times"],
    )


def _write_counts(counts: CountModel, path: Path) -> dict[str, Any]:
    """Write any booster of the count model to `path`, and return the rest of it as JSON data."""
    if counts.booster:
        write_bytes(counts.booster.save_raw(), path)
    return {
        "skipped_spans": counts.skipped_spans,
        "known": counts.known,
        "booster": counts.booster is not None,
    }


def _read_counts(stored: dict[str, Any], path: Path) -> CountModel:
    """Rebuild the count model from its entry in `auto.json`, and any booster at `path`."""
    booster = _read_booster(path) if stored["booster"] else None
    return CountModel(stored["skipped_spans"], tuple(stored["known"]), booster)


def _read_booster(path: Path) -> xgboost.Booster:
    with explain_read_errors(path):
        return xgboost.Booster(model_file=path)
