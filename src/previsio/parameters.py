"""params.yaml as a whole: the shared keys, and one block for each study."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from previsio.errors import PrevisioError
from previsio.services.settings import Services
from previsio.settings import NAME, General, at_budget, parse, unknown_key
from previsio.study import StudySettings


@dataclass(frozen=True)
class Parameters:
    general: General
    #: None in a workspace without the published studies.
    services: Services | None
    #: The published studies, then the user's own, at the chosen budget.
    studies: dict[str, StudySettings]


def read_parameters(
    params: Mapping[str, Any], schemas: Mapping[str, type[StudySettings]], own: type[StudySettings]
) -> Parameters:
    """Check every key. `own` is the schema of each entry under that key."""
    refuse_unknown_keys(params, list(schemas))
    general = parse(General, {key: params[key] for key in General.model_fields if key in params})
    blocks = {name: (schema, params.get(name), name) for name, schema in schemas.items()}
    if not isinstance(entries := params.get("own") or {}, Mapping):
        raise PrevisioError("params.yaml: own: write it as {name: {file: ..., horizon: ...}}.")
    for name, entry in entries.items():
        if name in schemas or not re.fullmatch(NAME, str(name)):
            raise PrevisioError(
                f"params.yaml: own.{name}: a name starts with a letter, holds only letters, digits "
                "and _, and is not a published study's. Rename it."
            )
        blocks[name] = (own, entry, f"own.{name}")

    def at(budget: str) -> dict[str, StudySettings]:
        return {
            name: parse(schema, at_budget(block, budget, place), place)
            for name, (schema, block, place) in blocks.items()
        }

    studies = at(general.budget)
    # A slip in the other budget's values should not wait for the day somebody switches.
    at("paper" if general.budget == "quick" else "quick")
    services = parse(Services, params.get("services"), "services") if schemas else None
    return Parameters(general, services, studies)


def refuse_unknown_keys(params: Mapping[Any, Any], studies: list[str]) -> None:
    known = [*General.model_fields, "services", "own", *studies]
    for key in params:
        if key not in known:
            raise PrevisioError(f"params.yaml: {key}: {unknown_key(str(key), known).message()}")
