"""Turn a study's raw files into tidy tables."""

from _stage import Stage, run

from previsio.pipeline.layout import verify_raw


def main(stage: Stage) -> None:
    study = stage.study()
    verify_raw(study.layout)
    stage.step("preprocess")(study)


if __name__ == "__main__":
    run(main)
