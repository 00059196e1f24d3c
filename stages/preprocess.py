"""Turn a study's raw files into tidy tables."""

from _stage import Stage, run_script

from previsio.pipeline.layout import verify_raw


def main(stage: Stage) -> None:
    """Verify the raw files' checksums, and run the study's `preprocess` step."""
    study = stage.load_study()
    verify_raw(study.layout)
    stage.load_step("preprocess")(study)


if __name__ == "__main__":
    run_script(main)
