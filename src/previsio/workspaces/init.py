"""`previsio init`: a workspace for a user's own file."""

import json
import re
import shutil
from pathlib import Path

from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, write_csv, write_text
from previsio.workspaces.example import example_table
from previsio.workspaces.launcher import installed_pipeline
from previsio.workspaces.pipeline import write_pipeline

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
