"""What a workspace's stage scripts call. Users keep those, so this name and its arguments stay."""

import runpy
import sys
from importlib.metadata import distribution
from pathlib import Path

LIBRARY = Path(__file__).resolve().parents[1]
#: A workspace of format 1 has a copy of the library, and never comes here.
FORMAT = 2


def run_stage(name: str, workspace_format: int) -> None:
    """Run the installed release's stage script of that name, on the current folder."""
    if workspace_format != FORMAT:
        sys.exit(
            f"error: this workspace has format {workspace_format}, and this release reads format "
            f"{FORMAT}. Upgrade previsio."
        )
    scripts = installed_pipeline() / "stages"
    sys.path[0] = str(scripts)
    runpy.run_path(str(scripts / f"{name}.py"), run_name="__main__")


def installed_pipeline() -> Path:
    """The checkout that the library runs from, or else the copy that its wheel carries."""
    checkout = LIBRARY.parent.parent
    if (checkout / "stages/_stage.py").is_file():
        return checkout
    return Path(str(distribution("previsio").locate_file("previsio_pipeline")))
