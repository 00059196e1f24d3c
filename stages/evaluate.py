"""Score a study's stored predictions."""

from _stage import open_study, run, study_step
from omegaconf import DictConfig


def main(config: DictConfig) -> None:
    study_step(config, "evaluate")(open_study(config, swept=lambda _: True))


if __name__ == "__main__":
    run(main)
