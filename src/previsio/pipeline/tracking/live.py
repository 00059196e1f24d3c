"""Track runs while they happen.

A second process talks to MLflow. Its slow import then overlaps with the stage's own, and it
outlives a killed stage long enough to mark the run as killed.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.errors import ModelError, PrevisioError, warn

#: A run that failed, after which the others still come.
_SKIPPED = "SKIPPED"


def run_tracked(
    study: str, models: Iterable[str], root: Path, work: Callable[[str], RunRecord]
) -> None:
    """Do `work` for each model as one MLflow run, which ends as finished, failed or killed.

    A fault of a user's own model is raised once the other models are done.
    """
    faults: list[str] = []

    def outcome(model: str) -> RunRecord | str:
        try:
            return work(model)
        except ModelError as error:
            faults.append(f"{model}: {error}")
            return _SKIPPED

    if os.environ.get("PREVISIO_TRACK_LATER"):
        for model in models:
            outcome(model)
    else:
        _beside_tracker(study, list(models), root, outcome)
    if faults:
        raise ModelError("\n".join([*faults, "Correct or remove it. Any other results are kept."]))


def _beside_tracker(
    study: str, models: list[str], root: Path, work: Callable[[str], RunRecord | str]
) -> None:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    tracker = context.Process(target=_track, args=(study, models, root, theirs))
    # The tracker inherits this. Ctrl-C is for the stage to report.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        tracker.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    theirs.close()

    def send(outcome: RunRecord | str) -> None:
        with suppress(OSError):
            ours.send(outcome)

    problem: str | None = "The MLflow process stopped early. Run `python stages/runs.py`."
    try:
        for model in models:
            send(work(model))
    except BaseException as error:
        send("KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
        raise
    finally:
        with suppress(EOFError, OSError):
            problem = ours.recv()
        tracker.join()
    if problem:
        # Failing the stage would throw its training away.
        warn(f"the results are saved, but not logged. {problem}")


def _track(study: str, models: list[str], root: Path, stage: Connection) -> None:
    from previsio.pipeline.tracking.store import Experiment

    problem = None
    try:
        experiment = Experiment(study, root)
        for model in models:
            run_id = experiment.start(model)
            try:
                outcome = stage.recv()
            except (EOFError, OSError):
                outcome = "KILLED"
            if isinstance(outcome, RunRecord):
                experiment.finish(run_id, outcome)
            elif outcome == _SKIPPED:
                experiment.abandon(run_id, "FAILED")
            else:
                experiment.abandon(run_id, outcome)
                break
    except PrevisioError as error:
        problem = str(error)
    with suppress(OSError):
        stage.send(problem)
