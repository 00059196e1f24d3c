"""The parallel map: a function applied to many items, on this machine or on a Dask cluster.

Every task has one thread, so where it runs never changes its result. On this machine the helper
processes are loky's reusable executor. They take seconds to import their libraries, so the calling
process starts on the items at once, and the executor gets a share only of work that lasts.
"""

import os
import re
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from io import BytesIO
from queue import SimpleQueue
from typing import Any, TypeVar
from uuid import UUID, uuid4

import cloudpickle
import numpy as np
from loky import BrokenProcessPool, get_reusable_executor
from numpy.typing import NDArray
from tqdm import tqdm

from previsio.runtime import checkpoints
from previsio.runtime.checkpoints import Checkpoint
from previsio.runtime.environment import count_cores, is_in_task, run_as_task
from previsio.runtime.errors import MachineError, PrevisioError, require_extra
from previsio.runtime.progress import is_quiet, model_in_training, show_progress

T = TypeVar("T")
R = TypeVar("R")
Arrays = dict[str, NDArray[Any]]

#: The address of a Dask scheduler; None keeps to this machine.
scheduler: ContextVar[str | None] = ContextVar("scheduler", default=None)
#: The context that a task has in a helper as it does in the calling process.
_TASK_CONTEXT: tuple[ContextVar[Any], ...] = (checkpoints.folder, model_in_training, is_quiet)
#: Helpers are started for a backlog of this many seconds, which is about what their imports take.
_WORTH_STARTING_SECONDS = 2.0
_POLL_SECONDS = 0.05
#: A helper that has had no task for this long ends, and frees its memory.
_IDLE_SECONDS = 300
_HELPER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # By default loky takes a growth of 300 MB for a leak, and replaces the process.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}

#: How many helpers earlier maps have started. Later maps reuse them.
_helpers_started = 0
#: In a helper: the function and the context values of the latest job, under that job's id.
_loaded_job: dict[UUID, tuple[Callable[[Any], Any], list[Any]]] = {}


def parallel_map(
    function: Callable[[T], R],
    items: Sequence[T],
    label: str,
    done: Callable[[int, R], None] = lambda index, result: None,
) -> list[R]:
    """Return `function(item)` for each item, in order, with a progress bar named `label`.

    `function` may be a closure. Each process loads it once, so it should carry the data that the
    items share. `done(index, result)` is called as each result arrives, in this process and one at
    a time. A single item runs here, with every core. A map within a task runs serially.
    """
    if len(items) == 1:
        result = function(items[0])
        done(0, result)
        return [result]
    return _map_remaining(function, items, label, restored={}, on_result=done)


def map_with_checkpoints(
    function: Callable[[T], Mapping[str, Any]], items: Sequence[T], label: str
) -> list[Arrays]:
    """Map like `parallel_map`, saving each result so that an interrupted stage resumes.

    `function` returns arrays by name. It and the items are hashed to name the checkpoints, so they
    cannot be closures. Even a single item runs as a task, on one thread.
    """
    item_checkpoints: list[Checkpoint] = []
    if folder := checkpoints.folder.get():
        function_hash = checkpoints.hash_objects(function)
        item_checkpoints = [Checkpoint.from_inputs(folder, function_hash, item) for item in items]
    restored: dict[int, Mapping[str, Any]] = {}
    for index, checkpoint in enumerate(item_checkpoints):
        if content := checkpoint.read():
            restored[index] = dict(np.load(BytesIO(content)))
    if restored:
        print(f"{label}: resuming with {len(restored)} of {len(items)} done", flush=True)

    def save_result(index: int, result: Mapping[str, Any]) -> None:
        if item_checkpoints:
            buffer = BytesIO()
            np.savez(buffer, allow_pickle=False, **result)
            item_checkpoints[index].write(buffer.getvalue())

    results = _map_remaining(function, items, label, restored, on_result=save_result)
    return [{name: np.asarray(value) for name, value in result.items()} for result in results]


@contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Run the block's maps on the Dask scheduler at `address`. None changes nothing."""
    if address is not None:
        if not is_scheduler_address(address):
            raise PrevisioError(
                f"{address!r} is not a scheduler's address. Write one such as tcp://127.0.0.1:8786."
            )
        require_extra("cluster", "A Dask scheduler", "distributed")
    token = scheduler.set(address or scheduler.get())
    try:
        yield
    finally:
        scheduler.reset(token)


def is_scheduler_address(value: object) -> bool:
    """Tell whether `value` is text of the form `host:port`, with or without a Dask protocol."""
    match = re.fullmatch(r"(?:(?:tcp|tls|ws|wss|ucx)://)?[^\s/]+:(\d+)", str(value))
    return isinstance(value, str) and match is not None and int(match[1]) < 2**16


def _map_remaining(
    function: Callable[[T], R],
    items: Sequence[T],
    label: str,
    restored: Mapping[int, R],
    on_result: Callable[[int, R], None],
) -> list[R]:
    """Return all results in order, computing those whose index is not in `restored`.

    `restored` has the results that are already known, by index. `on_result(index, result)` is
    called for each new one. The work goes to the Dask scheduler if one is set, and else to this
    process and its helpers. Within a task, it runs serially.
    """
    results = dict(restored)
    pending = {index: item for index, item in enumerate(items) if index not in restored}
    with show_progress(pending, label) as bar:

        def record_result(index: int, result: R) -> None:
            on_result(index, result)
            results[index] = result
            bar.update()

        if is_in_task() or not pending:
            for index, item in pending.items():
                record_result(index, function(item))
        elif address := scheduler.get():
            from previsio.runtime.cluster import run_on_cluster  # Dask is an extra.

            run_on_cluster(address, function, items=pending, on_result=record_result)
        elif helper_count := min(count_cores(), len(pending)) - 1:
            _run_with_helpers(function, _Backlog(pending, record_result), helper_count)
        else:
            with run_as_task():
                for index, item in pending.items():
                    record_result(index, function(item))
    return [results[index] for index in range(len(items))]


class _Backlog:
    """The queue of one map's items, which this process and its helper processes take in order.

    `items` are keyed by their index, and `waiting` has the indices that nobody has taken.
    `on_result(index, result)` is called as each item ends.
    """

    def __init__(self, items: Mapping[int, Any], on_result: Callable[[int, Any], None]) -> None:
        """Queue `items` by their index. `on_result(index, result)` is called as each one ends."""
        self.items = items
        self.waiting = deque(items)
        #: None for each item that has ended, or the error that a helper met.
        self.outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        self._on_result = on_result
        self._result_lock = threading.Lock()
        self._started_at = time.monotonic()

    def take_index(self) -> int | None:
        """Return the index of the next item that nobody has taken, or None."""
        with suppress(IndexError):
            return self.waiting.popleft()
        return None

    def record_result(self, index: int, result: Any) -> None:
        """Pass on an item's result, one thread at a time, and count the item as ended."""
        with self._result_lock:
            self._on_result(index, result)
        self.outcomes.put(None)

    def estimate_seconds(self) -> float:
        """Return how long the waiting items will take, at the pace so far."""
        taken_count = max(len(self.items) - len(self.waiting), 1)
        return (time.monotonic() - self._started_at) / taken_count * len(self.waiting)


@dataclass(frozen=True)
class _Job:
    """What all the items of one map share. It is sent to each helper process once."""

    id: UUID
    #: The mapped function, and the caller's values of `_TASK_CONTEXT`.
    pickled: bytes
    #: The caller's `sys.path`, which may lead to a user's model.
    import_path: list[str]


