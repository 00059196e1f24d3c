"""Log the results on disk that MLflow lacks, without training anything."""

from pathlib import Path

from _stage import Stage, project_root, run

from previsio.pipeline.tracking.record import RunRecord
from previsio.pipeline.tracking.store import Experiment


def main(stage: Stage) -> None:
    for name in stage.chosen:
        layout = stage.layout(name)
        paths = [layout.record(entry.table, entry.name) for entry in stage.study(name).entries]
        paths += filter(Path.exists, [layout.record("forecast", "forecast")])
        records = [RunRecord.load(path) for path in paths if path.exists()]
        experiment = Experiment(name, project_root())
        added = sum(experiment.restore(record) for record in records)
        print(f"{name}: {len(records)} of {len(paths)} runs have results; {added} were added")


if __name__ == "__main__":
    run(main)
