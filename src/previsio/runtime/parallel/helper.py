"""A helper process: it takes a job, then answers each item with its result."""

import os
import sys
from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any

import cloudpickle

from previsio.runtime import checkpoints
from previsio.runtime.cores import as_task

_SIZE_BYTES = 8


def send(message: bytes, stream: IO[bytes]) -> None:
    stream.write(len(message).to_bytes(_SIZE_BYTES))
    stream.write(message)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """Empty if the other process has ended."""
    size = int.from_bytes(stream.read(_SIZE_BYTES))
    message = stream.read(size)
    return message if len(message) == size else b""


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a task prints must not land among the replies.
    requests: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        while request := receive(sys.stdin.buffer):
            requests.put(request)
        os._exit(0)  # Even in mid-task, so that a killed stage leaves nothing running.

    Thread(target=listen, daemon=True).start()
    function: Callable[[Any], Any]
    while True:
        request = requests.get()
        content = cloudpickle.loads(request[1:])
        if request.startswith(b"J"):
            function, folder = content
            checkpoints.folder.set(folder)
            send(b"ready", replies)
        else:
            with as_task():
                send(cloudpickle.dumps(function(content)), replies)


if __name__ == "__main__":
    try:
        _serve()
    finally:
        os._exit(1)  # In silence: the main process repeats the task and reports its error.
