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
from previsio.runtime.errors import PrevisioError, warn


def run_tracked(
    study: str, models: Iterable[str], root: Path, work: Callable[[str], RunRecord]
) -> None:
    """Do `work` for each model as one MLflow run, which ends as finished, failed or killed."""
    models = list(models)
    if os.environ.get("PREVISIO_TRACK_LATER"):
        for model in models:
            work(model)
        return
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
            if not isinstance(outcome, RunRecord):
                experiment.abandon(run_id, outcome)
                break
            experiment.finish(run_id, outcome)
    except PrevisioError as error:
        problem = str(error)
    with suppress(OSError):
        stage.send(problem)
