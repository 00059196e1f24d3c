"""Print a link into `mlflow ui` for each study that has runs."""

from _stage import Stage, project_root, run

from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.links import ranking_link
from previsio.runtime.errors import say

#: Where `mlflow ui` listens, unless it is told otherwise.
_ADDRESS = "http://127.0.0.1:5000"


def main(stage: Stage) -> None:
    connection, lines = Connection(project_root().resolve()), []
    for name in stage.chosen:
        if link := ranking_link(connection, _ADDRESS, name):
            lines += [f"{name}: {link}", ""]
    say(*lines or ["There are no runs yet. `dvc repro` makes them."])


if __name__ == "__main__":
    run(main)
