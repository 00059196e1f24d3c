"""Track runs while they happen.

A second process talks to MLflow. Its slow import then overlaps with the stage's own, and it
outlives a killed stage long enough to mark the runs as killed.
"""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection
from pathlib import Path

from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.errors import ModelError, PrevisioError, warn

#: A model's name; None as it starts, and then its record or how it failed; and the time in ms.
#: An empty name ends the stage, and with it every open run.
Event = tuple[str, RunRecord | str | None, int]


class Runs:
    """The MLflow runs of a stage's models, several of which may be open at once."""

    def __init__(self, send: Callable[[Event], None]) -> None:
        self._send = send
        self.faults: list[str] = []

    def start(self, model: str) -> None:
        self._send((model, None, _now()))

    def finish(self, model: str, record: RunRecord) -> None:
        self._send((model, record, _now()))

    @contextmanager
    def going_on_after_fault(self, model: str) -> Iterator[None]:
        """A fault of a user's own model fails its run, and no other."""
        try:
            yield
        except ModelError as error:
            self.faults.append(f"{model}: {error}")
            self._send((model, "FAILED", _now()))


@contextmanager
def tracked(study: str, root: Path) -> Iterator[Runs]:
    """Each run ends as finished, failed or killed. Faults are raised once all runs are done."""
    is_later = os.environ.get("PREVISIO_TRACK_LATER")
    with nullcontext(lambda event: None) if is_later else _tracker(study, root) as send:
        yield (runs := Runs(send))
    if runs.faults:
        advice = "Correct or remove it. Any other results are kept."
        raise ModelError("\n".join([*runs.faults, advice]))


@contextmanager
def _tracker(study: str, root: Path) -> Iterator[Callable[[Event], None]]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    tracker = context.Process(target=_track, args=(study, root, theirs))
    # The tracker inherits this. Ctrl-C is for the stage to report.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        tracker.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    theirs.close()

    def send(event: Event) -> None:
        with suppress(OSError):
            ours.send(event)

    problem: str | None = "The MLflow process stopped early. Run `python stages/runs.py`."
    status = "FAILED"
    try:
        yield send
    except KeyboardInterrupt:
        status = "KILLED"
        raise
    finally:
        send(("", status, _now()))
        with suppress(EOFError, OSError):
            problem = ours.recv()
        tracker.join()
    if problem:
        # Failing the stage would throw its training away.
        warn(f"the results are saved, but not logged. {problem}")


def _track(study: str, root: Path, stage: Connection) -> None:
    from previsio.pipeline.tracking.store import Experiment

    problem, seen, open_runs = None, set(), {}
    try:
        experiment = Experiment(study, root)
        for model, outcome, when in _events(stage):
            if model and model not in seen:
                seen.add(model)
                open_runs[model] = experiment.start(model, when)
            if isinstance(outcome, RunRecord):
                experiment.finish(open_runs.pop(model), outcome, when)
            elif outcome:
                for name in [model] if model else list(open_runs):
                    experiment.abandon(open_runs.pop(name), outcome)
    except PrevisioError as error:
        problem = str(error)
    with suppress(OSError):
        stage.send(problem)


def _events(stage: Connection) -> Iterator[Event]:
    while True:
        try:
            event = stage.recv()
        except (EOFError, OSError):
            event = ("", "KILLED", _now())
        yield event
        if not event[0]:
            return


def _now() -> int:
    return int(time.time() * 1000)
