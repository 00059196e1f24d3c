"""A scratch copy of the pipeline that runs on generated data.

A copy of the pipeline with its library, so that its stages are the project's, word for word.
"""

import os
import shutil
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.layout import GENERATED_MARKER, PAPER_RESULTS
from previsio.pipeline.stages import OWN_MODELS
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, write_text
from previsio.runtime.settings import merged
from previsio.series.generated import GENERATED_NOTICE

#: What decides the results, besides params.yaml and the data.
FOLDERS = ("conf", "stages", "src/previsio", OWN_MODELS)
FILES = ("dvc.yaml", "requirements.txt", ".dvcignore", ".dvc/config")


def refuse_other_files(folder: Path, marker: str) -> None:
    """A folder may be new, empty, or an earlier copy, which its `marker` file shows."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise PrevisioError(f"{folder} is a file, or a link to no folder. Choose another folder.")
    if folder.exists() and any(folder.iterdir()) and not (folder / marker).is_file():
        raise PrevisioError(f"{folder} holds other files. Move it, or choose another folder.")


def copy_pipeline(project: Path, folder: Path) -> None:
    """An earlier copy's results and lock files stay, so DVC reruns only what has changed."""
    for name in FOLDERS:
        with atomic(folder / name) as draft:
            shutil.copytree(project / name, draft, ignore=shutil.ignore_patterns("__pycache__"))
    for path in [*(project / name for name in FILES), *project.glob("pipelines/*/dvc.yaml")]:
        write_text(path.read_text(encoding="utf-8"), folder / path.relative_to(project))
    write_text("[core]\n    no_scm = true\n", folder / ".dvc/config.local")
    write_text(
        "The report reads what `make paper` leaves here.\n", folder / PAPER_RESULTS / "README.txt"
    )


def write_params(
    params: Mapping[str, Any], folder: Path, changes: Mapping[str, Any], omitted: Sequence[str]
) -> None:
    """The dotted keys in `omitted` are left out before the changes are made."""
    kept = deepcopy(dict(params))
    for *parents, key in (path.split(".") for path in omitted):
        reduce(lambda block, name: block.get(name) or {}, parents, kept).pop(key, None)
    write_text(yaml.safe_dump(merged(kept, changes), sort_keys=False), folder / "params.yaml")


def create_workspace(
    project: Path, folder: Path, changes: Mapping[str, Any], omitted: Sequence[str] = ()
) -> None:
    """Copy the pipeline of `project` to a new `folder`, with `changes` to its params.yaml.

    The dotted keys in `omitted` are left out first.
    """
    refuse_other_files(folder, GENERATED_MARKER)
    _remove_earlier_demo(folder)
    write_text(
        f"{GENERATED_NOTICE}\n`make demo` replaces this folder.\n", folder / GENERATED_MARKER
    )
    copy_pipeline(project, folder)
    params = yaml.safe_load((project / "params.yaml").read_text(encoding="utf-8"))
    write_params(params, folder, changes, omitted)


def _remove_earlier_demo(folder: Path) -> None:
    """The folder stays, since it may be a link or a disk. So does the marker, in case of a kill."""
    for path in set(folder.glob("*")) - {folder / GENERATED_MARKER}:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
