"""Write 0.2.0.tar.xz: two workspaces of format 2, as release 0.2.0 made them, on GENERATED data.

Run it with that release's code, from this folder:

    git worktree add /tmp/previsio-0.2.0 253c69d
    PYTHONPATH=/tmp/previsio-0.2.0/src python write_workspaces.py
"""

import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pandas as pd

from previsio.cli.main import main

FOLDER = Path("/tmp/previsio-files")


def write_built_workspace():
    main(["init", "workspace"])
    params = Path("workspace/params.yaml")
    smaller = params.read_text().replace("160, max_depth: 6", "12, max_depth: 3")
    params.write_text(smaller.replace("14d", "3d"))
    table = "workspace/inputs/generated_example.csv"
    pd.read_csv(table).query("date < '2023-04'").to_csv(table, index=False)
    subprocess.run(["dvc", "repro"], cwd="workspace", check=True)


def without_caches(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return None if member.name.endswith(("__pycache__", ".dvc/tmp", ".owners")) else member


if __name__ == "__main__":
    archive = Path("0.2.0.tar.xz").resolve()
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    os.chdir(FOLDER)
    write_built_workspace()
    main(["init", "studies", "--studies"])
    with tarfile.open(archive, "w:xz") as packed:
        packed.add(FOLDER, ".", filter=without_caches)
