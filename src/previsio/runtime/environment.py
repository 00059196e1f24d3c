"""How many cores a piece of work may use.

Whether the user has forbidden the network.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from threadpoolctl import threadpool_limits

_in_task = ContextVar("in_task", default=False)


def cores() -> int:
    """One in a task of the parallel map. Otherwise all, or `$OMP_NUM_THREADS` if that is fewer."""
    if in_task():
        return 1
    from loky import cpu_count  # Slow to import.

    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cpu_count(), int(limit)), 1) if limit.isdecimal() else cpu_count()


def in_task() -> bool:
    return _in_task.get()


@contextmanager
def as_task() -> Iterator[None]:
    """On one thread, tasks never compete for a core, and add up their sums alike anywhere."""
    token = _in_task.set(True)
    try:
        with threadpool_limits(1):
            yield
    finally:
        _in_task.reset(token)


def is_offline() -> bool:
    return os.environ.get("PREVISIO_OFFLINE", "") not in ("", "0")
