"""Track a run while it happens.

A second process talks to MLflow. Its slow import then overlaps with the stage's own, and it
outlives a killed stage long enough to mark the run as killed.
"""

import multiprocessing
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from previsio.errors import PrevisioError
from previsio.tracking.record import RunRecord


def run_tracked(study: str, model: str, root: Path, work: Callable[[], RunRecord]) -> RunRecord:
    """Do `work` as one MLflow run, which ends as finished, failed or killed."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    tracker = context.Process(target=_track, args=(study, model, root, theirs))
    tracker.start()
    theirs.close()
    outcome: RunRecord | str = "FAILED"
    try:
        outcome = record = work()
    except KeyboardInterrupt:
        outcome = "KILLED"
        raise
    finally:
        problem: str | None = "The MLflow process stopped early. Run `make runs`."
        with suppress(OSError):
            ours.send(outcome)
        with suppress(EOFError, OSError):
            problem = ours.recv()
        tracker.join()
    if problem:
        # Failing the stage would throw its training away.
        print(f"warning: {model} is saved, but its run is not logged. {problem}", file=sys.stderr)
    return record


def _track(study: str, model: str, root: Path, stage: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the stage, which reports it.
    from previsio.tracking.store import Experiment

    problem = None
    try:
        experiment = Experiment(study, root)
        run_id = experiment.start(model)
        try:
            outcome = stage.recv()
        except EOFError:
            outcome = "KILLED"
        if isinstance(outcome, RunRecord):
            experiment.finish(run_id, outcome)
        else:
            experiment.abandon(run_id, outcome)
    except PrevisioError as error:
        problem = str(error)
    with suppress(OSError):
        stage.send(problem)
