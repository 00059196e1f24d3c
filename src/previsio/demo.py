"""A scratch copy of the pipeline that runs on generated data."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from previsio.errors import PrevisioError
from previsio.files import write_text
from previsio.provenance import GENERATED_NOTICE
from previsio.settings import merged

MARKER = "GENERATED.txt"
_FOLDERS = ("conf", "pipelines", "stages", "src/previsio")
_FILES = ("dvc.yaml", ".dvcignore", ".dvc/config")


def create_workspace(project: Path, folder: Path, changes: Mapping[str, Any]) -> None:
    """Copy the pipeline of `project` to a new `folder`, with `changes` to its params.yaml."""
    if folder.exists() and any(folder.iterdir()):
        if not (folder / MARKER).is_file():
            raise PrevisioError(f"{folder} holds other files. Move it, or choose another folder.")
        shutil.rmtree(folder)
    write_text(f"{GENERATED_NOTICE}\n`make demo` replaces this folder.\n", folder / MARKER)
    leftovers = shutil.ignore_patterns("__pycache__", "dvc.lock")
    for name in _FOLDERS:
        shutil.copytree(project / name, folder / name, ignore=leftovers)
    for name in _FILES:
        write_text((project / name).read_text(encoding="utf-8"), folder / name)
    write_text("[core]\n    no_scm = true\n", folder / ".dvc/config.local")
    params = yaml.safe_load((project / "params.yaml").read_text(encoding="utf-8"))
    write_text(yaml.safe_dump(merged(params, changes), sort_keys=False), folder / "params.yaml")


def require_workspace() -> None:
    """Keep generated results from ever overwriting real ones."""
    if not Path(MARKER).is_file():
        raise PrevisioError(
            "params.yaml: source: generated data would replace the real results here. "
            "Set `source: snapshot`, and run `make demo` for generated data."
        )
