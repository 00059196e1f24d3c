"""Copy the pipeline with its library to another folder, for `make demo` and `make paper`.

The copy's stages are the project's, word for word. Only its params.yaml differs.
"""

import os
import shutil
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.layout import GENERATED_MARKER, PAPER_RESULTS
from previsio.pipeline.stages import OWN_MODELS, look_up
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import replace_atomically, write_text
from previsio.runtime.settings import merge_nested
from previsio.series.generated import GENERATED_NOTICE

#: What decides the results, besides params.yaml, pipelines/ and the data.
PIPELINE_FOLDERS = ("conf", "stages", "src/previsio", OWN_MODELS)
PIPELINE_FILES = ("dvc.yaml", "requirements.txt", ".dvcignore", ".dvc/config")


def create_demo_workspace(
    project: Path, folder: Path, changes: Mapping[str, Any], omitted: Sequence[str] = ()
) -> None:
    """Make `folder` a fresh copy of the project's pipeline, in which generated data is allowed.

    Its params.yaml is the project's, without the dotted keys in `omitted`, and then with `changes`.
    """
    refuse_other_files(folder, GENERATED_MARKER)
    _remove_earlier_demo(folder)
    notice = f"{GENERATED_NOTICE}\n`make demo` replaces this folder.\n"
    write_text(notice, folder / GENERATED_MARKER)
    copy_pipeline(project, folder)
    params = yaml.safe_load((project / "params.yaml").read_text(encoding="utf-8"))
    write_params(params, folder, changes, omitted)


def refuse_other_files(folder: Path, marker: str) -> None:
    """Raise unless `folder` is new, empty, or an earlier copy, which has a file named `marker`."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise PrevisioError(f"{folder} is a file, or a link to no folder. Choose another folder.")
    if folder.exists() and any(folder.iterdir()) and not (folder / marker).is_file():
        raise PrevisioError(f"{folder} holds other files. Move it, or choose another folder.")


def copy_pipeline(project: Path, folder: Path) -> None:
    """Copy the project's code, conf/ and DVC files into `folder`, over those of an earlier copy.

    That copy's results and lock files stay, so DVC reruns only what has changed.
    """
    for name in PIPELINE_FOLDERS:
        with replace_atomically(folder / name) as draft:
            shutil.copytree(project / name, draft, ignore=shutil.ignore_patterns("__pycache__"))
    files = [*(project / name for name in PIPELINE_FILES), *project.glob("pipelines/*/dvc.yaml")]
    for path in files:
        write_text(path.read_text(encoding="utf-8"), folder / path.relative_to(project))
    # The copy is no git repository, so DVC must work without one.
    write_text("[core]\n    no_scm = true\n", folder / ".dvc/config.local")
    # The report's stage depends on this folder, so it must exist.
    write_text(
        "The report reads what `make paper` leaves here.\n", folder / PAPER_RESULTS / "README.txt"
    )


def write_params(
    params: Mapping[str, Any], folder: Path, changes: Mapping[str, Any], omitted: Sequence[str]
) -> None:
    """Write the folder's params.yaml: `params` less the dotted keys `omitted`, with `changes`.

    `changes` is nested as `params` is, and its values replace theirs.
    """
    remaining = deepcopy(dict(params))
    for dotted_key in omitted:
        *parent_keys, key = dotted_key.split(".")
        parent = look_up(remaining, parent_keys)
        if parent:
            parent.pop(key, None)
    write_text(
        yaml.safe_dump(merge_nested(remaining, changes), sort_keys=False), folder / "params.yaml"
    )


def _remove_earlier_demo(folder: Path) -> None:
    """Empty `folder` but for its marker, which lets a killed removal be taken up again.

    The folder itself stays, since it may be a link or a disk.
    """
    for path in set(folder.glob("*")) - {folder / GENERATED_MARKER}:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
