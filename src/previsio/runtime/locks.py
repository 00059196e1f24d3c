"""A claim on a place, so that two runs never work in it at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from previsio.runtime.errors import PrevisioError


@contextmanager
def claimed(lock: Path, refusal: str) -> Iterator[None]:
    """Hold that file's lock, or stop with `refusal` if another process does."""
    from filelock import FileLock, Timeout  # Slow to import.

    lock.parent.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(lock, timeout=0).acquire()
    except Timeout as error:
        raise PrevisioError(refusal) from error
    with held:
        yield
