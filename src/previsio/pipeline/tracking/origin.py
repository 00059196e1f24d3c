"""The tags that say what started a run: its script, its commit, and any DVC experiment."""

import os
import subprocess
from pathlib import Path

from previsio.pipeline.stages import is_run_by_dvc

#: The tag that names a run's folder of results, and its value for those that DVC tracks.
RESULTS, TRACKED = "results", "tracked"


def origin_tags(source: str, root: Path, results: Path = Path()) -> dict[str, str]:
    """`source` names the script. MLflow's page shows a commit only beside one."""
    experiment = os.environ.get("DVC_EXP_NAME")
    return {
        "mlflow.source.name": source,
        "mlflow.source.type": "LOCAL",
        RESULTS: results_tag(results),
        **({"dvc.experiment": experiment} if experiment else {}),
        **_git_tags(root),
    }


def results_tag(results: Path) -> str:
    is_tracked = is_run_by_dvc() or results.resolve() == Path.cwd().resolve()
    return TRACKED if is_tracked else results.as_posix()


def _git_tags(root: Path) -> dict[str, str]:
    def git(*arguments: str) -> str:
        command = ["git", "-C", str(root), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        commit = git("rev-parse", "HEAD")
        edited = git("status", "--porcelain", "--", "src", "stages", "conf", "params.yaml")
    except (OSError, subprocess.CalledProcessError):
        return {}
    return {
        # A queued experiment may run after later commits.
        "mlflow.source.git.commit": os.environ.get("DVC_EXP_BASELINE_REV", commit),
        "mlflow.source.git.dirty": str(bool(edited)).lower(),
    }
