"""Log the results on disk that MLflow lacks, without training anything."""

from pathlib import Path

from _stage import checked_parameters, chosen_studies, project_root, run
from omegaconf import DictConfig

from previsio.layout import Layout
from previsio.tracking.record import RunRecord
from previsio.tracking.store import Experiment


def main(config: DictConfig) -> None:
    settings = checked_parameters(config).studies
    for name in chosen_studies(config):
        layout = Layout(name, Path(str(config.results)))
        paths = [
            layout.record(table, model)
            for table, models in settings[name].models_by_table().items()
            for model in models
        ]
        paths += filter(Path.exists, [layout.record("forecast", "forecast")])
        records = [RunRecord.load(path) for path in paths if path.exists()]
        experiment = Experiment(name, project_root())
        added = sum(experiment.restore(record) for record in records)
        print(f"{name}: {len(records)} of {len(paths)} runs have results; {added} were added")


if __name__ == "__main__":
    run(main)
