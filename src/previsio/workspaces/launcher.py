"""Run the installed release's stage scripts in a workspace.

The scripts that users keep call `run_stage`, so its name and its arguments must stay.
"""

import runpy
import sys
from importlib.metadata import distribution
from pathlib import Path

from previsio.pipeline.stages import is_run_by_dvc

#: The format of the workspaces that this release creates.
WORKSPACE_FORMAT = 3
#: A workspace of format 1 has a copy of the library, and never comes here.
_OLDEST_FORMAT = 2
#: Format 2 has no stage for the figures, and expects them of the stages that run these scripts.
#: Each has its further arguments for figures.py.
_DRAWING_IN_FORMAT_2 = {"train": [], "place": [], "forecast": ["table=forecast"]}


def run_stage(name: str, workspace_format: int) -> None:
    """Run the installed release's script `stages/<name>.py` on the workspace in the current folder.

    `workspace_format` is the version of that workspace's layout. Exit if this release cannot read
    it. Format 2 has no stage for figures, so there they are drawn after the script.
    """
    if not _OLDEST_FORMAT <= workspace_format <= WORKSPACE_FORMAT:
        sys.exit(
            f"error: this workspace has format {workspace_format}, and this release reads format "
            f"{WORKSPACE_FORMAT}. Upgrade previsio."
        )
    scripts = find_installed_pipeline() / "stages"
    sys.path[0] = str(scripts)  # The scripts import each other.
    runpy.run_path(str(scripts / f"{name}.py"), run_name="__main__")
    if workspace_format == 2 and name in _DRAWING_IN_FORMAT_2 and is_run_by_dvc():
        arguments = sys.argv[1:]
        if name == "place":  # It reads from `results=`, but writes to the usual folders.
            arguments = [word for word in arguments if "results=" not in word]
        # Of several `table=`, the last counts.
        sys.argv[1:] = ["table=paper", *arguments, *_DRAWING_IN_FORMAT_2[name]]
        runpy.run_path(str(scripts / "figures.py"), run_name="__main__")


def find_installed_pipeline() -> Path:
    """Return the folder with stages/ and conf/: the library's checkout, or its wheel's copy."""
    checkout = Path(__file__).resolve().parents[3]
    if (checkout / "stages/_stage.py").is_file():
        return checkout
    return Path(str(distribution("previsio").locate_file("previsio_pipeline")))
