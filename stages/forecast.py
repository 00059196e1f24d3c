"""Forecast the time after a study's data ends, as one MLflow run."""

from _stage import Stage, project_root, run

from previsio.pipeline.tracking.live import tracked
from previsio.runtime import checkpoints


def main(stage: Stage) -> None:
    study, step = stage.study(), stage.step("forecast")
    with (
        checkpoints.kept_in(study.layout.checkpoints("forecast", "forecast")),
        tracked(stage.name, project_root()) as runs,
    ):
        runs.start("forecast")
        runs.finish("forecast", step(study))


if __name__ == "__main__":
    run(main)
