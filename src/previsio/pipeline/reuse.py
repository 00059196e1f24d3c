"""Reuse the results of the models that an edit did not touch, in a stage that trains several.

DVC reruns a whole stage. So each model's files are archived under a checksum of all that the stage
depends on, less the other models' entries and code, and are put back while that checksum holds.
"""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from hashlib import sha256
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from previsio.pipeline.code.stored import read_model_sections
from previsio.pipeline.entries import Entry
from previsio.pipeline.stages import (
    OWN_MODEL_CHECKSUMS,
    StageDefinition,
    find_dvc_run,
    find_stage,
    is_checksum,
    is_run_by_dvc,
    look_up,
)
from previsio.pipeline.study import Study
from previsio.runtime.files import hash_tree, replace_atomically, write_bytes

_CACHE_FOLDER = Path("data/cache/results")
#: How many of each model's results are kept: enough to undo an edit or two without training.
_KEPT_VERSIONS = 3
#: Dependencies that hold a part for each model. An entry's own keys and code decide its part.
_PER_MODEL_DEPENDENCIES = (OWN_MODEL_CHECKSUMS.as_posix(), "models/", "data/predictions/")


class ResultCache:
    """The archived results of the models that one stage trains.

    `root` is the real repository, so that a queued experiment shares its archives.
    """

    def __init__(
        self,
        stage: StageDefinition,
        study: Study[Any],
        entries: Sequence[Entry],
        params: Mapping[str, Any],
        root: Path,
    ) -> None:
        """Set up the cache of trained models' files for one DVC `stage`, in the repository `root`.

        `entries` are the models that the stage trains, and `params` is the content of params.yaml.
        Each model gets a checksum of its inputs, under which its files are archived.
        """
        study_name = study.layout.study
        self._folder = root / _CACHE_FOLDER / f"{study_name}.{stage.name}"
        self._output_folders = [Path(path) for path in stage.paths("outs", study_name)]
        self._checksums = _checksum_entries(stage, study, entries, params)

    @classmethod
    def open_for_stage(
        cls,
        arguments: Sequence[str],
        study: Study[Any],
        entries: Sequence[Entry],
        params: Mapping[str, Any],
        root: Path,
    ) -> "ResultCache | None":
        """Return the cache of trained models of the DVC stage that runs train.py with `arguments`.

        `entries` are the models that it trains, `params` is the content of params.yaml, and `root`
        the repository that holds the cache. Return None for a single model, which DVC itself skips
        if it is unchanged, and for a script that is run by hand, which trains all that it is asked
        to.
        """
        if not is_run_by_dvc() or len(entries) < 2:
            return None
        stage = find_stage(Path(), study.layout.study, "train", arguments)
        return None if stage is None else cls(stage, study, entries, params, root)

    def restore_unchanged(self) -> list[str]:
        """Put back the files of the unchanged models, and return those models' names."""
        if _is_forced():
            return []
        return [model for model in self._checksums if self._restore_model(model)]

    def archive_model(self, model: str) -> None:
        """Archive the files that a model's training wrote, and drop its least recent archives."""
        paths = [
            path
            for folder in self._output_folders
            for pattern in (f"{model}.*", f"{model}/**/*")
            for path in folder.glob(pattern)
        ]
        with (
            replace_atomically(self._locate_archive(model)) as draft,
            ZipFile(draft, "w") as archive,
        ):
            for path in filter(Path.is_file, paths):
                archive.write(path)
        # Another process may be tidying the same folder.
        with suppress(FileNotFoundError):
            versions = sorted(self._folder.glob(f"{model}.*.zip"), key=os.path.getmtime)
            for old_version in versions[:-_KEPT_VERSIONS]:
                old_version.unlink()

    def _locate_archive(self, model: str) -> Path:
        """Return the path of the zip file for the current checksum of the model's inputs."""
        return self._folder / f"{model}.{self._checksums[model]}.zip"

    def _restore_model(self, model: str) -> bool:
        """Unpack the archive of the model's current checksum. Return whether there was one."""
        archive_path = self._locate_archive(model)
        try:
            with ZipFile(archive_path) as archive:
                files = {Path(member): archive.read(member) for member in archive.namelist()}
        except (OSError, BadZipFile):  # What is missing or damaged is trained again.
            return False
        for path, content in files.items():
            write_bytes(content, path)
        archive_path.touch()  # It is now the most recently used.
        return True


def drop_entries(params: Mapping[str, Any], entries: Sequence[Entry]) -> dict[str, Any]:
    """Return a copy of params.yaml's content with only the keys that a study's models share.

    `entries` are those models. The blocks that list them are dropped, as are their families'
    defaults, such as `lstm_common`.
    """
    remaining = deepcopy(dict(params))
    for entry in entries:
        # An entry's place is its study's, then its group's path, then its name.
        study_path = entry.place.split(".")[: -len(entry.group.path) - 1]
        study_block = look_up(remaining, study_path)
        for key in (*entry.group.path[:1], entry.group.common):
            study_block.pop(key, None)
    return remaining


def _checksum_entries(
    stage: StageDefinition, study: Study[Any], entries: Sequence[Entry], params: Mapping[str, Any]
) -> dict[str, str]:
    """Return {model's name: SHA-256 in hex} of all that decides each model's training results.

    That is the data and shared parameters of the DVC `stage`, and the model's own keys and code.
    `entries` are the stage's models, and `params` is the content of params.yaml.
    """
    study_name = study.layout.study
    deps = [
        path
        for path in stage.paths("deps", study_name)
        if not path.startswith(_PER_MODEL_DEPENDENCIES)
    ]
    code_files = [Path(path) for path in deps if is_checksum(path)]
    shared_params = drop_entries(params, study.entries)
    shared_inputs = {path: hash_tree(Path(path)) for path in deps if not is_checksum(path)}
    for key in stage.paths("params", study_name):
        shared_inputs[key] = look_up(shared_params, key.split("."))

    checksums = {}
    for entry in entries:
        borrowed_keys = study.settings.collect_borrowed_keys(entry)
        inputs = [shared_inputs, entry.family, entry.keys, entry.sweep, borrowed_keys]
        code = [read_model_sections(path, entry.code) for path in code_files]
        description = json.dumps([inputs, code], default=repr)
        checksums[entry.name] = sha256(description.encode()).hexdigest()
    return checksums


def _is_forced() -> bool:
    """Return whether DVC's command line has `--force` or `-f`, which it does not tell a stage."""
    dvc_run = find_dvc_run()
    words = dvc_run.words if dvc_run else []
    return any(re.fullmatch(r"--force.*|-[a-zA-Z]*f[a-zA-Z]*", word) for word in words)
