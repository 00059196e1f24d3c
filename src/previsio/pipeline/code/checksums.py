"""Write the files in data/library, each of which stands for the code that one stage runs.

A file has a line for each module, part of conf/ and distribution, with its checksum or version.
Under a heading such as `[previsio.ensemble.auto:Auto]` follows what only that class's models add.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from previsio.models.core.registry import FAMILIES, Use, list_families
from previsio.pipeline.code.imports import (
    ImportGraph,
    ParseCache,
    ReachableCode,
    checksum_bytes,
)
from previsio.pipeline.code.stored import (
    LIBRARY,
    SIGNATURE_FILE,
    find_pins,
    sign_sources,
)
from previsio.pipeline.code.versions import Versions
from previsio.pipeline.entries import BACKTEST, PAPER, Entry
from previsio.pipeline.parameters import Parameters
from previsio.pipeline.stages import (
    CHECKSUMS,
    OWN_MODEL_CHECKSUMS,
    SCRIPT_STEPS,
    StageDefinition,
    is_checksum,
    read_stage_definitions,
)
from previsio.runtime.files import replace_atomically
from previsio.runtime.named_code import find_class_names, hash_class_sources

_PARSE_CACHE = Path("data/cache/parsed_code.json")
#: The scripts that load models. One whose table is given here takes no `table=`.
_MODEL_SCRIPTS = {"train": None, "forecast": BACKTEST, "check_params": None}
#: A user's model may build on any of the library's.
_ALL_FAMILY_CLASSES = [name for family in FAMILIES.values() for name in family.classes]


@dataclass(frozen=True)
class StageCode:
    """The code that each stage of the current folder's pipeline can run."""

    #: The folder that holds the stage scripts and conf/. In a workspace, it is the installed one.
    home: Path
    #: The content of params.yaml, as it stands and once it is checked.
    params: Mapping[str, Any]
    parameters: Parameters
    #: What conf/ says about each published study, and about a user's own.
    studies: Mapping[str, Mapping[str, Any]]
    own_study: Mapping[str, Any]

    def write_checksums(self) -> None:
        """Rewrite the folder data/library, with a file of code checksums for each DVC stage.

        A stage lists its file as a dependency, so DVC reruns it when code that it can import
        changes. Stages may share a file. One more file has a hash of all the sources, which tells
        when the folder is stale.
        """
        texts: dict[str, str] = defaultdict(str)
        for stage in read_stage_definitions(Path()):
            for path in map(Path, stage.paths("deps")):
                if path == OWN_MODEL_CHECKSUMS:
                    texts[path.name] = json.dumps(hash_class_sources(self.params)) + "\n"
                elif is_checksum(path.as_posix()):
                    texts[path.name] += self._describe_stage(stage)
        texts[SIGNATURE_FILE.name] = sign_sources(self.home, self.params)
        self._parse_cache.save()
        with replace_atomically(CHECKSUMS) as draft:
            draft.mkdir()
            for name, text in texts.items():
                (draft / name).write_text(text, encoding="utf-8", newline="\n")

    def _describe_stage(self, stage: StageDefinition) -> str:
        """Return the text of the file that tells DVC when a stage's code has changed.

        Each line is a source file or a package, with its checksum or version. Those of the stage's
        script come first. Then, under a heading `[module:Class]`, come those that each model class
        adds.
        """
        shared_lines = self._describe_script(stage.script, stage.arguments)
        model_classes = sorted(self._find_model_classes(stage))
        sections = {name: self._describe_class(name) for name in model_classes}
        # In a workspace of format 2, a stage that trains also draws.
        if stage.script in ("train", "place", "forecast") and stage.has_figures:
            sections["figures"] = self._describe_script("figures", stage.arguments)
        lines = list(shared_lines)
        already_listed = set(shared_lines)
        for heading, section_lines in sections.items():
            lines += ["", f"[{heading}]"]
            lines += [line for line in section_lines if line not in already_listed]
        return "\n".join(lines) + "\n"

    def _describe_script(self, script: str, arguments: Mapping[str, str]) -> list[str]:
        """Return a line for each part of conf/, file and distribution that a script can use.

        A line is a name, then its checksum or version. `script` is a stage script's name, such as
        "train". Its `key=value` `arguments` select the study, and the `table`: the test whose
        functions it calls, such as "paper" or "backtest".
        """
        table = None if script == "figures" else arguments.get("table", PAPER)
        step_names = SCRIPT_STEPS.get(script, [script])
        conf_by_study = {
            study: {**conf, "steps": _list_step_functions(conf["steps"], step_names, table)}
            for study, conf in self._select_confs(arguments.get("study")).items()
        }
        imported_names = [
            name for conf in conf_by_study.values() for name in (conf["settings"], *conf["steps"])
        ]
        reachable = self._graph.find_reachable([f"stages.{script}", *imported_names])

        unread_keys = set()
        if script != "fetch":
            unread_keys.add("source")
        if ".published" not in reachable.names:
            unread_keys.add("published")
        conf_parts = {"config": self._root_conf} | {
            f"{study}.{key}": value
            for study, conf in conf_by_study.items()
            for key, value in conf.items()
            if key not in unread_keys
        }
        conf_lines = [
            f"conf/{name} {_checksum_value(value)}" for name, value in sorted(conf_parts.items())
        ]
        return conf_lines + self._describe_reachable(reachable)

    def _describe_class(self, class_name: str) -> list[str]:
        """Return a `name checksum` or `name version` line for each file or package a class loads.

        `class_name` is a model's `module:Class`. A user's class that imports the library may build
        on any built-in model, so it gets the lines of all of those too.
        """
        reachable = self._graph.find_reachable([class_name])
        is_user_class = not class_name.startswith(f"{LIBRARY.name}.")
        uses_library = any(file.startswith(f"{LIBRARY.name}/") for file in reachable.files)
        if is_user_class and uses_library:
            reachable = self._graph.find_reachable([class_name, *_ALL_FAMILY_CLASSES])
        return self._describe_reachable(reachable)

    def _describe_reachable(self, reachable: ReachableCode) -> list[str]:
        """Return `path checksum` for each file, and then `name version` for each distribution."""
        versions = self._versions.resolve(reachable.packages)
        pairs = [*sorted(reachable.files.items()), *versions.items()]
        return [f"{name} {value}" for name, value in pairs]

    def _select_confs(self, study: str | None) -> Mapping[str, Mapping[str, Any]]:
        """Return the configuration in conf/ by study's name: of `study`, or of all if it is None.

        Every study of a user's own file has the same one, under the key "own".
        """
        if study is None:
            return {**self.studies, "own": self.own_study}
        return {study: self.studies[study]} if study in self.studies else {"own": self.own_study}

    def _find_model_classes(self, stage: StageDefinition) -> set[str]:
        """Return the model classes that a DVC stage loads, each as `module:Class`.

        They are those of the models that params.yaml lists for the stage, and none if its script
        loads no model. A stage that repeats over `own`, the studies of users' own data, gets every
        built-in model that params.yaml may name, and any class that those studies name.
        """
        if stage.script not in _MODEL_SCRIPTS:
            return set()
        if stage.foreach == "own":
            # Users' studies share one file, so the entries of one must not change it for all.
            built_in = [name for key in list_families(Use.PARAMS) for name in FAMILIES[key].classes]
            return {*built_in, *find_class_names(self.params.get("own"))}
        return {name for entry in self._find_entries(stage) for name in entry.code}

    def _find_entries(self, stage: StageDefinition) -> Iterator[Entry]:
        """Yield the models of params.yaml that a DVC stage works on.

        The stage's arguments `study=`, `table=` (the test, such as "backtest") and `family=` select
        them, within the block that its `foreach` repeats over. A stage that names no study gets
        all.
        """
        arguments = stage.arguments
        table = _MODEL_SCRIPTS[stage.script] or arguments.get("table", PAPER)
        for study, block in self.parameters.blocks.items():
            if arguments.get("study", study) != study:
                continue
            _, entries = block.read(self.parameters.general.budget)
            for entry in entries:
                is_selected = (
                    entry.table == table
                    and entry.place.startswith(stage.foreach)
                    and arguments.get("family", entry.family) == entry.family
                )
                if is_selected or "study" not in arguments:
                    yield entry

    @cached_property
    def _graph(self) -> ImportGraph:
        return ImportGraph(self.home / "stages", self._parse_cache)

    @cached_property
    def _parse_cache(self) -> ParseCache:
        return ParseCache(_PARSE_CACHE)

    @cached_property
    def _root_conf(self) -> Any:
        return yaml.safe_load((self.home / "conf/config.yaml").read_text(encoding="utf-8"))

    @cached_property
    def _versions(self) -> Versions:
        return Versions(find_pins(self.home))


def _list_step_functions(
    steps: Mapping[str, Any], step_names: Collection[str], table: str | None
) -> list[str]:
    """Return the dotted names of the functions that a study configures for the steps `step_names`.

    `steps` maps a step, such as "train", to one function's name, or to a name for each of the
    study's tests. `table` then chooses a test, such as "backtest", and None takes all.
    """
    functions = []
    for name in step_names:
        step = steps.get(name, {})
        if isinstance(step, str):
            functions.append(step)
        else:
            functions += [function for key, function in step.items() if table in (None, key)]
    return functions


def _checksum_value(value: Any) -> str:
    """Return the checksum of a value's JSON text."""
    return checksum_bytes(json.dumps(value, default=str).encode())
