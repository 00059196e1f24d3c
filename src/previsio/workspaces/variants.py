"""The other ways to run a study at the published sizes, as conf/variants.yaml lists them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml
from pydantic import Field

from previsio.pipeline.parameters import Block
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings, at_budget, merged, parse

FILE = "conf/variants.yaml"


class _Keys(Settings):
    label: str = Field(min_length=1)
    changes: dict[str, Any]


@dataclass(frozen=True)
class Variant:
    name: str
    #: Follows a model's name in the report.
    label: str
    #: To params.yaml.
    changes: Mapping[str, Any]


def read_variant(home: Path, block: Block, name: str) -> Variant:
    """One of the study's, once its changes are known to suit the study's `block`."""
    study, place = block.place, f"{block.place}.{name}"
    if name not in (listed := _listed(home, study)):
        choices = f"Choose from: {', '.join(listed)}." if listed else "Add it there."
        raise PrevisioError(f"{FILE} has no variant {name} of {study}. {choices}")
    try:
        keys = parse(_Keys, listed[name], place)
        changes = at_budget(keys.changes, "paper", place)
        changed = replace(block, values=merged(at_budget(block.values, "paper", study), changes))
        changed.check()
    except PrevisioError as error:
        reason = str(error).removeprefix("params.yaml: ")
        if not reason.startswith(place):
            reason = f"{place}.changes{reason.removeprefix(study)}"
        raise PrevisioError(f"{FILE}: {reason}") from error
    usual = {entry.place for entry in block.read("paper")[1]}
    for entry in changed.read("paper")[1]:
        if entry.place not in usual:
            raise PrevisioError(
                f"{FILE}: {place} changes {entry.place}, which params.yaml lacks. "
                "Remove it from the variant, or correct its name."
            )
    return Variant(name, keys.label, {study: changes})


def _listed(home: Path, study: str) -> dict[str, Any]:
    try:
        content = yaml.safe_load((home / FILE).read_text(encoding="utf-8"))
        return {str(name): keys for name, keys in (content.get(study) or {}).items()}
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise PrevisioError(f"{FILE} is not valid YAML: {error}") from error
    except AttributeError as error:
        raise PrevisioError(f"{FILE} must hold studies, and variants under each.") from error
