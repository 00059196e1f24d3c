"""Write a checksum of the code that each stage runs, since DVC does not follow imports."""

from _stage import HOME, Stage, read_plain, run_script
from check_params import check_studies

from previsio.pipeline.code.checksums import StageCode


def main(stage: Stage) -> None:
    """Check the studies' files in conf/, and write the checksums into data/library."""
    check_studies(stage)
    confs = read_plain(stage.config, "studies")
    own_study = read_plain(stage.config, "own_study")
    studies = {name: confs[name] for name in stage.parameters.published}
    StageCode(HOME, stage.params, stage.parameters, studies, own_study).write_checksums()


if __name__ == "__main__":
    run_script(main)
