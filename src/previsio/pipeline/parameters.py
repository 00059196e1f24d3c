"""params.yaml as a whole: the shared keys, and one block for each study.

A block is read only when a stage asks for it, so that a stage runs no other study's code.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any, get_args

from pydantic import ValidationError

from previsio.pipeline.entries import Entry, entries_of
from previsio.pipeline.study import StudySettings
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import is_address
from previsio.runtime.settings import NAME, Budget, General, at_budget, parse, unknown_key


@dataclass(frozen=True)
class Block:
    """A study's part of params.yaml."""

    #: The dotted name of its class of settings.
    schema: str
    place: str
    values: Any
    seed: int

    def read(self, budget: str) -> tuple[Any, list[Entry]]:
        """The study's checked settings, and its models' entries."""
        values = at_budget(self.values, budget, self.place)
        settings: StudySettings = _parse_study(resolve_name(self.schema), values, self.place)
        entries = [
            entry
            for group in settings.groups()
            for entry in entries_of(group, values.get(group.common, {}), self.place, self.seed)
        ]
        for (_, name), count in Counter((entry.table, entry.name) for entry in entries).items():
            if count > 1:
                raise PrevisioError(
                    f"params.yaml: {self.place}: {name} is in {count} families. Give each model "
                    "its own name."
                )
        return settings, entries

    def check(self, wanted: Callable[[Entry], bool] = lambda _: True) -> None:
        """Check the keys of these entries, and each value that their sweeps may try.

        A slip in the other budget's values should not wait for the day somebody switches.
        """
        for budget in get_args(Budget):
            settings, entries = self.read(budget)
            for entry in filter(wanted, entries):
                if common := entry.group.common:
                    parse(entry.schema, getattr(settings, common), f"{self.place}.{common}")
                points = entry.sweep.extremes() if entry.sweep else ()
                swept = replace(entry, place=f"{entry.place}.sweep")
                for variant in [entry, *map(swept.at, points)]:
                    variant.check()
                    settings.check_entry(variant)


@dataclass(frozen=True)
class Parameters:
    general: General
    #: The published studies in params.yaml's order, then the user's own.
    blocks: dict[str, Block]
    published: list[str]
    #: The address of a Dask scheduler. It decides no result, so no stage lists it.
    scheduler: str | None


def read_parameters(params: Mapping[str, Any], schemas: Mapping[str, str], own: str) -> Parameters:
    """`schemas` names each published study's class of settings, and `own` that of a user's."""
    refuse_unknown_keys(params, list(schemas))
    general = parse(General, {key: params[key] for key in General.model_fields if key in params})
    published = [name for name in params if name in schemas]
    blocks = {name: Block(schemas[name], name, params[name], general.seed) for name in published}

    if not isinstance(studies := params.get("own") or {}, Mapping):
        raise PrevisioError("params.yaml: own: write it as {name: {file: ..., horizon: ...}}.")
    for name, values in studies.items():
        if name in published or not re.fullmatch(NAME, str(name)):
            raise PrevisioError(
                f"params.yaml: own.{name}: a name starts with a letter, holds only letters, digits "
                "and _, and is not a published study's. Rename it."
            )
        blocks[name] = Block(own, f"own.{name}", values, general.seed)
    return Parameters(general, blocks, published, _checked_scheduler(params.get("scheduler")))


def _parse_study(schema: type[StudySettings], values: Any, place: str) -> Any:
    """Check a study's block, and explain a word that YAML has read as a truth value or a number."""
    try:
        return parse(schema, values, place)
    except PrevisioError as error:
        problems = error.__cause__.errors() if isinstance(error.__cause__, ValidationError) else []
        if not problems or problems[0]["type"] != "string_type":
            raise
        if isinstance(problems[0]["input"], bool):
            hint = 'YAML reads no, yes, on and off as false or true. Quote the word, as in "NO".'
        elif isinstance(problems[0]["input"], int | float):
            hint = "Quote it, or YAML reads it as a number."
        else:
            raise
        raise PrevisioError(f"{error} {hint}") from error


def _checked_scheduler(address: Any) -> str | None:
    if address is None or is_address(address):
        return address
    raise PrevisioError(
        f"params.yaml: scheduler: {address!r} is not an address. Write one such as "
        "tcp://127.0.0.1:8786, or null to work on this machine."
    )


def refuse_unknown_keys(params: Mapping[Any, Any], studies: list[str]) -> None:
    known = [*General.model_fields, "scheduler", "services", "own", *studies]
    for key in params:
        if key not in known:
            raise PrevisioError(f"params.yaml: {key}: {unknown_key(str(key), known).message()}")
