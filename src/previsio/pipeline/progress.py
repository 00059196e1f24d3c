"""How far along a `dvc repro` is. DVC does not say, so each stage does as it starts."""

import csv
import json
import re
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from previsio.pipeline.layout import ALL, PAPER_RESULTS, STAGE_RUNS
from previsio.pipeline.stages import (
    LIBRARY_STAGE,
    DvcRun,
    is_checksum,
    running_dvc,
    stage_definitions,
)
from previsio.runtime.files import write_text
from previsio.runtime.progress import in_words, inform

#: Each stage's seconds at `budget: quick`, as the pipeline's benchmark measured them.
TIMINGS = Path("metrics/benchmarks/pipeline_stages.csv")
_RUNS = Path(".dvc/tmp/previsio")
#: What a stage with no timing counts as, and how much work must be done before its pace counts.
_USUAL_SECONDS, _SECONDS_FOR_PACE = 3.0, 60.0


@dataclass(frozen=True)
class PlannedStage:
    """One stage, or one key of a `foreach`."""

    file: Path
    #: The script and its arguments.
    command: list[str]
    deps: list[Path]
    outs: list[Path]
    seconds: float | None
    #: False if it trains, and `seconds` is missing or adds up runs of only some of its models.
    is_timed_whole: bool

    def follows(self, other: "PlannedStage") -> bool:
        return any(_overlap(dep, out) for dep in self.deps for out in other.outs)


def planned_stages(params: Mapping[str, Any]) -> dict[str, PlannedStage]:
    """By names such as `barcelona:train_forest@random_forest`."""
    runs, stages = _recorded_runs(params), {}
    for stage in stage_definitions(Path()):
        block = reduce(lambda own, key: own.get(key) or {}, stage.foreach.split("."), params)
        for key in map(str, block) if stage.foreach else [""]:
            name = stage.label.replace(".", ":") + f"@{key}" * bool(key)
            deps = [Path(path) for path in stage.paths("deps", key) if not is_checksum(path)]
            outs = [Path(path) for kind in ("outs", "metrics") for path in stage.paths(kind, key)]
            command = _words(stage.command(key))
            own = [run for run in runs if run["stage"] == name]
            seconds = sum(float(run["seconds"]) for run in own) if own else None
            trains_several = not key and stage.script == "train"
            is_whole = any(not trains_several or run.get("models", ALL) == ALL for run in own)
            is_whole |= stage.script not in ("train", "forecast")  # The others take seconds.
            stages[name] = PlannedStage(stage.file, command, deps, outs, seconds, is_whole)
    return stages


def still_to_run(stages: Mapping[str, PlannedStage], begun: Collection[str] = ()) -> list[str]:
    """Those that lack an output, and all that follow them or the `begun` ones."""
    lacking = [name for name, own in stages.items() if not all(map(Path.exists, own.outs))]
    found = _reached(stages, [*lacking, *begun], PlannedStage.follows)
    return [name for name in found if name not in begun]


def with_earlier(
    stages: Mapping[str, PlannedStage], names: Collection[str]
) -> dict[str, PlannedStage]:
    """These stages, and all that they follow."""
    return _reached(stages, names, lambda earlier, later: later.follows(earlier))


def _reached(
    stages: Mapping[str, PlannedStage],
    names: Collection[str],
    is_linked: Callable[[PlannedStage, PlannedStage], bool],
) -> dict[str, PlannedStage]:
    """These stages, any stage that `is_linked` to one of them, and so on."""
    found, waiting = set(names), list(names)
    while waiting:
        last = stages[waiting.pop()]
        linked = [
            name for name, own in stages.items() if name not in found and is_linked(own, last)
        ]
        found.update(linked)
        waiting += linked
    return {name: own for name, own in stages.items() if name in found}


def expected_seconds(stages: Mapping[str, PlannedStage], names: Collection[str]) -> float | None:
    """On the benchmark's machine. None if these settings have no timings."""
    if not any(stage.seconds for stage in stages.values()):
        return None
    return sum(stages[name].seconds or _USUAL_SECONDS for name in names)


