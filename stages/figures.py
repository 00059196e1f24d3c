"""Draw each model's figure from its stored results, and bring its MLflow runs up to date."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from _stage import Stage, plain, project_root, run

from previsio.pipeline.reports.run_notes import notes_on
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.live import is_tracked_later
from previsio.pipeline.tracking.origin import RESULTS, results_tag
from previsio.pipeline.tracking.record import Notes, RunRecord
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.progress import progress


def main(stage: Stage) -> None:
    study, steps = stage.study(), plain(stage.conf(stage.name), "steps")
    records = [RunRecord.load(path) for path in _record_paths(stage, study)]
    notes = [(record, notes_on(study, steps, record)) for record in progress(records, "figures")]
    if notes and not is_tracked_later():
        try:
            _annotate(stage, notes)
        except PrevisioError as problem:
            warn(f"the figures are saved, but not logged. {problem}")


def _record_paths(stage: Stage, study: Study[Any]) -> list[Path]:
    """All that are stored, or those that `table=`, `family=` and `model=` name."""
    config = stage.config
    paths = [path for path in study.record_paths() if path.exists()]
    if not _is_narrowed(stage):
        return paths
    names = study.models(config.table, config.family) or [config.table]
    chosen = [study.layout.record(config.table, n) for n in names if config.model in (None, n)]
    return [path for path in paths if path in chosen]


def _is_narrowed(stage: Stage) -> bool:
    """`table` has a default, so only the command shows whether it was given."""
    is_table_given = any(word.startswith("table=") for word in sys.argv)
    return is_table_given or bool(stage.config.family or stage.config.model)


def _annotate(stage: Stage, notes: Sequence[tuple[RunRecord, Notes]]) -> None:
    from previsio.pipeline.tracking.store import Experiment  # MLflow takes seconds to import.

    origin = {RESULTS: results_tag(stage.layout(stage.name).results)}
    experiment = Experiment(stage.name, project_root(), origin)
    current = []
    for record, own in notes:
        current += (runs := experiment.runs_of(record))[:1]
        for run_id in runs:
            experiment.annotate(run_id, own)
    # A queued experiment runs in a copy, and leaves the project's own results as they are.
    if not _is_narrowed(stage) and project_root().resolve() == Path.cwd().resolve():
        experiment.mark_superseded(current)


if __name__ == "__main__":
    run(main)
