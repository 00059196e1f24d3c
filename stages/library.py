"""Write a checksum of the code that each stage runs, since DVC does not follow imports."""

from _stage import HOME, Stage, plain, run

from previsio.pipeline.code.checksums import StageCode
from previsio.pipeline.steps import check_steps


def main(stage: Stage) -> None:
    confs, own_study = plain(stage.config, "studies"), plain(stage.config, "own_study")
    studies = {name: confs[name] for name in stage.parameters.published}
    for name, conf in studies.items():
        check_steps(name, conf, HOME / "stages")
    StageCode(HOME, stage.params, stage.parameters, studies, own_study).write_checksums()


if __name__ == "__main__":
    run(main)
