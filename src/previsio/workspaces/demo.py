"""A scratch copy of the pipeline that runs on generated data."""

import shutil
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.provenance import GENERATED_NOTICE
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import write_text
from previsio.runtime.settings import merged
from previsio.workspaces.installed import copy_pipeline

MARKER = "GENERATED.txt"


def create_workspace(
    project: Path, folder: Path, changes: Mapping[str, Any], omitted: Sequence[str] = ()
) -> None:
    """Copy the pipeline of `project` to a new `folder`, with `changes` to its params.yaml.

    The dotted keys in `omitted` are left out first.
    """
    if folder.exists() and any(folder.iterdir()):
        if not (folder / MARKER).is_file():
            raise PrevisioError(f"{folder} holds other files. Move it, or choose another folder.")
        shutil.rmtree(folder)
    write_text(f"{GENERATED_NOTICE}\n`make demo` replaces this folder.\n", folder / MARKER)
    copy_pipeline(project, folder)
    params = yaml.safe_load((project / "params.yaml").read_text(encoding="utf-8"))
    for *parents, key in (path.split(".") for path in omitted):
        reduce(lambda block, name: block.get(name) or {}, parents, params).pop(key, None)
    write_text(yaml.safe_dump(merged(params, changes), sort_keys=False), folder / "params.yaml")


def require_workspace() -> None:
    """Keep generated results from ever overwriting real ones."""
    if not Path(MARKER).is_file():
        raise PrevisioError(
            "params.yaml: source: generated data would replace the real results here. "
            "Set `source: snapshot`, and run `make demo` for generated data."
        )
