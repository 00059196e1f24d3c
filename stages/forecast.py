"""Forecast the time after a study's data ends, as one MLflow run."""

from _stage import Stage, run_script
from _tracking import track_stage

from previsio.pipeline.entries import FORECAST
from previsio.runtime import checkpoints


def main(stage: Stage) -> None:
    """Run the study's `forecast` step, with checkpoints and tracking."""
    study = stage.load_study()
    forecast_step = stage.load_step("forecast")
    tags = study.build_run_tags(FORECAST, FORECAST, FORECAST)
    with (
        checkpoints.keep_checkpoints_in(study.layout.checkpoints(FORECAST, FORECAST)),
        track_stage(stage, study, {FORECAST: tags}) as runs,
    ):
        runs.start(FORECAST)
        runs.finish(FORECAST, forecast_step(study))


if __name__ == "__main__":
    run_script(main)
