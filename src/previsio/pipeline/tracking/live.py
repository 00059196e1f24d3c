"""The stage's side of tracking runs while they happen.

A second process, the tracker, talks to MLflow and draws each run's figure. Its slow imports then
overlap with the stage's work, and it outlives a killed stage long enough to mark its runs killed.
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

#: What a stage tells its tracker: a model's name, what happened, and the time in milliseconds.
#: What happened is None as the run starts, and then its record or MLflow's status of its failure.
Event = tuple[str, RunRecord | str | None, int]
#: In place of a model's name, this ends the stage, and with it every run that is still open.
END_OF_STAGE = ""


@dataclass(frozen=True)
class Context:
    """What a stage's runs show beside their records."""

    #: The tags of all its runs.
    origin: Mapping[str, str] = field(default_factory=dict)
    #: By model, the tags that its run has from its start, and so also if it is killed.
    tags: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    #: Gives a finished run's notes. It gets a temporary folder, for their figures.
    notes: Callable[[RunRecord, Path], Notes] | None = None


class Runs:
    """The MLflow runs of a stage's models, several of which may be open at once."""

    def __init__(self, send: Callable[[Event], None]) -> None:
        self._send = send
        #: A message for each user's model that failed.
        self.faults: list[str] = []

    def start(self, model: str) -> None:
        """Tell the tracker that a model's training starts now."""
        self._send((model, None, read_clock_ms()))

    def finish(self, model: str, record: RunRecord) -> None:
        """Tell the tracker that a model's training has ended, with these results."""
        self._send((model, record, read_clock_ms()))

    @contextmanager
    def continue_after_fault(self, model: str) -> Iterator[None]:
        """Catch a fault of a user's model within the block, so that it fails only its own run."""
        try:
            yield
        except ModelError as error:
            self.faults.append(f"{model}: {error}")
            self._send((model, "FAILED", read_clock_ms()))


@contextmanager
def track_runs(study: str, root: Path, context: Context | None = None) -> Iterator[Runs]:
    """Yield the `Runs` through which a stage logs to the study's experiment in the project `root`.

    Each model's training is an MLflow run, which ends as finished, failed or killed. `context` has
    the runs' tags and notes. Nothing is logged if `$PREVISIO_TRACK_LATER` leaves that to
    `stages/runs.py`. Faults of users' models are raised at the end.
    """
    tracker = (
        nullcontext(lambda event: None)
        if is_tracked_later()
        else _run_tracker(study, root, context or Context())
    )
    with tracker as send:
        runs = Runs(send)
        yield runs
    if runs.faults:
        advice = "Correct or remove it. Any other results are kept."
        raise ModelError("\n".join([*runs.faults, advice]))


def is_tracked_later() -> bool:
    """Return whether stages skip MLflow, and leave the logging to `stages/runs.py`."""
    return bool(os.environ.get("PREVISIO_TRACK_LATER"))


def read_clock_ms() -> int:
    """Return the time in milliseconds since the epoch, as MLflow counts it."""
    return int(time.time() * 1000)


@contextmanager
def _run_tracker(study: str, root: Path, context: Context) -> Iterator[Callable[[Event], None]]:
    """Start the process that logs to MLflow, yield a function that sends it events, and await it.

    An event is a model's start, result or failure. The process logs to the experiment `study` of
    the project at `root`, with the tags and notes of `context`. Runs still open at the end are
    marked as failed, or as killed after Ctrl-C. A failure to log is only a warning.
    """
    spawn = multiprocessing.get_context("spawn")
    stage_end, tracker_end = spawn.Pipe()
    tracker = spawn.Process(target=_enter_tracker, args=(study, root, context, tracker_end))
    # The tracker inherits this. Ctrl-C is for the stage to report.
    usual_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        tracker.start()
    finally:
        signal.signal(signal.SIGINT, usual_handler)
    tracker_end.close()

    def send(event: Event) -> None:
        with suppress(OSError):  # A tracker that has stopped is reported at the end.
            stage_end.send(event)

    problem: str | None = "The MLflow process stopped early. Run `python stages/runs.py`."
    status_of_open_runs = "FAILED"
    try:
        yield send
    except KeyboardInterrupt:
        status_of_open_runs = "KILLED"
        raise
    finally:
        send((END_OF_STAGE, status_of_open_runs, read_clock_ms()))
        with suppress(EOFError, OSError):
            problem = stage_end.recv()
        tracker.join()
    if problem:
        # Failing the stage would throw its training away.
        warn(f"the results are saved, but not logged. {problem}")


def _enter_tracker(study: str, root: Path, context: Context, pipe: Connection) -> None:
    """Run the tracker's loop, as the entry point of its process."""
    # By name, so that it is no part of a stage's checksum: it decides no result.
    resolve_name("previsio.pipeline.tracking.tracker:serve_stage")(study, root, context, pipe)
