"""Print links into `mlflow ui` for each study that has runs."""

from _stage import Stage, find_project_root, run_script

from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.reports.summary import SCORES, main_score
from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.links import create_links
from previsio.runtime.errors import print_lines
from previsio.runtime.files import read_csv

#: Where `mlflow ui` listens, unless it is told otherwise.
_ADDRESS = "http://127.0.0.1:5000"


def main(stage: Stage) -> None:
    """Store the views of each chosen study in MLflow, and print their addresses."""
    connection = Connection(find_project_root().resolve())
    lines = []
    for name in stage.chosen_studies:
        links = create_links(connection, _ADDRESS, name, _find_main_score(stage, name))
        for label, link in links.items():
            lines += [f"{name}, {label}: {link}", ""]
    print_lines(*lines or ["There are no runs yet. `dvc repro` makes them."])


def _find_main_score(stage: Stage, name: str) -> str:
    """Return the score that the study `name` is judged by, as its MLflow runs name it."""
    table = stage.get_layout(name).table(BACKTEST)
    return SCORES[main_score(read_csv(table))].lower() if table.exists() else "wape"


if __name__ == "__main__":
    run_script(main)
