"""Draw each model's figure from its stored results, and bring its MLflow runs up to date."""

import sys
from collections.abc import Sequence
from pathlib import Path

from _stage import Stage, plain, project_root, run

from previsio.pipeline.tracking.live import is_tracked_later
from previsio.pipeline.tracking.origin import RESULTS, results_tag
from previsio.pipeline.tracking.record import Notes, RunRecord
from previsio.reporting.run_notes import notes_on
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.progress import progress


def main(stage: Stage) -> None:
    study, steps = stage.study(), plain(stage.conf(stage.name), "steps")
    records = [RunRecord.load(path) for path in _record_paths(stage)]
    notes = [(record, notes_on(study, steps, record)) for record in progress(records, "figures")]
    if notes and not is_tracked_later():
        try:
            _annotate(stage, notes)
        except PrevisioError as problem:
            warn(f"the figures are saved, but not logged. {problem}")


def _record_paths(stage: Stage) -> list[Path]:
    """All that are stored, or those that `table=`, `family=` and `model=` name."""
    study, config = stage.study(), stage.config
    paths = [path for path in study.record_paths() if path.exists()]
    if not any(word.startswith("table=") for word in sys.argv) and not config.family:
        return [path for path in paths if config.model in (None, path.name.partition(".")[0])]
    names = study.models(config.table, config.family) or [config.table]
    chosen = [study.layout.record(config.table, n) for n in names if config.model in (None, n)]
    return [path for path in paths if path in chosen]


def _annotate(stage: Stage, notes: Sequence[tuple[RunRecord, Notes]]) -> None:
    from previsio.pipeline.tracking.store import Experiment  # MLflow takes seconds to import.

    origin = {RESULTS: results_tag(stage.layout(stage.name).results)}
    experiment = Experiment(stage.name, project_root(), origin)
    for record, own in notes:
        for run_id in experiment.runs_of(record):
            experiment.annotate(run_id, own)


if __name__ == "__main__":
    run(main)
