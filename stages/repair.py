"""Remove what is damaged in DVC's cache, so that `dvc repro` or `dvc pull` replaces it."""

import subprocess
import sys
from pathlib import Path

from _stage import Stage, run

from previsio.workspaces.repair import remove_damaged


def main(stage: Stage) -> None:
    command = [sys.executable, "-m", "dvc", "cache", "dir"]
    cache = Path(subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip())
    removed = remove_damaged(cache, map(Path, ("data", "models", "metrics")))
    for path in removed:
        print(f"Removed {path}")
    print("Now run `dvc repro`." if removed else f"Nothing in {cache} is damaged.")


if __name__ == "__main__":
    run(main)
