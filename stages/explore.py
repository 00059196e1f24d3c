"""Describe a study's data: summary tables and figures."""

from _stage import Stage, run


def main(stage: Stage) -> None:
    stage.step("explore")(stage.study())


if __name__ == "__main__":
    run(main)
