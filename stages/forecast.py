"""Forecast the time after a study's data ends, as one MLflow run."""

from _stage import open_study, project_root, run, study_step
from omegaconf import DictConfig

from previsio.tracking.live import run_tracked


def main(config: DictConfig) -> None:
    # A forecast uses the settings that the backtest tested.
    study, step = (
        open_study(config, swept=lambda table: table == "backtest"),
        study_step(config, "forecast"),
    )
    run_tracked(config.study, ["forecast"], project_root(), lambda _: step(study))


if __name__ == "__main__":
    run(main)
