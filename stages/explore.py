"""Describe a study's data: summary tables and figures."""

from _stage import Stage, run_script


def main(stage: Stage) -> None:
    """Run the study's `explore` step."""
    stage.load_step("explore")(stage.load_study())


if __name__ == "__main__":
    run_script(main)
