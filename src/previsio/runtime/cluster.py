"""The parallel map on a Dask cluster. Data travels with the tasks, so no disk need be shared."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from threading import Lock
from typing import Any

import cloudpickle
import dask.config
from distributed import Client, KilledWorker, Security, wait
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError, connect

from previsio.runtime.checkpoints import hash_library_code
from previsio.runtime.environment import run_as_task
from previsio.runtime.errors import MachineError, warn

_CONNECT_SECONDS = 10
#: How often a map that gets no result checks that the scheduler has a worker.
_POLL_SECONDS = 5
#: torch's seed belongs to the process, so a worker with several threads runs one task at a time.
_task_lock = Lock()


def run_on_cluster(
    address: str,
    function: Callable[[Any], Any],
    items: Mapping[int, Any],
    on_result: Callable[[int, Any], None],
) -> None:
    """Apply `function` to each item on the Dask scheduler at `address`.

    `items` are keyed by their index, and `on_result(index, result)` is called as each one ends.
    A fault of the cluster is raised as a MachineError.
    """
    scheduler_name = f"The Dask scheduler at {address}"
    for name in ("distributed", "distributed.client"):  # The errors below say it in a line.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        with ThreadPoolExecutor(1) as thread:  # A notebook's own thread has an event loop already.
            thread.submit(asyncio.run, _check_handshake(address)).result()
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, TypeError, ValueError) as error:
        raise MachineError(
            f"{scheduler_name} cannot be reached ({error}). Start it with `dask scheduler`, and "
            "give its own port, not its dashboard's. To work on this machine, leave out "
            "--scheduler, or set `scheduler: null` in params.yaml."
        ) from error
    try:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "4GB"}):
            _submit_and_collect(client, function, items, on_result)
    except KilledWorker as error:
        raise MachineError(
            f"{scheduler_name}: one task brought down several workers. Give them more memory, and "
            "run again."
        ) from error
    except (CancelledError, CommClosedError, ClosedClientError) as error:
        raise MachineError(
            f"{scheduler_name} was lost. Start it and its workers, and run again to resume."
        ) from error
    finally:
        client.close()


async def _check_handshake(address: str) -> None:
    """Raise an OSError unless what listens at `address` answers as Dask does.

    `Client` has no time limit on that answer, so it would wait an hour at a dashboard's port.
    """
    connecting = connect(address, _CONNECT_SECONDS, **Security().get_connection_args("client"))
    try:
        connection = await asyncio.wait_for(connecting, _CONNECT_SECONDS)
    except TimeoutError as error:
        raise OSError(f"no answer in {_CONNECT_SECONDS} s") from error
    await connection.close()


def _submit_and_collect(
    client: Client,
    function: Callable[[Any], Any],
    items: Mapping[int, Any],
    on_result: Callable[[int, Any], None],
) -> None:
    """Submit a Dask task for each item, and call `on_result(index, result)` as each one ends.

    `items` are keyed by their index. If the scheduler has no worker, warn once and keep waiting.
    """
    # A task, unlike scattered data, is made again when the workers that hold it die.
    pickled_function = client.submit(bytes, cloudpickle.dumps(function), pure=False)
    code_hash = hash_library_code()
    running = {
        client.submit(
            _run_task, code_hash, pickled_function, cloudpickle.dumps(item), pure=False
        ): index
        for index, item in items.items()
    }
    has_warned = False
    while running:
        with suppress(TimeoutError):
            wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            on_result(running.pop(future), cloudpickle.loads(future.result()))
        if not has_warned and not client.nthreads():
            warn("the scheduler has no worker. Waiting for one: start it with `dask worker`.")
            has_warned = True


def _run_task(code_hash: str, pickled_function: bytes, pickled_item: bytes) -> bytes:
    """On a Dask worker, apply a pickled function to a pickled item, and pickle the result.

    `code_hash` is the checksum of previsio's source in the calling process. A worker with other
    code raises a MachineError.
    """
    if code_hash != hash_library_code():
        raise MachineError(
            "A Dask worker has another version of previsio. Install the same code on every "
            "worker, and restart them."
        )
    with _task_lock:
        function = _unpickle_function(pickled_function)
        item = cloudpickle.loads(pickled_item)
        with run_as_task():
            return cloudpickle.dumps(function(item))


@lru_cache(maxsize=1)
def _unpickle_function(pickled_function: bytes) -> Callable[[Any], Any]:
    """Unpickle once on each worker, so that what the function prepares serves its later items."""
    return cloudpickle.loads(pickled_function)
