"""Train one model of a study's table, or all of them: each is stored and is one MLflow run."""

import sys
from typing import Any

from _stage import Stage, one_of, project_root, run

from previsio.pipeline.entries import Entry
from previsio.pipeline.reuse import KeptResults
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import sweep_and_train
from previsio.pipeline.tracking.live import run_tracked
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime import checkpoints

_HEADLINES = 3


def main(stage: Stage) -> None:
    study = stage.study()
    entries = _chosen_entries(stage, study)
    kept = KeptResults.of_running_stage(sys.argv[1:], study, list(entries.values()), stage.params)

    def train(name: str) -> RunRecord:
        record = _train(stage, study, entries[name])
        if kept:
            kept.keep(name)
        return record

    places = [study.layout.checkpoints(entry.table, name) for name, entry in entries.items()]
    with checkpoints.kept_in(*places):
        unchanged = kept.restore() if kept else []
        if unchanged:
            print(f"Unchanged, so not trained again: {', '.join(unchanged)}")
        pending = [name for name in entries if name not in unchanged]
        run_tracked(stage.name, pending, project_root(), train)


def _chosen_entries(stage: Stage, study: Study[Any]) -> dict[str, Entry]:
    """Those that `table=` and `model=` name, once their keys are checked."""
    tables = list(dict.fromkeys(entry.table for entry in study.entries))
    table = one_of("table", stage.config.table, tables)
    entries = study.models(table)
    if stage.config.model is not None:
        name = one_of("model", stage.config.model, list(entries))
        entries = {name: entries[name]}
    block = stage.parameters.blocks[stage.name]
    block.check(lambda entry: entry.table == table and entry.name in entries)
    return entries


def _train(stage: Stage, study: Study[Any], entry: Entry) -> RunRecord:
    train = stage.step("train")
    if entry.sweep:
        validation = stage.step("validate")(study, entry)
        record = sweep_and_train(study, entry, entry.sweep, validation, train)
    else:
        record = train(study, entry)
    headlines = list(record.metrics.items())[:_HEADLINES]
    print(f"{entry.name}: " + ", ".join(f"{name} {value:.4f}" for name, value in headlines))
    return record


if __name__ == "__main__":
    run(main)
