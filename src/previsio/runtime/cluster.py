"""Tasks on a Dask cluster. The data travels with them, so workers need no shared disk."""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import lru_cache
from threading import Lock
from typing import Any

import cloudpickle
import dask.config
from distributed import Client, KilledWorker, wait
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError

from previsio.runtime.checkpoints import library_checksum
from previsio.runtime.environment import as_task
from previsio.runtime.errors import MachineError, warn

_CONNECT_SECONDS, _LOOK_SECONDS = 10, 5
_SAME_CODE = "Install the same code on every worker, and restart them."
# torch's seed belongs to the process, so a worker with several threads still takes turns.
_turn = Lock()


def run_on_cluster(
    address: str,
    function: Callable[[Any], Any],
    items: Mapping[int, Any],
    done: Callable[[int, Any], None],
) -> None:
    place = f"The Dask scheduler at {address}"
    for name in ("distributed", "distributed.client"):  # The errors below say it in a line.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, TypeError, ValueError) as error:
        raise MachineError(
            f"{place} cannot be reached ({error}). Start it with `dask scheduler`. To work on this "
            "machine, leave out --scheduler, or set `scheduler: null` in params.yaml."
        ) from error
    try:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "4GB"}):
            _gather(client, function, items, done)
    except KilledWorker as error:
        raise MachineError(
            f"{place}: one task brought down several workers. Give them more memory, and run again."
        ) from error
    except (CancelledError, CommClosedError, ClosedClientError) as error:
        raise MachineError(
            f"{place} was lost. Start it and its workers, and run again to resume."
        ) from error
    finally:
        client.close()


def _gather(
    client: Client,
    function: Callable[[Any], Any],
    items: Mapping[int, Any],
    done: Callable[[int, Any], None],
) -> None:
    # A task, unlike scattered data, is made again when the workers that hold it die.
    job = client.submit(bytes, cloudpickle.dumps(function), pure=False)
    code, warned = library_checksum(), False
    running = {
        client.submit(_work, code, job, cloudpickle.dumps(item), pure=False): index
        for index, item in items.items()
    }
    while running:
        with suppress(TimeoutError):
            wait(list(running), _LOOK_SECONDS, "FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            done(running.pop(future), cloudpickle.loads(future.result()))
        if not warned and (warned := not client.nthreads()):
            warn("the scheduler has no worker. Waiting for one: start it with `dask worker`.")


def _work(code: str, job: bytes, item: bytes) -> bytes:
    if code != library_checksum():
        raise MachineError(f"A Dask worker has another version of previsio. {_SAME_CODE}")
    with _turn:
        function, argument = _loaded(job), cloudpickle.loads(item)
        with as_task():
            return cloudpickle.dumps(function(argument))


@lru_cache(maxsize=1)
def _loaded(job: bytes) -> Callable[[Any], Any]:
    """Once for each worker, so that what the function prepares serves its later items."""
    return cloudpickle.loads(job)
