"""Apply a function to many items. Where that happens never changes the results."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from io import BytesIO
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from previsio.runtime import checkpoints
from previsio.runtime.checkpoints import Checkpoint
from previsio.runtime.cores import in_task
from previsio.runtime.errors import PrevisioError
from previsio.runtime.progress import progress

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
            from previsio.runtime.parallel.cluster import run_on_cluster

            run_on_cluster(address, function, pending, done)
        else:
            from previsio.runtime.parallel.local import run_locally

            run_locally(function, pending, done)
    return [results[index] for index in range(len(items))]
