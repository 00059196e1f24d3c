"""params.yaml as a whole: the shared keys, and one block for each study."""

from collections.abc import Mapping
from typing import Any

from previsio.errors import PrevisioError
from previsio.settings import General, at_budget, parse, unknown_key
from previsio.study import StudySettings


def read_parameters(
    params: Mapping[str, Any], schemas: Mapping[str, type[StudySettings]]
) -> tuple[General, dict[str, StudySettings]]:
    """Check every key, and return the settings at the chosen budget."""
    refuse_unknown_keys(params, list(schemas))
    general = parse(General, {key: params[key] for key in params if key not in schemas})
    studies = {
        name: parse(schema, at_budget(params.get(name), general.budget, name), name)
        for name, schema in schemas.items()
    }
    # A slip in the other budget's values should not wait for the day somebody switches.
    other = "paper" if general.budget == "quick" else "quick"
    for name, schema in schemas.items():
        parse(schema, at_budget(params.get(name), other, name), name)
    return general, studies


def refuse_unknown_keys(params: Mapping[Any, Any], studies: list[str]) -> None:
    known = [*General.model_fields, *studies]
    for key in params:
        if key not in known:
            raise PrevisioError(f"params.yaml: {key}: {unknown_key(str(key), known).message()}")
