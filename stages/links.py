"""Print a link into `mlflow ui` for each study that has runs."""

from _stage import Stage, find_project_root, run_script

from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.reports.summary import SCORES, main_score
from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.links import create_ranking_link
from previsio.runtime.errors import print_lines
from previsio.runtime.files import read_csv

#: Where `mlflow ui` listens, unless it is told otherwise.
_ADDRESS = "http://127.0.0.1:5000"


def main(stage: Stage) -> None:
    """Store a ranking view of each chosen study in MLflow, and print its address."""
    connection = Connection(find_project_root().resolve())
    lines = []
    for name in stage.chosen_studies:
        link = create_ranking_link(connection, _ADDRESS, name, _find_main_score(stage, name))
        if link:
            lines += [f"{name}: {link}", ""]
    print_lines(*lines or ["There are no runs yet. `dvc repro` makes them."])


def _find_main_score(stage: Stage, name: str) -> str:
    """Return the score that the study `name` is judged by, as its MLflow runs name it."""
    table = stage.get_layout(name).table(BACKTEST)
    return SCORES[main_score(read_csv(table))].lower() if table.exists() else "wape"


if __name__ == "__main__":
    run_script(main)
