"""Finished parts of a training, kept until it ends so that a killed one resumes."""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from previsio.runtime.errors import warn
from previsio.runtime.files import claimed, write_bytes

#: Where checkpoints go. Outside a stage there is no such place, and none are kept.
folder: ContextVar[Path | None] = ContextVar("checkpoints", default=None)


@contextmanager
def kept_in(*places: Path) -> Iterator[None]:
    """Claim each model's place for this process. Checkpoints go in the first until success."""
    with ExitStack() as claims:
        for place in places:
            refusal = (
                f"Another run is training {place.name} here. Wait for it, or give this one a "
                "folder of its own with results=scratch/other."
            )
            claims.enter_context(claimed(Path(f"{place}.lock"), refusal))
        claims.callback(folder.reset, folder.set(places[0] if places else None))
        yield
        for place in places:
            shutil.rmtree(place, ignore_errors=True)


def fingerprint(content: object) -> str:
    """A checksum of any objects, arrays among them."""
    import joblib  # Slow to import.

    return joblib.hash(content, "sha1")


@dataclass(frozen=True)
class Checkpoint:
    path: Path

    @classmethod
    def of(cls, place: Path, *causes: object) -> "Checkpoint":
        """Named after all that decides it, so other data, settings or code never find it."""
        return cls(place / fingerprint((library_checksum(), causes)))

    def read(self) -> bytes | None:
        if not self.path.exists():
            return None
        checksum, _, content = self.path.read_bytes().partition(b"\n")
        if checksum == _checksum(content):
            return content
        warn(f"the checkpoint {self.path} is damaged, so its work is done again.")
        return None

    def write(self, content: bytes) -> None:
        write_bytes(_checksum(content) + b"\n" + content, self.path)


@cache
def library_checksum() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return _checksum(b"".join(path.read_bytes() for path in files)).decode()


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
