"""A copy of the pipeline in another folder: the demo's, or a user's own."""

import shutil
from importlib.metadata import distribution
from pathlib import Path

from previsio.runtime.files import write_text

_FOLDERS = ("conf", "pipelines", "stages")
_FILES = ("dvc.yaml", "params.yaml", ".dvcignore", ".dvc/config")
_LIBRARY = Path(__file__).resolve().parents[1]


def installed_pipeline() -> Path:
    """The checkout that the library runs from, or else the copy that its wheel carries."""
    checkout = _LIBRARY.parent.parent
    if (checkout / "stages").is_dir():
        return checkout
    return Path(str(distribution("previsio").locate_file("previsio_pipeline")))


def copy_pipeline(project: Path, folder: Path) -> None:
    """The library is copied too: the stages run that copy, and DVC tracks it."""
    leftovers = shutil.ignore_patterns("__pycache__", "dvc.lock")
    shutil.copytree(_LIBRARY, folder / "src/previsio", ignore=leftovers)
    for name in _FOLDERS:
        shutil.copytree(project / name, folder / name, ignore=leftovers)
    for name in _FILES:
        write_text((project / name).read_text(encoding="utf-8"), folder / name)
    write_text("[core]\n    no_scm = true\n", folder / ".dvc/config.local")
