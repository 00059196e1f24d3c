"""Build the inputs of a study's models from its tidy tables."""

from _stage import Stage, run_script


def main(stage: Stage) -> None:
    """Run the study's `features` step."""
    stage.load_step("features")(stage.load_study())


if __name__ == "__main__":
    run_script(main)
