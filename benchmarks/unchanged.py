"""`dvc repro` with nothing to do, beside the release's. Run it after `make run`.

The release is not built. It is given a copy of these results, and told to accept them.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median

import yaml

from benchmarks.measure import measure, show
from benchmarks.release import HERE, Checkout, beside, released

ROUNDS = 5


def fill(release: Checkout) -> None:
    """Its networks' figures were first drawn under data/networks."""
    for lock in [release.folder / "dvc.lock", *release.folder.glob("pipelines/*/dvc.lock")]:
        for stage in yaml.safe_load(lock.read_text())["stages"].values():
            for out in (Path(out["path"]) for out in stage.get("outs", ())):
                source = out if out.exists() else Path(*out.parts[2:])
                (target := release.folder / out).parent.mkdir(parents=True, exist_ok=True)
                if source.is_dir():
                    shutil.copytree(source, target, dirs_exist_ok=True)
                elif source.exists():
                    shutil.copyfile(source, target)
    dvc(release, "commit", "--force")


def dvc(side: Checkout, *words: str) -> int:
    command = ["dvc", *words, "--quiet"]
    return subprocess.run(command, cwd=side.folder, env=side.variables).returncode


def main() -> None:
    with released() as release:
        if dvc(HERE, "status"):
            sys.exit("error: some stages are out of date. Run `make run` first.")
        fill(release)
        if dvc(release, "status"):
            sys.exit("error: the release does not accept these results. Build it instead.")
        rounds = [
            [
                measure("dvc", "repro", cwd=s.folder, env=s.variables).seconds
                for s in (HERE, release)
            ]
            for _ in range(ROUNDS)
        ]
    own, earlier = map(median, zip(*rounds, strict=True))
    show([{"run": "nothing changed", **beside(own, earlier)}], "unchanged")


if __name__ == "__main__":
    main()
