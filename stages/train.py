"""Train one model of a study's table, or all of them: each is stored and is one MLflow run."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from _stage import Stage, one_of, project_root, run
from _tracking import tracking

from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job, in_one_piece, run_jobs
from previsio.pipeline.reuse import KeptResults
from previsio.pipeline.stages import stage_that_runs
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import sweep_and_train
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime import checkpoints
from previsio.runtime.errors import say

_HEADLINES = 3


def main(stage: Stage) -> None:
    study = stage.study()
    if not study.models(stage.config.table, stage.config.family) and (
        definition := stage_that_runs(Path(), stage.name, "train", sys.argv[1:])
    ):
        for folder in definition.paths("outs"):  # DVC expects them, even with no model listed.
            Path(folder).mkdir(parents=True, exist_ok=True)
        return
    entries = _chosen_entries(stage, study)
    kept = KeptResults.of_running_stage(
        sys.argv[1:], study, list(entries.values()), stage.params, project_root()
    )

    def stored(record: RunRecord) -> None:
        if kept:
            kept.keep(record.model)
        headlines = list(record.metrics.items())[:_HEADLINES]
        scores = ", ".join(f"{name} {value:.4f}" for name, value in headlines)
        say(f"{record.model}: {'diverged' if record.is_diverged else scores}")

    places = [study.layout.checkpoints(entry.table, name) for name, entry in entries.items()]
    with checkpoints.kept_in(*places):
        unchanged = kept.restore() if kept else []
        if unchanged:
            print(f"Unchanged, so not trained again: {', '.join(unchanged)}")
        # Baselines are brief, so they best fill the time that the longest job leaves.
        pending = sorted(entries.values(), key=lambda entry: entry.family == "baseline")
        jobs = {e.name: partial(_job, stage, study, e) for e in pending if e.name not in unchanged}
        if jobs:
            tags = {e.name: study.run_tags(e.table, e.name, e.family) for e in pending}
            with tracking(stage, study, tags) as runs:
                run_jobs(jobs, runs, stored)


def _chosen_entries(stage: Stage, study: Study[Any]) -> dict[str, Entry]:
    """Those that `table=`, `family=` and `model=` name, once their keys are checked."""
    tables = list(dict.fromkeys(entry.table for entry in study.entries))
    table = one_of("table", stage.config.table, tables)
    entries = study.models(table)
    if stage.config.family is not None:
        known = list(dict.fromkeys(entry.family for entry in entries.values()))
        entries = study.models(table, one_of("family", stage.config.family, known))
    if stage.config.model is not None:
        name = one_of("model", stage.config.model, list(entries))
        entries = {name: entries[name]}
    block = stage.parameters.blocks[stage.name]
    block.check(lambda entry: entry.table == table and entry.name in entries)
    return entries


def _job(stage: Stage, study: Study[Any], entry: Entry) -> Job:
    train: Callable[[Study[Any], Entry], Job] = stage.step("train")
    if not entry.sweep:
        return train(study, entry)
    validation = stage.step("validate")(study, entry)
    swept = partial(sweep_and_train, sweep=entry.sweep, validation=validation, train=train)
    return in_one_piece(swept)(study, entry)


if __name__ == "__main__":
    run(main)
