"""Create the demo's workspace in the folder that `results=` names."""

from pathlib import Path

from _stage import checked_parameters, chosen_studies, plain, run
from omegaconf import DictConfig

from previsio.demo import create_workspace


def main(config: DictConfig) -> None:
    checked_parameters(config)
    chosen_studies(config)
    create_workspace(
        Path(), Path(str(config.results)), plain(config, "demo"), plain(config, "demo_omits")
    )


if __name__ == "__main__":
    run(main)
