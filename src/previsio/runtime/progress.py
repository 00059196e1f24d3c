"""Progress: a tqdm bar on a terminal, sparse in a log, and a line a minute within a task."""

import sys
import time
from collections.abc import Iterable
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

from previsio.runtime.environment import is_in_task
from previsio.runtime.errors import make_printable

T = TypeVar("T")

#: The name of the model that the running task trains, where that is known.
model_in_training: ContextVar[str] = ContextVar("model_in_training", default="a network")
#: Whether the user has asked for no progress.
is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)
_TERMINAL_REFRESH_SECONDS = 0.2
#: In a log each refresh stays, so they are rare.
_LOG_REFRESH_SECONDS = 15.0
_HEARTBEAT_SECONDS = 60.0


def show_progress(items: Iterable[T], label: str) -> "tqdm[T]":
    """Wrap `items` in a progress bar that appears after a second, unless quiet or in a task."""
    interval = _TERMINAL_REFRESH_SECONDS if sys.stderr.isatty() else _LOG_REFRESH_SECONDS
    is_hidden = is_in_task() or is_quiet.get()
    return tqdm(items, label, mininterval=interval, maxinterval=60, delay=1, disable=is_hidden)


def print_status(message: str) -> None:
    """Say on standard error what long work is doing, unless the user has asked for quiet."""
    if not is_quiet.get():
        print(make_printable(message), file=sys.stderr, flush=True)


def format_seconds(seconds: float) -> str:
    """Return a duration such as "45 s", "12 min" or "3.5 h"."""
    if seconds >= 3 * 3600:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


class Heartbeat:
    """A status line once a minute, for parallel tasks, whose progress bars would collide.

    `unit` names a step, such as "epoch". `most` is the largest number of steps that there may be,
    and `done` how many had ended before this run, as when it resumes from a checkpoint.
    """

    def __init__(self, unit: str, most: int, done: int) -> None:
        self._unit = unit
        self._most_steps = most
        self._steps_at_start = done
        self._started_at = time.monotonic()
        self._printed_at = self._started_at

    def report_step(self, done: int, detail: str) -> None:
        """Print that `done` steps have ended and the time left, if in a task and a line is due.

        `done` counts all steps, also those before a resumption. `detail` is text to add to the
        line.
        """
        now = time.monotonic()
        if not is_in_task() or now - self._printed_at < _HEARTBEAT_SECONDS:
            return
        self._printed_at = now
        seconds_per_step = (now - self._started_at) / (done - self._steps_at_start)
        seconds_left = seconds_per_step * (self._most_steps - done)
        print_status(
            f"{model_in_training.get()}: {self._unit} {done} of at most {self._most_steps}, "
            f"{detail}, at most {format_seconds(seconds_left)} left."
        )
