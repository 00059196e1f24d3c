"""What the scripts that log runs share."""

import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from _stage import Stage, plain, project_root

from previsio.pipeline.stages import is_run_by_dvc
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.live import Context, Runs, tracked
from previsio.pipeline.tracking.origin import origin_tags
from previsio.pipeline.tracking.record import Notes, RunRecord


def tracking(
    stage: Stage, study: Study[Any], tags: Mapping[str, Mapping[str, str]]
) -> AbstractContextManager[Runs]:
    """`tags` are those of each model's run."""
    root, steps = project_root(), plain(stage.conf(stage.name), "steps")
    origin = origin_tags(f"stages/{Path(sys.argv[0]).name}", root, study.layout.results)
    return tracked(stage.name, root, Context(origin, tags, partial(_notes, study, steps)))


def _notes(study: Study[Any], steps: Mapping[str, Any], run: RunRecord, spare: Path) -> Notes:
    """Under DVC the usual folders belong to the `figures` stage, so the figures go to `spare`."""
    # By name, so that it is no part of a stage's checksum: it decides no result.
    notes_on = resolve_name("previsio.pipeline.reports.run_notes:notes_on")
    return notes_on(study, steps, run, spare if is_run_by_dvc() else None)
