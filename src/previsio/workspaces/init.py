"""`previsio init`: a workspace for a user's own file.

The generated table of a workspace that is made without a file.

A workspace's dvc.yaml files and stage scripts: the project's stages, on the installed code.
"""

import json
import re
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from previsio.pipeline.layout import PAPER_RESULTS
from previsio.pipeline.stages import CHECKSUMS, LIBRARY_STAGE, stage_definitions
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, write_csv, write_text
from previsio.workspaces.launcher import FORMAT, installed_pipeline

_SITES = {"north": 900, "south": 400, "harbour": 2500}


def example_table() -> pd.DataFrame:
    """Two years of daily use at three sites, which follows the week and the year."""
    random, days = np.random.default_rng(0), pd.date_range("2023-01-01", "2024-12-31")
    week = np.where(days.day_of_week > 4, 0.7, 1)
    shape = week * (1 + 0.2 * np.cos(2 * np.pi * days.day_of_year / 365))
    tables = []
    for site, size in _SITES.items():
        noise = random.normal(0, 0.01, len(days)).cumsum() + random.normal(0, 0.03, len(days))
        tables.append(
            pd.DataFrame({"site": site, "date": days, "kwh": size * shape * np.exp(noise)})
        )
    return pd.concat(tables)


_HEADING = f"""\
# The stages run the installed previsio. Each depends on a file in {CHECKSUMS.as_posix()}
# that changes with the code that it runs, so `dvc repro` reruns what an upgrade affects.
"""
_SCRIPT = '''\
"""Runs the installed previsio's stage of this name."""

from previsio.workspaces.launcher import run_stage

if __name__ == "__main__":
    run_stage("{name}", workspace_format={format})
'''
#: Scripts that people run by hand.
_TOOLS = ["check", "links", "repair", "runs"]


def write_pipeline(project: Path, folder: Path, study: str, left_out: Collection[str]) -> None:
    """`study` is the user's own. `left_out` names the published studies that it is not to have."""
    stages = [stage for stage in stage_definitions(project) if _is_kept(stage.file, left_out)]
    for file in dict.fromkeys(stage.file for stage in stages):
        content = yaml.safe_load((project / file).read_text(encoding="utf-8"))
        content = json.loads(json.dumps(content))  # Or YAML would write anchors for shared lists.
        if file == Path("dvc.yaml"):
            stages_there = content["stages"]
            # DVC cannot watch the installed library, and a workspace has no `make paper`.
            del stages_there[LIBRARY_STAGE]["deps"]
            stages_there[LIBRARY_STAGE]["always_changed"] = True
            stages_there["report"]["deps"].remove(PAPER_RESULTS.as_posix())
            stages_there["report"]["outs"].remove("metrics/reproduction")
            plots = [plot for plot in content["plots"] if _is_kept(next(iter(plot)), left_out)]
            content["plots"] = [*plots, _plot_of(study)]
        write_text(_HEADING + yaml.safe_dump(content, sort_keys=False, width=120), folder / file)

    for script in {*_TOOLS, *(stage.script for stage in stages)}:
        write_text(_SCRIPT.format(name=script, format=FORMAT), folder / f"stages/{script}.py")


def _is_kept(path: str | Path, left_out: Collection[str]) -> bool:
    return not any(part in left_out for part in Path(path).parts)


def _plot_of(study: str) -> dict[str, Any]:
    view = {"template": "conf/plots/by_step.json", "x": "step", "y": "wape"}
    return {f"metrics/{study}/backtest_by_step.csv": view}


_EXAMPLE = "generated_example.csv"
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
    """With `studies`, it also gets the published ones."""
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise PrevisioError(f"{folder} is not empty. Choose a new folder.")
    if file and not file.is_file():
        raise PrevisioError(f"{file} does not exist. Give the path of a table.")
    if file and not horizon:
        raise PrevisioError("--file needs --horizon: a number of steps, or a span such as 7d.")
    project, study = installed_pipeline(), "mine" if file else "example"
    table = Path("inputs", re.sub(r"[^\w.-]", "_", file.name) if file else _EXAMPLE)
    left_out = [] if studies else [path.stem for path in project.glob("conf/studies/*.yaml")]
    params = (project / "params.yaml").read_text(encoding="utf-8")
    own = _own_block(study, table, horizon or "14d", generated=not file)

    with atomic(folder.resolve() / ".new") as draft:
        write_text(_with_blocks(params, own, left_out), draft / "params.yaml")
        write_pipeline(project, draft, study, left_out)
        for name in ["conf/plots", "conf/tables"] if studies else ["conf/plots"]:
            shutil.copytree(project / name, draft / name)
        for name in (".dvcignore", ".dvc/config"):
            write_text((project / name).read_text(encoding="utf-8"), draft / name)
        write_text("[core]\n    no_scm = true\n", draft / ".dvc/config.local")
        write_text("/config.local\n/tmp\n/cache\n", draft / ".dvc/.gitignore")
        write_text(_IGNORED, draft / ".gitignore")
        (draft / table).parent.mkdir()
        if file:
            shutil.copyfile(file, draft / table)
        else:
            write_csv(example_table(), draft / table, decimals=1)
    # The folder itself stays, as it may be the one that the user is in.
    for path in list((folder / ".new").iterdir()):
        path.rename(folder / path.name)
    (folder / ".new").rmdir()


def _own_block(study: str, table: Path, horizon: str, generated: bool) -> str:
    lines = ["own:", f"  {study}:", f"    file: {table.as_posix()}"]
    lines.append(f"    horizon: {json.dumps(horizon)}")
    lines.append(f"    journal: journal/{study} # each forecast as it was issued")
    if generated:
        lines.append("    generated: true # remove this line when the file is your own")
    lines += ["    forecasters:", "      auto:", "        auto: {trees: 160, max_depth: 6}"]
    return "\n".join(lines) + "\n"


def _with_blocks(params: str, own: str, left_out: list[str]) -> str:
    """params.yaml is edited as text, to keep its comments."""
    params = params.replace("# docs/parameters.md", "# previsio's docs/parameters.md")
    for key in [*left_out, "services"] if left_out else []:
        params = re.sub(rf"(?m)^(?:#.*\n)*{key}:.*\n(?:(?: .*)?\n)*", "", params)
    return re.sub(r"(?m)^own:.*\n(?: .*\n)*", lambda _: own, params)
