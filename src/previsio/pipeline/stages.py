"""The pipeline's stages: their definitions in dvc.yaml, the DVC that runs them, and their steps.

A step is a study's function that a stage script calls. conf/studies/<study>.yaml names each.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

import psutil
import yaml

from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import make_unknown_key_error

#: The pins of the library's dependencies, in the repository.
REQUIREMENTS = "requirements.txt"
#: The folder of users' own models, in the repository.
OWN_MODELS = "my_models"
#: The first stage, which writes a checksum of each other stage's code into CHECKSUMS.
LIBRARY_STAGE = "library"
CHECKSUMS = Path("data/library")
#: In a workspace of format 2, this checksum stands for the user's own models.
OWN_MODEL_CHECKSUMS = CHECKSUMS / "own_models.txt"
#: The steps of conf/studies that a script calls, where that is not just the one of its name.
SCRIPT_STEPS = {
    "fetch": ("generate", "live"),
    "train": ("train", "validate"),
    "figures": ("figures", "published"),
    "report": ("report", "explorer"),
}
#: Every stage reads all dvc.yaml files, so it uses the parser in C where PyYAML has it.
YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class StageDefinition:
    """One stage as its dvc.yaml has it."""

    #: Its dvc.yaml, from the project's root.
    file: Path
    name: str
    #: `cmd`, `deps`, `params` and `outs`. In a `foreach` stage they still hold `${key}`.
    body: dict[str, Any]
    #: The dotted key of the block in params.yaml that it repeats over, if any.
    foreach: str = ""

    @property
    def label(self) -> str:
        """The name with its pipeline's, such as `barcelona.fetch`. A root stage has no prefix."""
        return ".".join([*self.file.parent.parts[1:], self.name])

    @property
    def script(self) -> str:
        """The name of the script that the stage runs, such as `train`."""
        command = self.split_command()
        return Path(command[0]).stem if command else ""

    @property
    def arguments(self) -> dict[str, str]:
        """The script's `key=value` arguments."""
        return dict(word.split("=", 1) for word in self.split_command()[1:] if "=" in word)

    @property
    def has_figures(self) -> bool:
        """Whether any output lies in a folder of figures."""
        return any("figures" in Path(out).parts for out in self.paths("outs"))

    def split_command(self, key: str = "${key}") -> list[str]:
        """Return the script and its arguments, for one `key` of the stage's `foreach`."""
        return str(self.body["cmd"]).replace("${key}", key).split()[1:]

    def paths(self, kind: str, key: str = "${key}") -> list[str]:
        """Return the names that this DVC stage lists under `kind`, without flags such as `cache`.

        `kind` is "deps", "params", "outs" or "metrics". In a `foreach` stage, `key` is the item
        that replaces `${key}`.
        """
        items = self.body.get(kind, [])
        names = [item if isinstance(item, str) else next(iter(item)) for item in items]
        return [name.replace("${key}", key) for name in names]


def read_stage_definitions(project: Path) -> Iterator[StageDefinition]:
    """Yield the stages of the project's dvc.yaml, and then those of each pipelines/*/dvc.yaml."""
    for path in [project / "dvc.yaml", *sorted(project.glob("pipelines/*/dvc.yaml"))]:
        content = yaml.load(path.read_text(encoding="utf-8"), YAML_LOADER)
        for name, stage in content["stages"].items():
            foreach = str(stage.get("foreach", "")).strip("${}")
            yield StageDefinition(path.relative_to(project), name, stage.get("do", stage), foreach)


def find_stage(
    project: Path, study: str, script: str, arguments: Sequence[str]
) -> StageDefinition | None:
    """Find the stage that runs `script` with exactly these `arguments` for `study`, if any."""
    matches = [
        stage
        for stage in read_stage_definitions(project)
        if stage.script == script and stage.split_command(study)[1:] == list(arguments)
    ]
    # The commands for users' own studies fit any study's name, so they come last.
    return min(matches, key=lambda stage: "${key}" in stage.body["cmd"], default=None)


def is_checksum(dependency: str) -> bool:
    """Return whether a stage's dependency is a file of data/library, which stands for its code."""
    return Path(dependency).parent == CHECKSUMS


def look_up(params: Any, keys: Sequence[str]) -> Any:
    """Return the value that `keys` lead to in nested mappings, or None if one is missing."""
    value = params
    for key in keys:
        value = (value or {}).get(key)
    return value


@dataclass(frozen=True)
class DvcRun:
    """The process of a `dvc repro` or a `dvc exp run`."""

    #: Its command line.
    words: list[str]
    #: In seconds since the epoch.
    started: float
    pid: int


def is_run_by_dvc() -> bool:
    """Return whether this script runs as a DVC stage, and not by hand."""
    return "DVC_STAGE" in os.environ


def find_dvc_run() -> DvcRun | None:
    """Find the `dvc repro` or `dvc exp run` among this process's ancestors, if there is one."""
    for parent in psutil.Process().parents():
        with suppress(psutil.Error):
            words = parent.cmdline()
            if "repro" in words or "exp" in words:
                return DvcRun(words, parent.create_time(), parent.pid)
    return None


def check_steps(study: str, conf: Mapping[str, Any], scripts: Path) -> None:
    """Raise if a study's file in conf/studies has an unknown step, or names code that is missing.

    `conf` is that file's content, and `scripts` the folder of the stage scripts. Modules are
    searched as text, since importing them all would take seconds.
    """
    file = f"conf/studies/{study}.yaml"
    if "settings" not in conf or not isinstance(conf.get("steps"), Mapping):
        raise PrevisioError(f"{file}: it needs `settings` and `steps`. See docs/new-study.md.")
    script_names = [path.stem for path in scripts.glob("[!_]*.py")]
    known_steps = [*script_names, *chain(*SCRIPT_STEPS.values())]
    targets = {"settings": conf["settings"]}
    for name, step in conf["steps"].items():
        if name not in known_steps:
            problem = make_unknown_key_error(str(name), known_steps).message()
            raise PrevisioError(f"{file}: steps.{name}: {problem}")
        if isinstance(step, Mapping):
            targets |= {f"steps.{name}.{table}": target for table, target in step.items()}
        else:
            targets[f"steps.{name}"] = step
    for key, target in targets.items():
        _require_definition(str(target), f"{file}: {key}")


def _require_definition(target: str, place: str) -> None:
    """Raise unless the module of `target`, such as `package.module.function`, has that last name.

    The module is searched as text, and not imported. `place` is the file and key that give the
    target, for the error.
    """
    module, _, name = target.rpartition(".")
    source = _read_module_source(module)
    if source is None:
        raise PrevisioError(f"{place}: there is no module {module}. Correct its name.")
    if not re.search(rf"(def|class|import|,|^) *{re.escape(name)}\b", source, re.MULTILINE):
        raise PrevisioError(f"{place}: {module} has no {name}. Correct its name.")


def _read_module_source(module: str) -> str | None:
    """Return the text of a module without importing it, or None if there is no such module."""
    package, *submodules = module.split(".")
    spec = find_spec(package) if package else None
    if spec is None or spec.origin is None:
        return None
    if submodules:
        stem = Path(spec.origin).parent.joinpath(*submodules)
        candidates = [stem.with_suffix(".py"), stem / "__init__.py"]
    else:
        candidates = [Path(spec.origin)]
    return next((file.read_text(encoding="utf-8") for file in candidates if file.is_file()), None)
