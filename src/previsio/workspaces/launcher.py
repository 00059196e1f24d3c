"""What a workspace's stage scripts call. Users keep those, so this name and its arguments stay."""

import runpy
import sys
from importlib.metadata import distribution
from pathlib import Path

from previsio.pipeline.stages import is_run_by_dvc

LIBRARY = Path(__file__).resolve().parents[1]
#: A workspace of format 1 has a copy of the library, and never comes here.
FORMAT, _OLDEST_FORMAT = 3, 2
#: Format 2 has no stage for the figures, and expects them of the stages that run these scripts.
_DRAWING_IN_FORMAT_2 = {"train": [], "place": [], "forecast": ["table=forecast"]}


def run_stage(name: str, workspace_format: int) -> None:
    """Run the installed release's stage script of that name, on the current folder."""
    if not _OLDEST_FORMAT <= workspace_format <= FORMAT:
        sys.exit(
            f"error: this workspace has format {workspace_format}, and this release reads format "
            f"{FORMAT}. Upgrade previsio."
        )
    scripts = installed_pipeline() / "stages"
    sys.path[0] = str(scripts)
    runpy.run_path(str(scripts / f"{name}.py"), run_name="__main__")
    if workspace_format == 2 and name in _DRAWING_IN_FORMAT_2 and is_run_by_dvc():
        # `place` reads from `results=`, and writes to the usual folders. The last `table=` counts.
        given = [word for word in sys.argv[1:] if name != "place" or "results=" not in word]
        sys.argv[1:] = ["table=paper", *given, *_DRAWING_IN_FORMAT_2[name]]
        runpy.run_path(str(scripts / "figures.py"), run_name="__main__")


def installed_pipeline() -> Path:
    """The checkout that the library runs from, or else the copy that its wheel carries."""
    checkout = LIBRARY.parent.parent
    if (checkout / "stages/_stage.py").is_file():
        return checkout
    return Path(str(distribution("previsio").locate_file("previsio_pipeline")))
