"""Score a study's stored predictions."""

from _stage import Stage, run
from _tracking import tracking


def main(stage: Stage) -> None:
    study = stage.study()
    # A step that forecasts by baselines of its own gives their records.
    if records := stage.step("evaluate")(study):
        with tracking(stage, study, {}) as runs:
            for record in records:
                runs.finish(record.model, record)


if __name__ == "__main__":
    run(main)
