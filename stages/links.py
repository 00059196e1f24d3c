"""Print a link into `mlflow ui` for each study that has runs."""

from _stage import Stage, project_root, run

from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.reports.summary import SCORES, main_score
from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.links import ranking_link
from previsio.runtime.errors import say
from previsio.runtime.files import read_csv

#: Where `mlflow ui` listens, unless it is told otherwise.
_ADDRESS = "http://127.0.0.1:5000"


def main(stage: Stage) -> None:
    connection, lines = Connection(project_root().resolve()), []
    for name in stage.chosen:
        if link := ranking_link(connection, _ADDRESS, name, _score(stage, name)):
            lines += [f"{name}: {link}", ""]
    say(*lines or ["There are no runs yet. `dvc repro` makes them."])


def _score(stage: Stage, name: str) -> str:
    """The one that the study is judged by, as its runs name it."""
    table = stage.layout(name).table(BACKTEST)
    return SCORES[main_score(read_csv(table))].lower() if table.exists() else "wape"


if __name__ == "__main__":
    run(main)
