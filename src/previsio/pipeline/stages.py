"""The stages of the pipeline, as its dvc.yaml files define them.

The `dvc repro` or `dvc exp run` that started this stage.

Checking the names in a study's file of conf/studies, without importing its slow modules.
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
from previsio.runtime.settings import unknown_key

#: The pins of the library's dependencies, and the folder of users' own models, in the repository.
VERSIONS, OWN_MODELS = "requirements.txt", "my_models"
#: The first stage, and the folder in which it writes a checksum of each other stage's code.
LIBRARY_STAGE, CHECKSUMS = "library", Path("data/library")
#: In a workspace of format 2, this one stands for the user's own models.
OWN_MODEL_CHECKSUMS = CHECKSUMS / "own_models.txt"

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class StageDefinition:
    #: Its dvc.yaml, from the project's root.
    file: Path
    name: str
    #: `cmd`, `deps`, `params` and `outs`. In a `foreach` stage they still hold `${key}`.
    body: dict[str, Any]
    #: The dotted key of the block in params.yaml that it repeats over, if any.
    foreach: str = ""

    @property
    def label(self) -> str:
        """Such as `barcelona.fetch`; the root's stages go by their name alone."""
        return ".".join([*self.file.parent.parts[1:], self.name])

    @property
    def script(self) -> str:
        """Such as `train`."""
        return Path(next(iter(self.command()), "")).stem

    @property
    def arguments(self) -> dict[str, str]:
        return dict(word.split("=", 1) for word in self.command()[1:] if "=" in word)

    @property
    def has_figures(self) -> bool:
        return any("figures" in Path(out).parts for out in self.paths("outs"))

    def command(self, key: str = "${key}") -> list[str]:
        """The words after `python`."""
        return str(self.body["cmd"]).replace("${key}", key).split()[1:]

    def paths(self, kind: str, key: str = "${key}") -> list[str]:
        """Its `deps`, `params` or `outs`, without their flags, for one `key` of its `foreach`."""
        items = self.body.get(kind, [])
        names = [item if isinstance(item, str) else next(iter(item)) for item in items]
        return [name.replace("${key}", key) for name in names]


def stage_definitions(project: Path) -> Iterator[StageDefinition]:
    for path in [project / "dvc.yaml", *sorted(project.glob("pipelines/*/dvc.yaml"))]:
        for name, stage in yaml.load(path.read_text(encoding="utf-8"), _Loader)["stages"].items():
            block = str(stage.get("foreach", "")).strip("${}")
            yield StageDefinition(path.relative_to(project), name, stage.get("do", stage), block)


def stage_that_runs(
    project: Path, study: str, script: str, arguments: Sequence[str]
) -> StageDefinition | None:
    matches = [
        stage
        for stage in stage_definitions(project)
        if stage.script == script and stage.command(study)[1:] == list(arguments)
    ]
    # The commands for users' own studies fit any study's name, so they come last.
    return min(matches, key=lambda stage: "${key}" in stage.body["cmd"], default=None)


def is_checksum(dependency: str) -> bool:
    """Whether it stands for code, unlike data, tables and the other stages' outputs."""
    return Path(dependency).parent == CHECKSUMS


@dataclass(frozen=True)
class DvcRun:
    #: Its command line.
    words: list[str]
    #: As `time.time` gives it.
    started: float
    pid: int


def is_run_by_dvc() -> bool:
    return "DVC_STAGE" in os.environ


def running_dvc() -> DvcRun | None:
    for parent in psutil.Process().parents():
        with suppress(psutil.Error):
            if {"repro", "exp"} & set(words := parent.cmdline()):
                return DvcRun(words, parent.create_time(), parent.pid)
    return None


#: The steps of conf/studies that a script calls, where that is not just the one of its name.
SCRIPT_STEPS = {
    "fetch": ("generate", "live"),
    "train": ("train", "validate"),
    "figures": ("figures", "published"),
    "report": ("report", "explorer"),
}


def check_steps(study: str, conf: Mapping[str, Any], scripts: Path) -> None:
    file = f"conf/studies/{study}.yaml"
    if "settings" not in conf or not isinstance(conf.get("steps"), Mapping):
        raise PrevisioError(f"{file}: it needs `settings` and `steps`. See docs/new-study.md.")
    known = [*(path.stem for path in scripts.glob("[!_]*.py")), *chain(*SCRIPT_STEPS.values())]
    targets = {"settings": conf["settings"]}
    for name, step in conf["steps"].items():
        if name not in known:
            raise PrevisioError(f"{file}: steps.{name}: {unknown_key(str(name), known).message()}")
        if isinstance(step, Mapping):
            targets |= {f"steps.{name}.{table}": target for table, target in step.items()}
        else:
            targets[f"steps.{name}"] = step
    for place, target in targets.items():
        module, _, name = str(target).rpartition(".")
        if (source := _source(module)) is None:
            raise PrevisioError(f"{file}: {place}: there is no module {module}. Correct its name.")
        if not re.search(rf"(def|class|import|,|^) *{re.escape(name)}\b", source, re.MULTILINE):
            raise PrevisioError(f"{file}: {place}: {module} has no {name}. Correct its name.")


def _source(module: str) -> str | None:
    top, *rest = module.split(".")
    spec = find_spec(top) if top else None
    if spec is None or spec.origin is None:
        return None
    place = Path(spec.origin).parent.joinpath(*rest)
    files = [place.with_suffix(".py"), place / "__init__.py"] if rest else [Path(spec.origin)]
    return next((file.read_text(encoding="utf-8") for file in files if file.is_file()), None)
