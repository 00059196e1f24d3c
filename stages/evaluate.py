"""Score a study's stored predictions."""

from _stage import Stage, run_script
from _tracking import track_stage


def main(stage: Stage) -> None:
    """Run the study's `evaluate` step, and log any runs that it returns."""
    study = stage.load_study()
    # A step that forecasts by baselines of its own gives their records.
    records = stage.load_step("evaluate")(study)
    if records:
        with track_stage(stage, study, {}) as runs:
            for record in records:
                runs.finish(record.model, record)


if __name__ == "__main__":
    run_script(main)
