"""The stages of the pipeline, as its dvc.yaml files define them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

#: Stands for the library's dependencies: their pins here, their installed versions in a workspace.
VERSIONS = "requirements.txt"
#: The folder of users' own models here, and the file that stands for theirs in a workspace.
OWN_MODELS, OWN_MODEL_CHECKSUMS = "my_models", "data/library/own_models.txt"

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


def is_code(dependency: str) -> bool:
    """Whether it comes with previsio, unlike a user's data and tables and the stages' outputs."""
    shipped = dependency == VERSIONS or dependency.split("/")[0] in ("src", "stages", "conf")
    return shipped and not dependency.startswith("conf/tables")
