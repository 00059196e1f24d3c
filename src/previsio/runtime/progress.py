"""Progress: a bar on a terminal, sparse in a log, and a line a minute within a parallel task."""

import sys
import time
from collections.abc import Iterable
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

from previsio.runtime.environment import in_task
from previsio.runtime.errors import printable

T = TypeVar("T")

#: The model that the running task trains, where that is known.
working_on: ContextVar[str] = ContextVar("working_on", default="a network")
#: Whether the user has asked for no progress.
is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)
_HEARTBEAT_SECONDS = 60.0


def progress(items: Iterable[T], label: str) -> "tqdm[T]":
    interval = 0.2 if sys.stderr.isatty() else 15.0
    is_hidden = in_task() or is_quiet.get()
    return tqdm(items, label, mininterval=interval, maxinterval=60, delay=1, disable=is_hidden)


def inform(message: str) -> None:
    """Say what long work is doing, apart from the results that it prints."""
    if not is_quiet.get():
        print(printable(message), file=sys.stderr, flush=True)


def in_words(seconds: float) -> str:
    if seconds >= 3 * 3600:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


class Heartbeat:
    """Stands in for the bar within a task, since tasks run side by side."""

    def __init__(self, unit: str, most: int, done: int) -> None:
        self._unit, self._most, self._first = unit, most, done
        self._started = self._said = time.monotonic()

    def after(self, done: int, detail: str) -> None:
        now = time.monotonic()
        if in_task() and now - self._said >= _HEARTBEAT_SECONDS:
            self._said = now
            left = (now - self._started) / (done - self._first) * (self._most - done)
            inform(
                f"{working_on.get()}: {self._unit} {done} of at most {self._most}, {detail}, "
                f"at most {in_words(left)} left."
            )
