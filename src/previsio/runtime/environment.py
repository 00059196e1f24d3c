"""What a piece of work may use: how many cores, and whether the network."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from threadpoolctl import threadpool_limits

_in_task = ContextVar("in_task", default=False)


def count_cores() -> int:
    """Return how many cores the caller may use.

    That is one within a task of the parallel map. Otherwise it is all of the machine's, or
    `$OMP_NUM_THREADS` if that is fewer.
    """
    if is_in_task():
        return 1
    from loky import cpu_count  # Slow to import.

    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cpu_count(), int(limit)), 1) if limit.isdecimal() else cpu_count()


def is_in_task() -> bool:
    """Tell whether the caller runs within a task of the parallel map."""
    return _in_task.get()


@contextmanager
def run_as_task() -> Iterator[None]:
    """Mark the block as a task of the parallel map, and limit BLAS and OpenMP to one thread.

    Tasks then never compete for a core, and add up their sums in the same order on any machine.
    """
    token = _in_task.set(True)
    try:
        with threadpool_limits(1):
            yield
    finally:
        _in_task.reset(token)


def is_offline() -> bool:
    """Tell whether the user has forbidden the network, with `$PREVISIO_OFFLINE`."""
    return os.environ.get("PREVISIO_OFFLINE", "") not in ("", "0")
