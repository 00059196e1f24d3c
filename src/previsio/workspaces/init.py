"""`previsio init`: create a workspace for a user's own file, or for a generated example.

A workspace has the project's stages, but no code: its scripts run the installed release's.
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
from previsio.pipeline.stages import (
    CHECKSUMS,
    LIBRARY_STAGE,
    read_stage_definitions,
)
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import replace_atomically, write_csv, write_text
from previsio.workspaces.launcher import (
    WORKSPACE_FORMAT,
    find_installed_pipeline,
)

_EXAMPLE_FILE = "generated_example.csv"
_EXAMPLE_HORIZON = "14d"
#: Each site of the example, with its use on a usual weekday in kWh.
_EXAMPLE_SITES = {"north": 900, "south": 400, "harbour": 2500}
#: Scripts that people run by hand, and that no stage names.
_TOOL_SCRIPTS = ["check", "links", "repair", "runs"]
_DVC_YAML_HEADING = f"""\
# The stages run the installed previsio. Each depends on a file in {CHECKSUMS.as_posix()}
# that changes with the code that it runs, so `dvc repro` reruns what an upgrade affects.
"""
_SCRIPT_TEMPLATE = '''\
"""Runs the installed previsio's stage of this name."""

from previsio.workspaces.launcher import run_stage

if __name__ == "__main__":
    run_stage("{name}", workspace_format={format})
