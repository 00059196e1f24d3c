"""Turn a study's raw files into tidy tables."""

from _stage import open_study, run, study_step
from omegaconf import DictConfig


def main(config: DictConfig) -> None:
    study_step(config, "preprocess")(open_study(config))


if __name__ == "__main__":
    run(main)
