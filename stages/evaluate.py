"""Score a study's stored predictions."""

from _stage import Stage, run


def main(stage: Stage) -> None:
    stage.step("evaluate")(stage.study())


if __name__ == "__main__":
    run(main)
