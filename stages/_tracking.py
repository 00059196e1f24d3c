"""Track the MLflow runs of a script that trains or forecasts."""

import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from _stage import Stage, find_project_root, read_plain

from previsio.pipeline.stages import is_run_by_dvc
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.live import Context, Runs, track_runs
from previsio.pipeline.tracking.origin import build_origin_tags
from previsio.pipeline.tracking.record import Notes, RunRecord


def track_stage(
    stage: Stage, study: Study[Any], tags: Mapping[str, Mapping[str, str]]
) -> AbstractContextManager[Runs]:
    """Return the context in which a script reports its runs. `tags` has each model's first tags."""
    root = find_project_root()
    steps = read_plain(stage.get_conf(stage.study_name), "steps")
    origin = build_origin_tags(f"stages/{Path(sys.argv[0]).name}", root, study.layout.results)
    context = Context(origin, tags, partial(_make_notes, study, steps))
    return track_runs(stage.study_name, root, context)


def _make_notes(
    study: Study[Any], steps: Mapping[str, Any], run: RunRecord, temporary_folder: Path
) -> Notes:
    """Draw a finished run's figures, and write its description.

    Under DVC the usual folders belong to the `figures` stage, so a temporary one is used.
    """
    # By name, so that it is no part of a stage's checksum: it decides no result.
    make_notes = resolve_name("previsio.pipeline.reports.run_notes:notes_on")
    return make_notes(study, steps, run, temporary_folder if is_run_by_dvc() else None)
