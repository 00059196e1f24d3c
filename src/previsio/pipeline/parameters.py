"""Read and check params.yaml as a whole: the shared keys, and one `Block` for each study.

A block is read only when a stage asks for it, so that a stage runs no other study's code.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any, get_args

from pydantic import ValidationError

from previsio.pipeline.entries import Entry, read_entries
from previsio.pipeline.study import StudySettings
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import is_scheduler_address
from previsio.runtime.settings import (
    NAME_PATTERN,
    Budget,
    General,
    make_unknown_key_error,
    parse_settings,
    resolve_budget,
)


@dataclass(frozen=True)
class Block:
    """A study's part of params.yaml, not yet checked."""

    #: The dotted name of its class of settings.
    schema: str
    #: Its dotted path in params.yaml, such as `annual` or `own.shop`.
    place: str
    values: Any
    seed: int

    def read(self, budget: str) -> tuple[Any, list[Entry]]:
        """Check this study's part of params.yaml, and return its settings and its list of models.

        `budget` is the size of training, "quick" or "paper". It chooses the value of any key that
        has one for each.
        """
        values = resolve_budget(self.values, budget, self.place)
        settings: StudySettings = _parse_study(resolve_name(self.schema), values, self.place)
        entries = [
            entry
            for group in settings.groups()
            for entry in read_entries(group, values.get(group.common, {}), self.place, self.seed)
        ]
        _refuse_repeated_names(entries, self.place)
        return settings, entries

    def check(self, is_wanted: Callable[[Entry], bool] = lambda _: True) -> None:
        """Raise a `PrevisioError` if a model in this study's part of params.yaml has invalid keys.

        `is_wanted` selects the models. The extreme values of their hyperparameter sweeps are
        checked too. So are both sizes of training, "quick" and "paper", so that a slip does not
        wait for the day that somebody switches.
        """
        for budget in get_args(Budget):
            settings, entries = self.read(budget)
            for entry in filter(is_wanted, entries):
                common_key = entry.group.common
                if common_key:  # First, so that a slip there is not blamed on the entry.
                    parse_settings(
                        entry.schema, getattr(settings, common_key), f"{self.place}.{common_key}"
                    )
                points = entry.sweep.list_extreme_points() if entry.sweep else ()
                sweep_entry = replace(entry, place=f"{entry.place}.sweep")
                for candidate in [entry, *map(sweep_entry.apply_trial, points)]:
                    candidate.check()
                    settings.check_entry(candidate)


@dataclass(frozen=True)
class Parameters:
    """The checked shared keys of params.yaml, and each study's block."""

    general: General
    #: The published studies in params.yaml's order, then the user's own.
    blocks: dict[str, Block]
    #: The names of the published studies.
    published: list[str]
    #: The address of a Dask scheduler. It decides no result, so no stage lists it.
    scheduler: str | None


def read_parameters(
    params: Mapping[str, Any], schemas: Mapping[str, str], user_schema: str
) -> Parameters:
    """Check the shared keys of params.yaml, and split the rest into one block for each study.

    `schemas` has the dotted name of each published study's class of settings, and `user_schema`
    that of the studies under `own`.
    """
    refuse_unknown_keys(params, list(schemas))
    general = parse_settings(
        General, {key: params[key] for key in General.model_fields if key in params}
    )
    published = [name for name in params if name in schemas]
    blocks = {name: Block(schemas[name], name, params[name], general.seed) for name in published}

    user_studies = params.get("own") or {}
    if not isinstance(user_studies, Mapping):
        raise PrevisioError("params.yaml: own: write it as {name: {file: ..., horizon: ...}}.")
    for name, values in user_studies.items():
        if name in published or not re.fullmatch(NAME_PATTERN, str(name)):
            raise PrevisioError(
                f"params.yaml: own.{name}: a name starts with a letter, holds only letters, digits "
                "and _, and is not a published study's. Rename it."
            )
        blocks[name] = Block(user_schema, f"own.{name}", values, general.seed)
    return Parameters(general, blocks, published, _parse_scheduler(params.get("scheduler")))


def refuse_unknown_keys(params: Mapping[Any, Any], studies: list[str]) -> None:
    """Raise if a top-level key of params.yaml is neither a shared key nor one of `studies`."""
    known_keys = [*General.model_fields, "scheduler", "services", "own", *studies]
    for key in params:
        if key not in known_keys:
            problem = make_unknown_key_error(str(key), known_keys).message()
            raise PrevisioError(f"params.yaml: {key}: {problem}")


def _parse_study(schema: type[StudySettings], values: Any, place: str) -> Any:
    """Validate a study's part of params.yaml, and return it as an instance of `schema`.

    `values` is that part as YAML gave it, and `place` its dotted path, for errors. If YAML has read
    a word as a truth value or a number, the error says to quote it.
    """
    try:
        return parse_settings(schema, values, place)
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


def _refuse_repeated_names(entries: list[Entry], place: str) -> None:
    """Raise if two models in one test have the same name, as they would share their files.

    `entries` are a study's models, and `place` is that study's dotted path in params.yaml.
    """
    counts = Counter((entry.table, entry.name) for entry in entries)
    for (_, name), count in counts.items():
        if count > 1:
            raise PrevisioError(
                f"params.yaml: {place}: {name} is in {count} families. Give each model "
                "its own name."
            )


def _parse_scheduler(address: Any) -> str | None:
    """Return the Dask scheduler's address, or None for none. Refuse anything else."""
    if address is None or is_scheduler_address(address):
        return address
    raise PrevisioError(
        f"params.yaml: scheduler: {address!r} is not an address. Write one such as "
        "tcp://127.0.0.1:8786, or null to work on this machine."
    )
