"""The graph of the stages that DVC will run, and how far along it a `dvc repro` is.

DVC does not count its stages, so each stage says "Stage N of about M" as it starts.
"""

import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from previsio.pipeline.stages import (
    LIBRARY_STAGE,
    DvcRun,
    StageDefinition,
    find_dvc_run,
    is_checksum,
    look_up,
    read_stage_definitions,
)
from previsio.runtime.files import write_text
from previsio.runtime.progress import print_status

#: Holds a file for each DVC process, with the stages that it has started so far.
_STARTED_STAGES = Path(".dvc/tmp/previsio")
#: A process's start time is only known to about a second.
_CLOCK_TOLERANCE_SECONDS = 1


@dataclass(frozen=True)
class PlannedStage:
    """One stage as DVC runs it. A `foreach` stage gives one for each of its keys."""

    #: Its dvc.yaml, from the project's root.
    file: Path
    #: The script's file name and its arguments.
    command: list[str]
    #: The data that it reads, without the checksum of its code.
    deps: list[Path]
    outs: list[Path]

    def depends_on(self, other: "PlannedStage") -> bool:
        """Return whether this stage reads a file or folder that `other` writes."""
        return any(_is_overlapping(dep, out) for dep in self.deps for out in other.outs)


def plan_stages(params: Mapping[str, Any]) -> dict[str, PlannedStage]:
    """Return the current folder's stages, by names such as `barcelona:train_forest@random_forest`.

    `params` is the content of params.yaml, whose blocks give the keys of the `foreach` stages.
    """
    stages = {}
    for definition in read_stage_definitions(Path()):
        stage_name = definition.label.replace(".", ":")
        for key in _list_foreach_keys(definition, params):
            deps = [Path(path) for path in definition.paths("deps", key) if not is_checksum(path)]
            outs = [*definition.paths("outs", key), *definition.paths("metrics", key)]
            command = _drop_script_folder(definition.split_command(key))
            name = f"{stage_name}@{key}" if key else stage_name
            stages[name] = PlannedStage(definition.file, command, deps, list(map(Path, outs)))
    return stages


def select_with_upstream(
    stages: Mapping[str, PlannedStage], names: Collection[str]
) -> dict[str, PlannedStage]:
    """Return the named stages, and all that they depend on, directly or through others."""
    return _select_connected(stages, names, lambda upstream, stage: stage.depends_on(upstream))


def announce_stage(command: Sequence[str], params: Mapping[str, Any]) -> None:
    """Say how far along the run is, if DVC started `command`: a script and its arguments."""
    dvc_run = find_dvc_run()
    line = count_stage(dvc_run, command, params) if dvc_run else None
    if line:
        print_status(line)


def count_stage(dvc_run: DvcRun, command: Sequence[str], params: Mapping[str, Any]) -> str | None:
    """Record that the stage with this command has started, and return "Stage N of about M.".

    `command` is a script and its arguments, `dvc_run` the `dvc repro` process that started it, and
    `params` the content of params.yaml. M is approximate, as DVC skips a later stage whose inputs
    turn out unchanged. Return None if DVC was given `--single-item`, if no planned stage has this
    command, or for the stage `library`, which decides what else will run.
    """
    if "-s" in dvc_run.words or "--single-item" in dvc_run.words:
        return None
    stages = _select_targeted(plan_stages(params), dvc_run.words)
    command = _drop_script_folder(command)
    current = next((name for name, stage in stages.items() if stage.command == command), None)
    if current is None or current == LIBRARY_STAGE:
        return None
    stages.pop(LIBRARY_STAGE, None)
    started = [name for name in _record_start(dvc_run, current) if name in stages]
    remaining = _list_remaining(stages, started)
    return f"Stage {len(started)} of about {len(started) + len(remaining)}."


def _list_foreach_keys(definition: StageDefinition, params: Mapping[str, Any]) -> list[str]:
    """Return the keys that a `foreach` stage repeats over, or one empty key for a plain stage."""
    if not definition.foreach:
        return [""]
    return [str(key) for key in look_up(params, definition.foreach.split(".")) or {}]


def _drop_script_folder(command: Sequence[str]) -> list[str]:
    """Name the script by its file alone, since a workspace runs the installed one of that name."""
    return [Path(command[0]).name, *command[1:]]


def _is_overlapping(first: Path, second: Path) -> bool:
    """Return whether the paths are the same, or one lies within the other."""
    depth = min(len(first.parts), len(second.parts))
    return first.parts[:depth] == second.parts[:depth]


def _select_connected(
    stages: Mapping[str, PlannedStage],
    names: Collection[str],
    is_linked: Callable[[PlannedStage, PlannedStage], bool],
) -> dict[str, PlannedStage]:
    """Return the named stages and all that a graph search reaches from them, in their usual order.

    `is_linked(candidate, reached)` says whether the search goes on from `reached` to `candidate`.
    """
    reached = set(names)
    frontier = list(names)
    while frontier:
        current = stages[frontier.pop()]
        neighbours = [
            name
            for name, candidate in stages.items()
            if name not in reached and is_linked(candidate, current)
        ]
        reached.update(neighbours)
        frontier += neighbours
    return {name: stage for name, stage in stages.items() if name in reached}


def _select_targeted(
    stages: dict[str, PlannedStage], dvc_command: Sequence[str]
) -> dict[str, PlannedStage]:
    """Return the stages that the targets on DVC's command line need, or all if it names none."""
    targets = [word for word in dvc_command if re.search(r"dvc\.yaml(:|$)", word)]
    if not targets:
        return stages
    names = [
        name
        for name, stage in stages.items()
        if any(_is_named_by(target, name, stage.file) for target in targets)
    ]
    return select_with_upstream(stages, names)


def _is_named_by(target: str, name: str, file: Path) -> bool:
    """Return whether a DVC target (`file`, `file:stage` or `file:stage@key`) covers this stage.

    `name` is the stage's, such as `barcelona:train_forest@random_forest`, and `file` its dvc.yaml.
    """
    target_file, _, target_stage = target.partition(":")
    stage_with_key = name.rpartition(":")[2]
    stage_without_key = stage_with_key.partition("@")[0]
    return Path(target_file) == file and target_stage in ("", stage_with_key, stage_without_key)


def _record_start(dvc_run: DvcRun, name: str) -> list[str]:
    """Add the stage `name` to the stored list of those that `dvc_run` has started, and return it.

    Each stage is a process of its own, so the list is kept in a file.
    """
    path = _STARTED_STAGES / f"{dvc_run.pid}.json"
    started = []
    with suppress(OSError, ValueError):
        # An older file is from an earlier process that had the same number.
        if path.stat().st_mtime >= dvc_run.started - _CLOCK_TOLERANCE_SECONDS:
            started = json.loads(path.read_text(encoding="utf-8"))
    started = [*started, name]
    write_text(json.dumps(started), path)
    return started


def _list_remaining(stages: Mapping[str, PlannedStage], started: Collection[str]) -> list[str]:
    """Name the stages that are still expected to run.

    Those have not `started`, and either lack an output, or are downstream of a stage that lacks one
    or has started.
    """
    incomplete = [name for name, stage in stages.items() if not all(map(Path.exists, stage.outs))]
    affected = _select_connected(stages, [*incomplete, *started], PlannedStage.depends_on)
    return [name for name in affected if name not in started]
