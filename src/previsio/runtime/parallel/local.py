"""Tasks on this machine: in this process, and in a helper process for each further core.

A process pool would make every map wait seconds for its imports. Here work starts at once, and
helpers join when they are ready, so a short map never waits for them.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from threading import Condition, Event, Thread
from typing import Any

import cloudpickle

from previsio.runtime import checkpoints
from previsio.runtime.cores import as_task, cores
from previsio.runtime.errors import warn
from previsio.runtime.parallel.helper import Helper
from previsio.runtime.progress import working_on

#: How long the work that is left must be likely to take, for a helper that has to start first.
_WORTH_STARTING_SECONDS, _LOOK_SECONDS = 2.0, 0.05


_helpers: list[Helper] = []
if hasattr(os, "register_at_fork"):  # A forked process must not talk to its parent's helpers.
    os.register_at_fork(after_in_child=_helpers.clear)


class _Queue:
    """The items of one map, which this process and its helpers take in turn."""

    def __init__(self, items: Mapping[int, Any], done: Callable[[int, Any], None]) -> None:
        self.items, self._done = items, done
        self.waiting, self._left = deque(items), len(items)
        self._changed, self.closed = Condition(), Event()
        self._started = time.monotonic()

    @property
    def seconds_waiting(self) -> float:
        """How long the items that nobody has taken will need, at the pace so far."""
        taken = max(len(self.items) - len(self.waiting), 1)
        return (time.monotonic() - self._started) / taken * len(self.waiting)

    def take(self, wait: bool) -> int | None:
        """With `wait`, None means that all are finished, since a taken item may come back."""
        with self._changed:
            self._changed.wait_for(lambda: not wait or self.waiting or not self._left)
            return self.waiting.popleft() if self.waiting and not self.closed.is_set() else None

    def finish(self, index: int, result: Any) -> None:
        with self._changed:
            self._done(index, result)
            self._left -= 1
            self._changed.notify_all()

    def give_back(self, index: int) -> None:
        with self._changed:
            self.waiting.appendleft(index)
            self._changed.notify_all()


def run_locally(
    function: Callable[[Any], Any], items: Mapping[int, Any], done: Callable[[int, Any], None]
) -> None:
    queue, wanted = _Queue(items, done), min(cores(), len(items)) - 1
    _helpers.extend(Helper() for _ in range(wanted - len(_helpers)))
    # Now, and not when a helper starts: once called, `function` may hold what cannot be pickled.
    context = (checkpoints.folder.get(), working_on.get())
    job = cloudpickle.dumps((function, *context)) if wanted else b""
    for helper in _helpers[:wanted]:
        Thread(target=_assist, args=(helper, job, queue), daemon=True).start()
    try:
        with as_task():
            while (index := queue.take(wait=True)) is not None:
                queue.finish(index, function(items[index]))
    finally:
        queue.closed.set()


def _assist(helper: Helper, job: bytes, queue: _Queue) -> None:
    """On any failure the item goes back. This process then does it, or raises its error."""
    needed = _LOOK_SECONDS if helper.is_running else _WORTH_STARTING_SECONDS
    pause = _LOOK_SECONDS if helper.is_running else 5 * _LOOK_SECONDS
    while not queue.closed.wait(pause) and queue.waiting and queue.seconds_waiting < needed:
        pass
    with helper.busy, suppress(Exception):
        if queue.closed.is_set() or not queue.waiting:
            return
        helper.take_job(job)
        while (index := queue.take(wait=False)) is not None:
            try:
                queue.finish(index, helper.work(queue.items[index]))
            except Exception:
                queue.give_back(index)
                if not queue.closed.is_set():
                    warn("a helper process failed at a task, so the main one does the rest.")
                return
