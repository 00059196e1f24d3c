"""Making the files in data/library, each of which stands for the code that one stage runs.

A file has a line for each module, part of conf/ and distribution. Under a heading such as
`[previsio.ensemble.auto:Auto]` follows what only the models of that class add.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from previsio.models.core.registry import FAMILIES, Use, families
from previsio.pipeline.code.imports import ImportGraph, Reach, Sources, checksum_of
from previsio.pipeline.code.stored import LIBRARY, SOURCES, pins_in, signature
from previsio.pipeline.code.versions import Versions
from previsio.pipeline.entries import BACKTEST, PAPER, Entry
from previsio.pipeline.parameters import Parameters
from previsio.pipeline.stages import (
    CHECKSUMS,
    OWN_MODEL_CHECKSUMS,
    SCRIPT_STEPS,
    StageDefinition,
    is_checksum,
    stage_definitions,
)
from previsio.runtime.files import atomic
from previsio.runtime.named_code import class_names, source_checksums

_PARSED = Path("data/cache/parsed_code.json")
#: The scripts that load models. One whose table is given here takes no `table=`.
_MODEL_SCRIPTS = {"train": None, "forecast": BACKTEST, "check_params": None}
#: A user's model may build on any of the library's.
_EVERY_FAMILY = [name for family in FAMILIES.values() for name in family.classes]


@dataclass(frozen=True)
class StageCode:
    """Of the pipeline in the current folder."""

    #: The folder that holds the stage scripts and conf/. In a workspace, it is the installed one.
    home: Path
    params: Mapping[str, Any]
    parameters: Parameters
    #: What conf/ says about each published study, and about a user's own.
    studies: Mapping[str, Mapping[str, Any]]
    own_study: Mapping[str, Any]

    def write_checksums(self) -> None:
        """For each file that a stage lists. Stages that list the same one share it."""
        texts: dict[str, str] = defaultdict(str)
        for stage in stage_definitions(Path()):
            for path in map(Path, stage.paths("deps")):
                if path == OWN_MODEL_CHECKSUMS:
                    texts[path.name] = json.dumps(source_checksums(self.params)) + "\n"
                elif is_checksum(path.as_posix()):
                    texts[path.name] += self.described(stage)
        texts[SOURCES.name] = signature(self.home, self.params)
        self._sources.keep()
        with atomic(CHECKSUMS) as draft:
            draft.mkdir()
            for name, text in texts.items():
                (draft / name).write_text(text, encoding="utf-8", newline="\n")

    def described(self, stage: StageDefinition) -> str:
        shared = self._lines(stage.script, stage.arguments)
        sections = {name: self._lines_of_class(name) for name in sorted(self._classes(stage))}
        # In a workspace of format 2, a stage that trains also draws.
        if stage.script in ("train", "place", "forecast") and stage.has_figures:
            sections["figures"] = self._lines("figures", stage.arguments)
        lines, listed = list(shared), set(shared)
        for name, own in sections.items():
            lines += ["", f"[{name}]", *(line for line in own if line not in listed)]
        return "\n".join(lines) + "\n"

    def _lines(self, script: str, arguments: Mapping[str, str]) -> list[str]:
        table = None if script == "figures" else arguments.get("table", PAPER)
        confs = {
            name: {
                **conf,
                "steps": _called(conf["steps"], SCRIPT_STEPS.get(script, [script]), table),
            }
            for name, conf in self._confs(arguments.get("study")).items()
        }
        targets = [name for conf in confs.values() for name in (conf["settings"], *conf["steps"])]
        reach = self._graph.reach([f"stages.{script}", *targets])
        unread = {"source": script != "fetch", "published": ".published" not in reach.names}
        parts = {"config": self._config} | {
            f"{study}.{key}": value
            for study, conf in confs.items()
            for key, value in conf.items()
            if not unread.get(key)
        }
        lines = [f"conf/{name} {_checksum(part)}" for name, part in sorted(parts.items())]
        return lines + self._listed(reach)

    def _lines_of_class(self, name: str) -> list[str]:
        reach = self._graph.reach([name])
        is_users = not name.startswith(f"{LIBRARY.name}.")
        if is_users and any(file.startswith(f"{LIBRARY.name}/") for file in reach.files):
            reach = self._graph.reach([name, *_EVERY_FAMILY])
        return self._listed(reach)

    def _listed(self, reach: Reach) -> list[str]:
        parts = [*sorted(reach.files.items()), *self._versions.of(reach.packages).items()]
        return [f"{name} {value}" for name, value in parts]

    def _confs(self, study: str | None) -> Mapping[str, Mapping[str, Any]]:
        if study is None:
            return {**self.studies, "own": self.own_study}
        return {study: self.studies[study]} if study in self.studies else {"own": self.own_study}

    def _classes(self, stage: StageDefinition) -> set[str]:
        """Those that params.yaml makes it load."""
        if stage.script not in _MODEL_SCRIPTS:
            return set()
        if stage.foreach == "own":  # These share a file, so one's entries must not change it.
            own = [name for key in families(Use.PARAMS) for name in FAMILIES[key].classes]
            return {*own, *class_names(self.params.get("own"))}
        return {name for entry in self._entries(stage) for name in entry.code}

    def _entries(self, stage: StageDefinition) -> Iterator[Entry]:
        arguments, blocks = stage.arguments, self.parameters.blocks
        table = _MODEL_SCRIPTS[stage.script] or arguments.get("table", PAPER)
        for study in (name for name in blocks if arguments.get("study", name) == name):
            for entry in blocks[study].read(self.parameters.general.budget)[1]:
                is_named = entry.place.startswith(stage.foreach) and entry.table == table
                is_named &= arguments.get("family", entry.family) == entry.family
                if is_named or "study" not in arguments:
                    yield entry

    @cached_property
    def _graph(self) -> ImportGraph:
        return ImportGraph(self.home / "stages", self._sources)

    @cached_property
    def _sources(self) -> Sources:
        return Sources(_PARSED)

    @cached_property
    def _config(self) -> Any:
        return yaml.safe_load((self.home / "conf/config.yaml").read_text(encoding="utf-8"))

    @cached_property
    def _versions(self) -> Versions:
        return Versions(pins_in(self.home))


def _called(steps: Mapping[str, Any], names: Collection[str], table: str | None) -> list[str]:
    """The functions of these steps. Of one that has a function for each table, None takes all."""
    targets = []
    for step in (steps[name] for name in names if name in steps):
        by_table = {table: step} if isinstance(step, str) else step
        targets += [target for key, target in by_table.items() if table in (None, key)]
    return targets


def _checksum(content: Any) -> str:
    return checksum_of(json.dumps(content, default=str).encode())
