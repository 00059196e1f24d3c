"""The pipeline that comes with the installed library, and checksums of its stages' code."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path
from typing import Any

from previsio.pipeline.stages import (
    OWN_MODEL_CHECKSUMS,
    VERSIONS,
    StageDefinition,
    is_code,
    stage_definitions,
)
from previsio.runtime.files import atomic, tree_checksum, write_text
from previsio.runtime.named_code import source_checksums
from previsio.workspaces.launcher import LIBRARY, installed_pipeline

CHECKSUMS = Path("data/library")


def checksum_file(stage: StageDefinition) -> Path:
    """What a workspace's stage depends on, in place of the code that it has no copy of.

    The installed release says which code that is, so a workspace needs no list of packages.
    """
    return CHECKSUMS / f"{stage.label}.txt"


def write_checksums(params: Mapping[str, Any]) -> None:
    """Of each stage's code, and of the user's own models that `params` names."""
    own = [f"{name} {checksum}\n" for name, checksum in source_checksums(params).items()]
    with atomic(CHECKSUMS) as draft:
        # DVC warns of an empty file.
        write_text("".join(own) or "none\n", draft / Path(OWN_MODEL_CHECKSUMS).name)
        for stage in stage_definitions(installed_pipeline()):
            if stage.file.exists():  # A workspace may lack the published studies.
                lines = [_described(path) for path in stage.paths("deps") if is_code(path)]
                write_text("\n".join(lines) + "\n", draft / checksum_file(stage).name)


@cache
def _described(dependency: str) -> str:
    if dependency == VERSIONS:
        return "\n".join(_installed_versions())
    path = Path(dependency)
    in_library = path.is_relative_to("src/previsio")
    found = (
        LIBRARY / path.relative_to("src/previsio") if in_library else installed_pipeline() / path
    )
    return f"{dependency} {tree_checksum(found)}"


def _installed_versions() -> list[str]:
    """Of the packages that previsio asks for, but for its optional extras."""
    lines = []
    for requirement in requires("previsio") or ():
        name = re.split(r"[^\w.-]", requirement)[0]
        if "extra ==" not in requirement:
            with suppress(PackageNotFoundError):  # Some are for other systems only.
                lines.append(f"{name} {version(name)}")
    return lines
