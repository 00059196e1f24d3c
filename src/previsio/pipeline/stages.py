"""The stages of the pipeline, as its dvc.yaml files define them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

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
