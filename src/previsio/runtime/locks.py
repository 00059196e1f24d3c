"""A claim on a place, so that two runs never work in it at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from previsio.runtime.errors import PrevisioError

#: How long a weekly run waits for another that uses the same journal or model.
LONGEST_WAIT_SECONDS = 600


@contextmanager
def claimed(lock: Path, refusal: str, seconds: float = 0) -> Iterator[None]:
    """Hold that file's lock, or stop with `refusal` if another process keeps it for `seconds`."""
    from filelock import FileLock, Timeout  # Slow to import.

    lock.parent.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(lock, timeout=seconds).acquire()
    except Timeout as error:
        raise PrevisioError(refusal) from error
    with held:
        yield
