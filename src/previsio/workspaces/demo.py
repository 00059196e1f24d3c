"""A scratch copy of the pipeline that runs on generated data."""

import shutil
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.provenance import GENERATED_MARKER
from previsio.pipeline.stages import OWN_MODELS
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import write_text
from previsio.runtime.settings import merged
from previsio.series.generated import GENERATED_NOTICE

_FOLDERS = ("conf", "pipelines", "stages", "src/previsio", OWN_MODELS)
_FILES = ("dvc.yaml", "requirements.txt", ".dvcignore", ".dvc/config")


def create_workspace(
    project: Path, folder: Path, changes: Mapping[str, Any], omitted: Sequence[str] = ()
) -> None:
    """Copy the pipeline of `project` to a new `folder`, with `changes` to its params.yaml.

    The dotted keys in `omitted` are left out first.
    """
    if folder.exists() and any(folder.iterdir()):
        if not (folder / GENERATED_MARKER).is_file():
            raise PrevisioError(f"{folder} holds other files. Move it, or choose another folder.")
        shutil.rmtree(folder)
    write_text(
        f"{GENERATED_NOTICE}\n`make demo` replaces this folder.\n", folder / GENERATED_MARKER
    )
    _copy_pipeline(project, folder)
    params = yaml.safe_load((project / "params.yaml").read_text(encoding="utf-8"))
    for *parents, key in (path.split(".") for path in omitted):
        reduce(lambda block, name: block.get(name) or {}, parents, params).pop(key, None)
    write_text(yaml.safe_dump(merged(params, changes), sort_keys=False), folder / "params.yaml")


def _copy_pipeline(project: Path, folder: Path) -> None:
    """With the library, so that the stages are the project's own, word for word."""
    leftovers = shutil.ignore_patterns("__pycache__", "dvc.lock")
    for name in _FOLDERS:
        shutil.copytree(project / name, folder / name, ignore=leftovers)
    for name in _FILES:
        write_text((project / name).read_text(encoding="utf-8"), folder / name)
    write_text("[core]\n    no_scm = true\n", folder / ".dvc/config.local")