def _run_with_helpers(function: Callable[[Any], Any], backlog: _Backlog, helper_count: int) -> None:
    """Apply `function` to a queue of items, here and in up to `helper_count` worker processes.

    This thread starts on the `backlog` at once, and a thread for each worker hands other items to
    loky's executor. Results go to the backlog's callback. Any error kills the workers and is
    raised, as a MachineError if one of them died.
    """
    global _helpers_started
    executor = get_reusable_executor(  # It starts no process before its first task.
        max(helper_count, _helpers_started),
        timeout=_IDLE_SECONDS,
        initializer=_initialise_helper,
        initargs=(os.getpid(),),
        env=_HELPER_ENVIRONMENT,
    )
    # Pickled now: once called, `function` may hold what cannot be pickled.
    pickled = cloudpickle.dumps((function, [variable.get() for variable in _TASK_CONTEXT]))
    arguments = (executor, helper_count, _Job(uuid4(), pickled, list(sys.path)), backlog)
    for _ in range(helper_count):
        threading.Thread(target=_feed_one_helper, args=arguments, daemon=True).start()
    try:
        with run_as_task():
            while (index := backlog.take_index()) is not None:
                backlog.record_result(index, function(backlog.items[index]))
        for _ in backlog.items:
            if (helper_error := backlog.outcomes.get()) is not None:
                raise helper_error
    except BaseException as error:
        backlog.waiting.clear()
        executor.shutdown(kill_workers=True)
        _helpers_started = 0
        if isinstance(error, BrokenProcessPool):
            raise MachineError(
                "A helper process died, most likely for lack of memory. Run again, with "
                "OMP_NUM_THREADS=1 to use a single process."
            ) from error
        raise


def _feed_one_helper(executor: Any, helper_count: int, job: _Job, backlog: _Backlog) -> None:
    """Submit a queue's items to loky's process pool `executor`, one at a time, and record results.

    Each of `helper_count` threads runs this. `job` holds the pickled function to apply. Unless the
    pool has started, it first waits until the `backlog` looks long enough to be worth that. An
    error empties the backlog, and is left in its outcomes for the calling thread to raise.
    """
    global _helpers_started
    least_seconds = 0 if _helpers_started else _WORTH_STARTING_SECONDS
    time.sleep(_POLL_SECONDS)
    while backlog.waiting and backlog.estimate_seconds() < least_seconds:
        time.sleep(_POLL_SECONDS)
    if not backlog.waiting:
        return
    _helpers_started = max(helper_count, _helpers_started)
    try:
        # No item is taken before a helper has its imports, so the map does not wait for those.
        executor.submit(_load_job, job).result()
        while (index := backlog.take_index()) is not None:
            item = backlog.items[index]
            has_run, result = executor.submit(_run_if_loaded, job.id, item).result()
            if not has_run:  # loky chooses the process, and this one has not had the job.
                _, result = executor.submit(_load_and_run, job, item).result()
            backlog.record_result(index, result)
    except BaseException as error:
        backlog.waiting.clear()
        backlog.outcomes.put(error)


def _initialise_helper(parent_pid: int) -> None:
    """Make a new helper ignore Ctrl-C, which its parent reports, and end when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # tqdm's own lock is a semaphore, which a killed helper would leak, with a warning.
    tqdm.set_lock(threading.RLock())
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()


def _exit_with_parent(parent_pid: int) -> None:
    """End this process once its parent has gone, so that a killed stage leaves nothing running."""
    while os.getppid() == parent_pid:
        time.sleep(4 * _POLL_SECONDS)
    os._exit(0)


def _load_job(job: _Job) -> None:
    """In a worker process, unpickle the job's function and cache it in place of the last job's."""
    if job.id not in _loaded_job:
        _loaded_job.clear()
        sys.path[:] = job.import_path
        _loaded_job[job.id] = cloudpickle.loads(job.pickled)


def _run_if_loaded(job_id: UUID, item: Any) -> tuple[bool, Any]:
    """In a worker process, apply the function cached under `job_id` to `item`, on one thread.

    The caller's context variables are set first. Return True and the result, or False and None if
    this process has not loaded that function.
    """
    if job_id not in _loaded_job:
        return False, None
    function, context_values = _loaded_job[job_id]
    for variable, value in zip(_TASK_CONTEXT, context_values, strict=True):
        variable.set(value)
    with run_as_task():
        return True, function(item)


def _load_and_run(job: _Job, item: Any) -> tuple[bool, Any]:
    """In a helper, load a map's function and apply it to `item`. Return True and the result."""
    _load_job(job)
    return _run_if_loaded(job.id, item)
