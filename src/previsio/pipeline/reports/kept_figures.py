"""A run's figures are drawn once, for MLflow and the reports, and again only if they change."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from previsio.pipeline.dvc_run import is_run_by_dvc
from previsio.pipeline.stages import is_checksum, stage_that_runs
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.files import atomic, sha256, write_bytes

_FOLDER = Path("data/cache/figures")


def kept_or_drawn(study: Study[Any], run: RunRecord, draw: Callable[[], list[Path]]) -> list[Path]:
    """`draw` writes them under the layout's folder of figures, and gives their paths."""
    if (causes := _causes(study, run)) is None:
        return draw()
    folder = study.layout.figure_folder
    kept = _FOLDER / f"{study.layout.study}.{run.table}.{run.model}.zip"
    with suppress(OSError, BadZipFile), ZipFile(kept) as archive:  # Else they are drawn again.
        if archive.comment == causes:
            for name in archive.namelist():
                write_bytes(archive.read(name), folder / name)
            return [folder / name for name in archive.namelist()]
    paths = draw()
    with atomic(kept) as draft, ZipFile(draft, "w") as archive:
        archive.comment = causes
        for path in paths:
            archive.write(path, path.relative_to(folder))
    return paths


def _causes(study: Study[Any], run: RunRecord) -> bytes | None:
    """Its record, its predictions and the code that draws. Only under DVC is the last one known."""
    name = study.layout.study
    if not is_run_by_dvc():
        return None
    stage = stage_that_runs(Path(), name, "figures", [f"study={name}"])
    code = [Path(path) for path in stage.paths("deps") if is_checksum(path)] if stage else []
    files = [study.predictions_path(run), *code]
    if not code or not all(map(Path.exists, files)):
        return None
    return (
        hashlib.sha256(" ".join([run.fingerprint, *map(sha256, files)]).encode())
        .hexdigest()
        .encode()
    )
