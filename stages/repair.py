"""Remove damaged files from DVC's cache, and the claims on files that a killed DVC left."""

import subprocess
import sys
from pathlib import Path

from _stage import Stage, run_script

from previsio.workspaces.repair import release_dead_claims, remove_damaged_files


def main(stage: Stage) -> None:
    """Repair DVC's files in the current folder, and say what was removed."""
    release_dead_claims(Path())
    command = [sys.executable, "-m", "dvc", "cache", "dir"]
    cache = Path(subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip())
    removed = remove_damaged_files(cache, map(Path, ("data", "models", "metrics")))
    for path in removed:
        print(f"Removed {path}")
    print("Now run `dvc repro`." if removed else f"Nothing in {cache} is damaged.")


if __name__ == "__main__":
    run_script(main)
