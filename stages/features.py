"""Build the inputs of a study's models from its tidy tables."""

from _stage import Stage, run


def main(stage: Stage) -> None:
    stage.step("features")(stage.study())


if __name__ == "__main__":
    run(main)
