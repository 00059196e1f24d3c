"""Measure the intervals in a study's predictions."""

from _stage import Stage, run


def main(stage: Stage) -> None:
    stage.step("uncertainty")(stage.study())


if __name__ == "__main__":
    run(main)
