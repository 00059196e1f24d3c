"""Write a study's report, or, without `study=`, the front page of all results."""

from pathlib import Path

from _stage import checked_parameters, open_study, run, study_step
from omegaconf import DictConfig

from previsio.summary import write_summary


def main(config: DictConfig) -> None:
    if config.study is not None:
        study_step(config, "report")(open_study(config))
        return
    # This stage follows any edit of params.yaml, so it catches a key that no other stage reads.
    own = [name for name in checked_parameters(config).studies if name not in config.studies]
    titles = {name: study.title for name, study in config.studies.items()}
    write_summary(titles, own, Path("metrics/README.md"))


if __name__ == "__main__":
    run(main)
