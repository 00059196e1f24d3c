"""Forecast the time after a study's data ends."""

from _stage import open_study, run, study_step
from omegaconf import DictConfig


def main(config: DictConfig) -> None:
    study_step(config, "forecast")(open_study(config))


if __name__ == "__main__":
    run(main)
