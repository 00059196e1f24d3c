"""Measure the intervals in a study's predictions."""

from _stage import Stage, run_script


def main(stage: Stage) -> None:
    """Run the study's `uncertainty` step."""
    stage.load_step("uncertainty")(stage.load_study())


if __name__ == "__main__":
    run_script(main)
