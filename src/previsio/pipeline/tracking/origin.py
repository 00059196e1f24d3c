"""The tags that say what started a run: its script, its commit, and any DVC experiment."""

import os
import subprocess
from pathlib import Path

from previsio.pipeline.stages import is_run_by_dvc

#: The tag that names a run's folder of results.
RESULTS = "results"
#: Its value for the results that DVC tracks.
TRACKED = "tracked"


def build_origin_tags(source: str, root: Path, results: Path = Path()) -> dict[str, str]:
    """Return the MLflow tags that say what started a run: its script, commit and DVC experiment.

    `source` is the script or command, `root` the project's folder, and `results` the folder that
    the run writes to.
    """
    tags = {
        "mlflow.source.name": source,  # MLflow's page shows a commit only beside a source.
        "mlflow.source.type": "LOCAL",
        RESULTS: name_results_folder(results),
    }
    dvc_experiment = os.environ.get("DVC_EXP_NAME")
    if dvc_experiment:
        tags["dvc.experiment"] = dvc_experiment
    return tags | _read_git_tags(root)


def name_results_folder(results: Path) -> str:
    """Return the value of the tag `results`: `tracked`, or the folder of a side run."""
    is_tracked = is_run_by_dvc() or results.resolve() == Path.cwd().resolve()
    return TRACKED if is_tracked else results.as_posix()


def _read_git_tags(root: Path) -> dict[str, str]:
    """Return the commit, and whether the code or parameters differ from it. Empty without git."""

    def run_git(*arguments: str) -> str:
        command = ["git", "-C", str(root), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        commit = run_git("rev-parse", "HEAD")
        edits = run_git("status", "--porcelain", "--", "src", "stages", "conf", "params.yaml")
    except (OSError, subprocess.CalledProcessError):
        return {}
    return {
        # A queued experiment may run after later commits.
        "mlflow.source.git.commit": os.environ.get("DVC_EXP_BASELINE_REV", commit),
        "mlflow.source.git.dirty": "true" if edits else "false",
    }
