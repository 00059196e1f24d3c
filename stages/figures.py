"""Draw each model's figure from its stored results, and bring its MLflow runs up to date."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from _stage import Stage, find_project_root, read_plain, run_script

from previsio.pipeline.reports.run_notes import notes_on
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.live import is_tracked_later
from previsio.pipeline.tracking.origin import RESULTS, name_results_folder
from previsio.pipeline.tracking.record import Notes, RunRecord
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.progress import show_progress


def main(stage: Stage) -> None:
    """Draw the figures of the chosen runs, and attach them to those runs in MLflow."""
    study = stage.load_study()
    steps = read_plain(stage.get_conf(stage.study_name), "steps")
    records = [RunRecord.load(path) for path in _select_record_paths(stage, study)]
    notes = [
        (record, notes_on(study, steps, record)) for record in show_progress(records, "figures")
    ]
    if notes and not is_tracked_later():
        try:
            _annotate_runs(stage, notes)
        except PrevisioError as problem:
            warn(f"the figures are saved, but not logged. {problem}")


def _select_record_paths(stage: Stage, study: Study[Any]) -> list[Path]:
    """Return the stored records' paths: all, or those of `table=`, `family=` and `model=`."""
    config = stage.config
    paths = [path for path in study.list_record_paths() if path.exists()]
    if not _is_narrowed(stage):
        return paths
    # The forecast stage's run has no entry, and is named as its table.
    names = study.models(config.table, config.family) or [config.table]
    chosen = [
        study.layout.record(config.table, name) for name in names if config.model in (None, name)
    ]
    return [path for path in paths if path in chosen]


def _is_narrowed(stage: Stage) -> bool:
    """Return whether the command chose a table, a family or a model."""
    # `table` has a default, so only the command shows whether it was given.
    is_table_given = any(word.startswith("table=") for word in sys.argv)
    return is_table_given or bool(stage.config.family or stage.config.model)


def _annotate_runs(stage: Stage, notes: Sequence[tuple[RunRecord, Notes]]) -> None:
    """Add each record's notes to its MLflow runs, and tag the runs of older results."""
    from previsio.pipeline.tracking.store import Experiment  # MLflow takes seconds to import.

    origin = {RESULTS: name_results_folder(stage.get_layout(stage.study_name).results)}
    experiment = Experiment(stage.study_name, find_project_root(), origin)
    current_run_ids = []
    for record, record_notes in notes:
        run_ids = experiment.find_runs(record)
        current_run_ids += run_ids[:1]
        for run_id in run_ids:
            experiment.annotate(run_id, record_notes)
    # A queued experiment runs in a copy, and leaves the project's own results as they are.
    if not _is_narrowed(stage) and find_project_root().resolve() == Path.cwd().resolve():
        experiment.mark_superseded(current_run_ids)


if __name__ == "__main__":
    run_script(main)
