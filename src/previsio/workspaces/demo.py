"""A scratch copy of the pipeline that runs on generated data."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.provenance import GENERATED_MARKER
from previsio.runtime.files import write_text
from previsio.series.generated import GENERATED_NOTICE
from previsio.workspaces.copy import copy_pipeline, refuse_other_files, write_params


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
