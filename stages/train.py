"""Train one model of a study's table, or all of them: each is stored and is one MLflow run."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from _stage import Stage, find_project_root, require_choice, run_script
from _tracking import track_stage

from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job, run_jobs
from previsio.pipeline.reuse import ResultCache
from previsio.pipeline.stages import find_stage
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import sweep_and_train
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime import checkpoints
from previsio.runtime.errors import print_lines

#: How many of a model's scores are printed as it finishes: as many as fit on a line.
_PRINTED_SCORES = 3


def main(stage: Stage) -> None:
    """Train the chosen models, except those whose archived results still hold."""
    study = stage.load_study()
    if not study.models(stage.config.table, stage.config.family):
        definition = find_stage(Path(), stage.study_name, "train", sys.argv[1:])
        if definition:  # DVC expects a stage's folders, even with no model listed.
            for folder in definition.paths("outs"):
                Path(folder).mkdir(parents=True, exist_ok=True)
            return
    entries = _choose_entries(stage, study)
    cache = ResultCache.open_for_stage(
        sys.argv[1:], study, entries, stage.params, find_project_root()
    )

    def archive_and_print(record: RunRecord) -> None:
        if cache:
            cache.archive_model(record.model)
        first_scores = list(record.metrics.items())[:_PRINTED_SCORES]
        scores = ", ".join(f"{name} {value:.4f}" for name, value in first_scores)
        print_lines(f"{record.model}: {'diverged' if record.is_diverged else scores}")

    checkpoint_folders = [study.layout.checkpoints(entry.table, entry.name) for entry in entries]
    with checkpoints.keep_checkpoints_in(*checkpoint_folders):
        unchanged = cache.restore_unchanged() if cache else []
        if unchanged:
            print(f"Unchanged, so not trained again: {', '.join(unchanged)}")
        pending = [entry for entry in entries if entry.name not in unchanged]
        if not pending:
            return
        # Baselines are brief, so they go last, and fill the time that the longest job leaves.
        pending.sort(key=lambda entry: entry.family == "baseline")
        job_makers = {entry.name: partial(_make_job, stage, study, entry) for entry in pending}
        tags = {
            entry.name: study.build_run_tags(entry.table, entry.name, entry.family)
            for entry in pending
        }
        with track_stage(stage, study, tags) as runs:
            run_jobs(job_makers, runs, archive_and_print)


def _choose_entries(stage: Stage, study: Study[Any]) -> list[Entry]:
    """Return the entries that `table=`, `family=` and `model=` name, with their keys checked."""
    tables = list(dict.fromkeys(entry.table for entry in study.entries))
    table = require_choice("table", stage.config.table, tables)
    entries = study.models(table)
    if stage.config.family is not None:
        families = list(dict.fromkeys(entry.family for entry in entries.values()))
        entries = study.models(table, require_choice("family", stage.config.family, families))
    if stage.config.model is not None:
        name = require_choice("model", stage.config.model, list(entries))
        entries = {name: entries[name]}
    block = stage.parameters.blocks[stage.study_name]
    block.check(lambda entry: entry.table == table and entry.name in entries)
    return list(entries.values())


def _make_job(stage: Stage, study: Study[Any], entry: Entry) -> Job:
    """Return the job of the study's `train` step, with a sweep before it if the entry has one."""
    train: Callable[[Study[Any], Entry], Job] = stage.load_step("train")
    if not entry.sweep:
        return train(study, entry)
    validation = stage.load_step("validate")(study, entry)
    return Job.from_training(partial(sweep_and_train, study, entry, entry.sweep, validation, train))


if __name__ == "__main__":
    run_script(main)