def expectation(params: Mapping[str, Any], study: str | None) -> str:
    """How long building that study, or all, is likely to take."""
    stages = planned_stages(params)
    if study is not None:
        folder = "own" if study in (params.get("own") or {}) else study
        stages = {name: own for name, own in stages.items() if own.file.parent.name == folder}
    missing, whole = (expected_seconds(stages, names) for names in (still_to_run(stages), stages))
    if missing is None or whole is None:
        usual = "hours" if params["budget"] == "paper" else "minutes"
        return f"These settings have no measured time. A whole build takes {usual}."
    if missing > 0.9 * whole:
        return f"This takes about {in_words(whole)} on 2 cores."
    lacking = (
        f"What is missing takes about {in_words(missing)}" if missing else "Nothing is missing"
    )
    return (
        f"{lacking}. If edits make everything run again, that takes {in_words(whole)} on 2 cores."
    )


def say_how_far(command: Sequence[str], params: Mapping[str, Any]) -> None:
    if (run := running_dvc()) and (line := progress_line(run, command, params)):
        inform(line)


def progress_line(run: DvcRun, command: Sequence[str], params: Mapping[str, Any]) -> str | None:
    """For the stage with this command. None if the run was asked for single stages.

    The first stage says nothing either: what will run is not known until it has.
    """
    if any(re.fullmatch("-s|--single-item", word) for word in run.words):
        return None
    stages = planned_stages(params)
    if targets := [word for word in run.words if re.search(r"dvc\.yaml(:|$)", word)]:
        stages = with_earlier(stages, [name for name in stages if _is_named(name, targets, stages)])
    current = next((name for name, own in stages.items() if own.command == _words(command)), None)
    if current is None or current == LIBRARY_STAGE:
        return None
    stages.pop(LIBRARY_STAGE, None)
    done = [name for name in _note_start(run, current) if name in stages]
    left = [current, *still_to_run(stages, [*done, current])]
    line, elapsed = (
        f"Stage {len(done) + 1} of about {len(done) + len(left)}",
        time.time() - run.started,
    )
    past, ahead = expected_seconds(stages, done), expected_seconds(stages, left)
    if past is None or ahead is None:
        return f"{line}, after {in_words(elapsed)}."
    pace = (elapsed + _SECONDS_FOR_PACE) / (past + _SECONDS_FOR_PACE)
    if not all(stages[name].is_timed_whole for name in left):
        return f"{line}: at least {in_words(pace * ahead)} left, as not all of it has been timed."
    return f"{line}: {past / (past + ahead):.0%} done, and about {in_words(pace * ahead)} left."


def _is_named(name: str, targets: Sequence[str], stages: Mapping[str, PlannedStage]) -> bool:
    """A target of DVC's is a file, or `file:stage`, or `file:stage@key`."""
    own = name.rpartition(":")[2]
    return any(
        Path(file) == stages[name].file and stage in ("", own, own.partition("@")[0])
        for file, _, stage in (target.partition(":") for target in targets)
    )


def _recorded_runs(params: Mapping[str, Any]) -> list[dict[str, str]]:
    """A stage that was stopped and resumed has a row for each time that it ran."""
    files = PAPER_RESULTS.glob(f"*/{STAGE_RUNS}") if params["budget"] == "paper" else [TIMINGS]
    return [
        row
        for file in filter(Path.exists, files if params["source"] == "snapshot" else [])
        for row in csv.DictReader(file.read_text(encoding="utf-8").splitlines())
    ]


def _note_start(run: DvcRun, name: str) -> list[str]:
    """The stages that this run started before."""
    path, earlier = _RUNS / f"{run.pid}.json", []
    with suppress(OSError, ValueError):
        if path.stat().st_mtime >= run.started - 1:
            earlier = json.loads(path.read_text(encoding="utf-8"))
    write_text(json.dumps([*earlier, name]), path)
    return earlier


def _words(command: Sequence[str]) -> list[str]:
    """A workspace runs the installed script of the same name."""
    return [Path(command[0]).name, *command[1:]]


def _overlap(first: Path, second: Path) -> bool:
    shared = min(len(first.parts), len(second.parts))
    return first.parts[:shared] == second.parts[:shared]
