"""Track runs while they happen.

A second process talks to MLflow, and draws each run's figure. Its slow imports then overlap with
the stage's work, and it outlives a killed stage long enough to mark the runs as killed.
"""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from pkgutil import resolve_name

from previsio.pipeline.tracking.record import Notes, RunRecord
from previsio.runtime.errors import ModelError, warn

#: A model's name; None as it starts, and then its record or how it failed; and the time in ms.
#: An empty name ends the stage, and with it every open run.
Event = tuple[str, RunRecord | str | None, int]


@dataclass(frozen=True)
class Context:
    """What the runs show beside their records."""

    #: The tags of all of them.
    origin: Mapping[str, str] = field(default_factory=dict)
    #: By model, those that its run has from its start, and so also if it is killed.
    tags: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    #: Gives a finished run's notes. It gets a temporary folder, for their figures.
    notes: Callable[[RunRecord, Path], Notes] | None = None


class Runs:
    """The MLflow runs of a stage's models, several of which may be open at once."""

    def __init__(self, send: Callable[[Event], None]) -> None:
        self._send = send
        self.faults: list[str] = []

    def start(self, model: str) -> None:
        self._send((model, None, now()))

    def finish(self, model: str, record: RunRecord) -> None:
        self._send((model, record, now()))

    @contextmanager
    def going_on_after_fault(self, model: str) -> Iterator[None]:
        """A fault of a user's own model fails its run, and no other."""
        try:
            yield
        except ModelError as error:
            self.faults.append(f"{model}: {error}")
            self._send((model, "FAILED", now()))


def is_tracked_later() -> bool:
    return bool(os.environ.get("PREVISIO_TRACK_LATER"))


def now() -> int:
    return int(time.time() * 1000)


@contextmanager
def tracked(study: str, root: Path, context: Context | None = None) -> Iterator[Runs]:
    """Each run ends as finished, failed or killed. Faults are raised once all runs are done."""
    untracked = nullcontext(lambda event: None)
    with untracked if is_tracked_later() else _tracker(study, root, context or Context()) as send:
        yield (runs := Runs(send))
    if runs.faults:
        advice = "Correct or remove it. Any other results are kept."
        raise ModelError("\n".join([*runs.faults, advice]))


@contextmanager
def _tracker(study: str, root: Path, context: Context) -> Iterator[Callable[[Event], None]]:
    spawning = multiprocessing.get_context("spawn")
    ours, theirs = spawning.Pipe()
    tracker = spawning.Process(target=_track, args=(study, root, context, theirs))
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
        send(("", status, now()))
        with suppress(EOFError, OSError):
            problem = ours.recv()
        tracker.join()
    if problem:
        # Failing the stage would throw its training away.
        warn(f"the results are saved, but not logged. {problem}")


def _track(study: str, root: Path, context: Context, stage: Connection) -> None:
    # By name, so that it is no part of a stage's checksum: it decides no result.
    resolve_name("previsio.pipeline.tracking.tracker:serve")(study, root, context, stage)
