"""params.yaml as a whole: the shared keys, and one block for each study."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from previsio.pipeline.study import StudySettings
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import NAME, General, at_budget, parse, unknown_key
from previsio.sources.settings import Services
from previsio.tuning.space import Sweep, split_sweeps


@dataclass(frozen=True)
class Block:
    """A study's part of params.yaml, at one budget."""

    schema: type[StudySettings]
    place: str
    values: Any
    sweeps: list[Sweep]

    @classmethod
    def checked(cls, schema: type[StudySettings], place: str, values: Any) -> "Block":
        block = cls(schema, place, *split_sweeps(values, place))
        models = block.settings().models_by_table()
        for sweep in block.sweeps:
            if len(sweep.path) < 2 or sweep.model not in models.get(sweep.table, ()):
                raise PrevisioError(
                    f"params.yaml: {'.'.join([place, *sweep.path])}: only a model's own entry "
                    "takes a sweep. Move it there."
                )
            for point in sweep.extremes():
                block.settings([(sweep, point)])
        return block

    def settings(self, points: Iterable[tuple[Sweep, Mapping[str, Any]]] = ()) -> StudySettings:
        values = self.values
        for sweep, point in points:
            values = sweep.applied(values, point)
        return parse(self.schema, values, self.place)


@dataclass(frozen=True)
class Parameters:
    general: General
    #: None in a workspace without the published studies.
    services: Services | None
    #: The published studies, then the user's own.
    blocks: dict[str, Block]
    #: The address of a Dask scheduler. It decides no result, so no stage lists it.
    scheduler: str | None

    @property
    def studies(self) -> dict[str, StudySettings]:
        return {name: block.settings() for name, block in self.blocks.items()}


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

    def at(budget: str) -> dict[str, Block]:
        return {
            name: Block.checked(schema, place, at_budget(block, budget, place))
            for name, (schema, block, place) in blocks.items()
        }

    studies = at(general.budget)
    # A slip in the other budget's values should not wait for the day somebody switches.
    at("paper" if general.budget == "quick" else "quick")
    services = parse(Services, params.get("services"), "services") if schemas else None
    return Parameters(general, services, studies, _checked_scheduler(params.get("scheduler")))


def _checked_scheduler(address: Any) -> str | None:
    found = re.fullmatch(r"(?:(?:tcp|tls|ws|wss|ucx)://)?[^\s/]+:(\d+)", str(address))
    if address is None or (found and int(found[1]) < 2**16):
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