'''
_GITIGNORE = """/data/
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


def init_workspace(folder: Path, file: Path | None, horizon: str | None, studies: bool) -> None:
    """Create a DVC project in a new or empty `folder`, to forecast a copy of the table `file`.

    `horizon` is a number of steps, or a span such as "7d". Without a file, the project gets a
    generated example. With `studies`, it also gets the published studies.
    """
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise PrevisioError(f"{folder} is not empty. Choose a new folder.")
    if file and not file.is_file():
        raise PrevisioError(f"{file} does not exist. Give the path of a table.")
    if file and not horizon:
        raise PrevisioError("--file needs --horizon: a number of steps, or a span such as 7d.")
    project = find_installed_pipeline()
    study = "mine" if file else "example"
    table_path = Path("inputs", re.sub(r"[^\w.-]", "_", file.name) if file else _EXAMPLE_FILE)
    omitted_studies = [] if studies else [path.stem for path in project.glob("conf/studies/*.yaml")]
    params_text = (project / "params.yaml").read_text(encoding="utf-8")
    own_block = _format_own_block(
        study, table_path, horizon=horizon or _EXAMPLE_HORIZON, is_generated=not file
    )

    with replace_atomically(folder.resolve() / ".new") as draft:
        write_text(_edit_params(params_text, own_block, omitted_studies), draft / "params.yaml")
        _write_pipeline(project, folder=draft, user_study=study, omitted_studies=omitted_studies)
        for name in ["conf/plots", "conf/tables"] if studies else ["conf/plots"]:
            shutil.copytree(project / name, draft / name)
        _write_tool_settings(project, draft)
        (draft / table_path).parent.mkdir()
        if file:
            shutil.copyfile(file, draft / table_path)
        else:
            write_csv(generate_example_table(), draft / table_path, decimals=1)
    # The folder itself stays, as it may be the one that the user is in.
    for path in list((folder / ".new").iterdir()):
        path.rename(folder / path.name)
    (folder / ".new").rmdir()


def generate_example_table() -> pd.DataFrame:
    """Generate two years of daily use at three sites, with the columns `site`, `date` and `kwh`.

    Each series is a weekly and a yearly pattern, times a random walk and white noise.
    """
    random = np.random.default_rng(0)
    days = pd.date_range("2023-01-01", "2024-12-31")
    weekly_factor = np.where(days.day_of_week > 4, 0.7, 1)
    seasonality = weekly_factor * (1 + 0.2 * np.cos(2 * np.pi * days.day_of_year / 365))
    tables = []
    for site, level in _EXAMPLE_SITES.items():
        random_walk = random.normal(0, 0.01, len(days)).cumsum()
        white_noise = random.normal(0, 0.03, len(days))
        kwh = level * seasonality * np.exp(random_walk + white_noise)
        tables.append(pd.DataFrame({"site": site, "date": days, "kwh": kwh}))
    return pd.concat(tables)


def _format_own_block(study: str, table_path: Path, horizon: str, is_generated: bool) -> str:
    """Return the YAML text of params.yaml's `own` block, which lists the user's own data sets.

    It has one, named `study`, whose table the model `auto` forecasts over `horizon`, such as "14d".
    `is_generated` labels the data as invented.
    """
    lines = [
        "own:",
        f"  {study}:",
        f"    file: {table_path.as_posix()}",
        f"    horizon: {json.dumps(horizon)}",
        f"    journal: journal/{study} # each forecast as it was issued",
    ]
    if is_generated:
        lines.append("    generated: true # remove this line when the file is your own")
    lines += ["    forecasters:", "      auto:", "        auto: {trees: 160, max_depth: 6}"]
    return "\n".join(lines) + "\n"


def _edit_params(text: str, own_block: str, omitted_studies: list[str]) -> str:
    """Return params.yaml's `text` with its `own` block replaced, and without `omitted_studies`.

    It is edited as text, to keep its comments. If any study is omitted, `services` goes too.
    """
    text = text.replace("# docs/parameters.md", "# previsio's docs/parameters.md")
    if omitted_studies:
        for key in [*omitted_studies, "services"]:  # Only the published studies ask services.
            # The comments above the key, its line, and the indented or empty lines below it.
            text = re.sub(rf"(?m)^(?:#.*\n)*{key}:.*\n(?:(?: .*)?\n)*", "", text)
    return re.sub(r"(?m)^own:.*\n(?: .*\n)*", lambda _: own_block, text)


def _write_pipeline(
    project: Path, folder: Path, user_study: str, omitted_studies: Collection[str]
) -> None:
    """Write the project's dvc.yaml files into `folder`, without those of `omitted_studies`.

    Each script that they name becomes a stub that runs the installed previsio's. `user_study` is
    the name of the study of the user's own file.
    """
    stages = [
        stage
        for stage in read_stage_definitions(project)
        if not _belongs_to_any(stage.file, omitted_studies)
    ]
    for file in dict.fromkeys(stage.file for stage in stages):
        content = yaml.safe_load((project / file).read_text(encoding="utf-8"))
        content = json.loads(json.dumps(content))  # Or YAML would write anchors for shared lists.
        if file == Path("dvc.yaml"):
            _adapt_root_pipeline(content, user_study, omitted_studies)
        text = yaml.safe_dump(content, sort_keys=False, width=120)
        write_text(_DVC_YAML_HEADING + text, folder / file)

    for script in {*_TOOL_SCRIPTS, *(stage.script for stage in stages)}:
        text = _SCRIPT_TEMPLATE.format(name=script, format=WORKSPACE_FORMAT)
        write_text(text, folder / f"stages/{script}.py")


def _adapt_root_pipeline(
    content: dict[str, Any], user_study: str, omitted_studies: Collection[str]
) -> None:
    """Edit the parsed content of the project's root dvc.yaml in place, to suit a user's workspace.

    The stage that checks the library always runs, the report needs no `make paper`, and the plots
    of `omitted_studies` give way to one of `user_study`.
    """
    stages = content["stages"]
    # DVC cannot watch the installed library.
    del stages[LIBRARY_STAGE]["deps"]
    stages[LIBRARY_STAGE]["always_changed"] = True
    # A workspace has no `make paper`.
    stages["report"]["deps"].remove(PAPER_RESULTS.as_posix())
    stages["report"]["outs"].remove({"metrics/reproduction": {"cache": False}})
    # Each plot is a mapping from one table's path to its view.
    plots = [
        plot for plot in content["plots"] if not _belongs_to_any(next(iter(plot)), omitted_studies)
    ]
    view = {"template": "conf/plots/by_step.json", "x": "step", "y": "wape"}
    content["plots"] = [*plots, {f"metrics/{user_study}/backtest_by_step.csv": view}]


def _belongs_to_any(path: str | Path, studies: Collection[str]) -> bool:
    """Return whether `path` lies in a folder that is named after one of `studies`."""
    return any(part in studies for part in Path(path).parts)


def _write_tool_settings(project: Path, folder: Path) -> None:
    """Write DVC's settings, so that it works without git, and the files that git is to ignore."""
    for name in (".dvcignore", ".dvc/config"):
        write_text((project / name).read_text(encoding="utf-8"), folder / name)
    write_text("[core]\n    no_scm = true\n", folder / ".dvc/config.local")
    write_text("/config.local\n/tmp\n/cache\n", folder / ".dvc/.gitignore")
    write_text(_GITIGNORE, folder / ".gitignore")
