"""Forecast the time after a study's data ends, as one MLflow run."""

from _stage import Stage, run
from _tracking import tracking

from previsio.pipeline.entries import FORECAST
from previsio.runtime import checkpoints


def main(stage: Stage) -> None:
    study, step = stage.study(), stage.step("forecast")
    tags = study.run_tags(FORECAST, FORECAST, FORECAST)
    with (
        checkpoints.kept_in(study.layout.checkpoints(FORECAST, FORECAST)),
        tracking(stage, study, {FORECAST: tags}) as runs,
    ):
        runs.start(FORECAST)
        runs.finish(FORECAST, step(study))


if __name__ == "__main__":
    run(main)
