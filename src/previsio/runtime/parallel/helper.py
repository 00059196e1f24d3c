"""A helper process, run by loky: it takes a job once, then answers each item with its result."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import cloudpickle
from loky import BrokenProcessPool, ProcessPoolExecutor
from tqdm import tqdm

from previsio.runtime import checkpoints
from previsio.runtime.cores import as_task
from previsio.runtime.progress import working_on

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
