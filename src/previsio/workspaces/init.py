"""`previsio init`: a workspace for a user's own file."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, write_csv, write_text
from previsio.workspaces.installed import copy_pipeline, installed_pipeline

_EXAMPLE = "generated_example.csv"
_PLOT = """  - metrics/{study}/backtest_by_step.csv:
      {{template: conf/plots/by_step.json, x: step, y: wape}}
"""
_IGNORED = """/data/
/models/
/metrics/*/figures/
/metrics/tables/
report.html
/dvc_plots/
/scratch/
/mlflow.db*
/mlruns/
__pycache__/
"""


def create(folder: Path, file: Path | None, horizon: str | None, studies: bool) -> None:
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise PrevisioError(f"{folder} is not empty. Choose a new folder.")
    if file and not file.is_file():
        raise PrevisioError(f"{file} does not exist. Give the path of a table.")
    if file and not horizon:
        raise PrevisioError("--file needs --horizon: a number of steps, or a span such as 7d.")
    name = re.sub(r"[^\w.-]", "_", file.name) if file else _EXAMPLE
    study = "mine" if file else "example"
    entry = f"own:\n  {study}:\n    file: inputs/{name}\n"
    entry += f"    horizon: {json.dumps(horizon or '14d')}\n"
    entry += "" if file else "    generated: true # remove this line when the file is your own\n"
    entry += "    forecasters:\n      auto:\n        auto: {trees: 160, max_depth: 6}\n"

    with atomic(folder.resolve() / ".new") as draft:
        copy_pipeline(installed_pipeline(), draft)
        if not studies:
            _remove_published_studies(draft)
        params = (draft / "params.yaml").read_text(encoding="utf-8")
        write_text(
            re.sub(r"(?m)^own:.*\n(?: .*\n)*", lambda _: entry, params), draft / "params.yaml"
        )
        stages = (draft / "dvc.yaml").read_text(encoding="utf-8")
        write_text(stages + _PLOT.format(study=study), draft / "dvc.yaml")
        write_text(_IGNORED, draft / ".gitignore")
        write_text("/config.local\n/tmp\n/cache\n", draft / ".dvc/.gitignore")
        (draft / "inputs").mkdir()
        if file:
            shutil.copyfile(file, draft / "inputs" / name)
        else:
            write_csv(_example(), draft / "inputs" / name, decimals=1)
    # The folder itself stays, as it may be the one that the user is in.
    for path in list((folder / ".new").iterdir()):
        path.rename(folder / path.name)
    (folder / ".new").rmdir()


def _remove_published_studies(folder: Path) -> None:
    names = "|".join(path.stem for path in folder.glob("conf/studies/*.yaml"))
    for name in names.split("|"):
        shutil.rmtree(folder / "pipelines" / name)
        (folder / "conf/studies" / f"{name}.yaml").unlink()
    removals = {
        "params.yaml": rf"(?m)^(?:#.*\n)*(?:{names}|services):.*\n(?:(?: .*)?\n)*",
        "dvc.yaml": rf"(?m)^.*/(?:{names})\b.*\n",
        "conf/config.yaml": rf"(?m)^  - studies/(?:{names})@.*\n",
    }
    for file, pattern in removals.items():
        write_text(re.sub(pattern, "", (folder / file).read_text(encoding="utf-8")), folder / file)


def _example() -> pd.DataFrame:
    random, days = np.random.default_rng(0), pd.date_range("2023-01-01", "2024-12-31")
    shape = np.where(days.day_of_week > 4, 0.7, 1) * (
        1 + 0.2 * np.cos(2 * np.pi * days.day_of_year / 365)
    )
    sites = [
        pd.DataFrame({"site": site, "date": days, "kwh": size * shape * np.exp(noise)})
        for site, size in {"north": 900, "south": 400, "harbour": 2500}.items()
        for noise in [
            random.normal(0, 0.01, len(days)).cumsum() + random.normal(0, 0.03, len(days))
        ]
    ]
    return pd.concat(sites)
