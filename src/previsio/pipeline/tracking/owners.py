"""Which process owns a run, so that a later one can tell when it died without a word."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout


class Owners:
    """An owner is a file and a lock on it. The system frees the lock however the process ends."""

    def __init__(self, folder: Path, store: str) -> None:
        self._folder = folder / hashlib.sha256(store.encode()).hexdigest()[:16]
        self._folder.mkdir(parents=True, exist_ok=True)
        self.own = uuid4().hex
        self._lock = FileLock(self._folder / f"{self.own}.lock")
        self._lock.acquire()
        (self._folder / f"{self.own}.owner").touch()

    def dead(self) -> Iterator[str]:
        """Each is forgotten once the caller has dealt with it."""
        for path in self._folder.glob("*.owner"):
            if path.stem == self.own:
                continue
            try:
                with FileLock(path.with_suffix(".lock"), timeout=0):
                    pass
            except Timeout:
                continue
            yield path.stem
            path.with_suffix(".lock").unlink(missing_ok=True)
            path.unlink(missing_ok=True)
