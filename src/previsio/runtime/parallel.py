"""Apply a function to many items. Where that happens never changes the results.

A helper process, run by loky: it takes a job once, then answers each item with its result.

Tasks on this machine: in this process, and in a helper process for each further core.

A process pool would make every map wait seconds for its imports. Here work starts at once, and
helpers join when they are ready, so a short map never waits for them.
"""

import os
import re
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from io import BytesIO
from threading import Condition, Event, Thread
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from loky import BrokenProcessPool, ProcessPoolExecutor
from numpy.typing import NDArray
from tqdm import tqdm

from previsio.runtime import checkpoints
from previsio.runtime.checkpoints import Checkpoint
from previsio.runtime.environment import as_task, cores, in_task
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.progress import progress, working_on

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
#: loky takes a process that has grown by 300 MB for a leak, and replaces it, which loses its job.
_KEPT_ALIVE = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_WATCH_SECONDS = 0.2

#: In a helper, the function of the map that it serves.
_function: Callable[[Any], Any]


class Helper:
    """Starts on first use, and serves later maps too."""

    def __init__(self) -> None:
        self.busy = threading.Lock()
        self._pool: ProcessPoolExecutor | None = None
        self._stops_at_exit = False

    @property
    def is_running(self) -> bool:
        return self._pool is not None

    def take_job(self, job: bytes) -> None:
        """`job` is the pickled function, its folder of checkpoints and its model's name."""
        if self._pool is None:
            self._pool = ProcessPoolExecutor(
                1, initializer=_start, initargs=(os.getpid(),), env=_ONE_THREAD | _KEPT_ALIVE
            )
        self._call(_take_job, job)

    def work(self, item: Any) -> Any:
        return self._call(_work, item)

    def stop(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.shutdown(kill_workers=True)

    def _call(self, function: Callable[[Any], Any], argument: Any) -> Any:
        assert self._pool
        try:
            future = self._pool.submit(function, argument)
            if not self._stops_at_exit:
                # loky would wait at exit for a helper that is still importing. Its own hook is
                # registered on the first submit, and later hooks run first.
                threading._register_atexit(self.stop)  # type: ignore[attr-defined]
                self._stops_at_exit = True
            return future.result()
        except BrokenProcessPool:
            self.stop()
            raise


def _start(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to report.
    # tqdm's own lock is a semaphore, which a killed helper would leak, with a warning.
    tqdm.set_lock(threading.RLock())
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """Even in mid-task, so that a killed stage leaves nothing running."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(0)


def _take_job(job: bytes) -> None:
    global _function
    _function, folder, model = cloudpickle.loads(job)
    checkpoints.folder.set(folder)
    working_on.set(model)


def _work(item: Any) -> Any:
    with as_task():
        return _function(item)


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


T = TypeVar("T")
R = TypeVar("R")
Arrays = dict[str, NDArray[Any]]

#: The address of a Dask scheduler; None keeps to this machine.
scheduler: ContextVar[str | None] = ContextVar("scheduler", default=None)


def is_address(given: object) -> bool:
    found = re.fullmatch(r"(?:(?:tcp|tls|ws|wss|ucx)://)?[^\s/]+:(\d+)", str(given))
    return isinstance(given, str) and found is not None and int(found[1]) < 2**16


@contextmanager
def on_scheduler(address: str | None) -> Iterator[None]:
    """Run the maps within it on that Dask scheduler, or with None where they would have run."""
    if address is not None and not is_address(address):
        raise PrevisioError(
            f"{address!r} is not a scheduler's address. Write one such as tcp://127.0.0.1:8786."
        )
    token = scheduler.set(address or scheduler.get())
    try:
        yield
    finally:
        scheduler.reset(token)


def parallel_map(
    function: Callable[[T], R],
    items: Sequence[T],
    label: str,
    done: Callable[[int, R], None] = lambda index, result: None,
) -> list[R]:
    """`function` is sent to each process once, so it should carry the data that items share.

    A single item runs here, on every core. A map within a task runs within that task.
    `done` gets each result as it arrives, in this process and one at a time.
    """
    if len(items) == 1:
        done(0, result := function(items[0]))
        return [result]
    return _completed(function, items, label, {}, done)


def resumed_map(
    function: Callable[[T], Mapping[str, Any]], items: Sequence[T], label: str
) -> list[Arrays]:
    """The same map, with a checkpoint for each result. Even a single item is a task.

    `function` and the items name the checkpoints, so they cannot be closures.
    """
    saved: list[Checkpoint] = []
    known: dict[int, Mapping[str, Any]] = {}
    if place := checkpoints.folder.get():
        cause = checkpoints.fingerprint(function)
        saved = [Checkpoint.of(place, cause, item) for item in items]
    for index, checkpoint in enumerate(saved):
        if content := checkpoint.read():
            known[index] = dict(np.load(BytesIO(content)))
    if known:
        print(f"{label}: resuming with {len(known)} of {len(items)} done", flush=True)

    def keep(index: int, result: Mapping[str, Any]) -> None:
        if saved:
            np.savez(buffer := BytesIO(), allow_pickle=False, **result)
            saved[index].write(buffer.getvalue())

    results = _completed(function, items, label, known, keep)
    return [{name: np.asarray(value) for name, value in result.items()} for result in results]


def _completed(
    function: Callable[[T], R],
    items: Sequence[T],
    label: str,
    known: Mapping[int, R],
    keep: Callable[[int, R], None],
) -> list[R]:
    results = dict(known)
    pending = {index: item for index, item in enumerate(items) if index not in known}
    with progress(pending, label) as bar:

        def done(index: int, result: R) -> None:
            keep(index, result)
            results[index] = result
            bar.update()

        if in_task() or not pending:
            for index, item in pending.items():
                done(index, function(item))
        elif address := scheduler.get():
            from previsio.runtime.cluster import run_on_cluster

            run_on_cluster(address, function, pending, done)
        else:
            run_locally(function, pending, done)
    return [results[index] for index in range(len(items))]
