"""Within a stage that trains several models, the results of those that an edit did not touch.

DVC reruns a whole stage. Each model's files are kept under a checksum of all that the stage
depends on, leaving out the other models' entries and code, and are put back while that
checksum holds.
"""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from hashlib import sha256
from itertools import chain
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from previsio.pipeline.code.stored import lines_for
from previsio.pipeline.entries import Entry
from previsio.pipeline.stages import (
    OWN_MODEL_CHECKSUMS,
    StageDefinition,
    is_checksum,
    is_run_by_dvc,
    running_dvc,
    stage_that_runs,
)
from previsio.pipeline.study import Study
from previsio.runtime.files import atomic, tree_checksum, write_bytes

_FOLDER = Path("data/cache/results")
#: How many of each model's results are kept: those that were used last.
_VERSIONS = 3
#: Dependencies that hold a part for each model. An entry's own keys and code decide its part.
_PER_MODEL = (OWN_MODEL_CHECKSUMS.as_posix(), "models/", "data/predictions/")


class KeptResults:
    def __init__(
        self,
        stage: StageDefinition,
        study: Study[Any],
        entries: Sequence[Entry],
        params: Mapping[str, Any],
        root: Path,
    ) -> None:
        """`root` is the real repository, so that a queued experiment shares its results."""
        name = study.layout.study
        self._folder = root / _FOLDER / f"{name}.{stage.name}"
        self._outputs = [Path(path) for path in stage.paths("outs", name)]
        shared = without_entries(params, study.entries)
        inputs = [path for path in stage.paths("deps", name) if not path.startswith(_PER_MODEL)]
        code = [Path(path) for path in inputs if is_checksum(path)]
        causes = {path: tree_checksum(Path(path)) for path in inputs if not is_checksum(path)}
        causes |= {key: _at(shared, key.split(".")) for key in stage.paths("params", name)}
        self._checksums = {
            entry.name: _checksum(
                [
                    causes,
                    entry.family,
                    entry.keys,
                    entry.sweep,
                    study.settings.borrowed_keys(entry),
                ],
                [lines_for(path, entry.code) for path in code],
            )
            for entry in entries
        }

    @classmethod
    def of_running_stage(
        cls,
        arguments: Sequence[str],
        study: Study[Any],
        entries: Sequence[Entry],
        params: Mapping[str, Any],
        root: Path,
    ) -> "KeptResults | None":
        """None for a script that is run by hand, which trains all that it is asked to."""
        if not is_run_by_dvc() or len(entries) < 2:
            return None
        stage = stage_that_runs(Path(), study.layout.study, "train", arguments)
        return None if stage is None else cls(stage, study, entries, params, root)

    def restore(self) -> list[str]:
        """Put back the files of the unchanged models, and name those."""
        return [] if _is_forced() else [name for name in self._checksums if self._restore(name)]

    def keep(self, name: str) -> None:
        found = (out.glob(own) for out in self._outputs for own in (f"{name}.*", f"{name}/**/*"))
        with atomic(self._archive(name)) as draft, ZipFile(draft, "w") as archive:
            for path in filter(Path.is_file, chain(*found)):
                archive.write(path)
        # Another process may be tidying the same folder.
        with suppress(FileNotFoundError):
            versions = sorted(self._folder.glob(f"{name}.*.zip"), key=os.path.getmtime)
            for old in versions[:-_VERSIONS]:
                old.unlink()

    def _archive(self, name: str) -> Path:
        return self._folder / f"{name}.{self._checksums[name]}.zip"

    def _restore(self, name: str) -> bool:
        try:
            with ZipFile(self._archive(name)) as archive:
                files = {Path(member): archive.read(member) for member in archive.namelist()}
        except (OSError, BadZipFile):  # What is missing or damaged is trained again.
            return False
        for path, content in files.items():
            write_bytes(content, path)
        self._archive(name).touch()
        return True


def _is_forced() -> bool:
    """DVC does not tell a stage about `--force`, so it is read from DVC's own command line."""
    words = run.words if (run := running_dvc()) else []
    return any(re.fullmatch(r"--force.*|-[a-zA-Z]*f[a-zA-Z]*", word) for word in words)


def without_entries(params: Mapping[str, Any], entries: Sequence[Entry]) -> dict[str, Any]:
    """`params` without the blocks that list models, or that give those their defaults."""
    result = deepcopy(dict(params))
    for entry in entries:
        study = _at(result, entry.place.split(".")[: -len(entry.group.path) - 1])
        for key in (*entry.group.path[:1], entry.group.common):
            study.pop(key, None)
    return result


def _at(block: Any, path: Sequence[str]) -> Any:
    for key in path:
        block = (block or {}).get(key)
    return block


def _checksum(*causes: Any) -> str:
    return sha256(json.dumps(causes, default=repr).encode()).hexdigest()
