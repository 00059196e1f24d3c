"""Checkpoints: the finished parts of a training, kept until it ends so that a killed one resumes.

Each is a file that is named by a hash of its inputs, and starts with a checksum of its content.
"""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from previsio.runtime.errors import warn
from previsio.runtime.files import hold_lock, write_bytes

#: Where checkpoints go. Outside a stage it is None, and none are kept.
folder: ContextVar[Path | None] = ContextVar("checkpoints", default=None)


@contextmanager
def keep_checkpoints_in(*model_folders: Path) -> Iterator[None]:
    """Lock each model's checkpoint folder, and send the block's checkpoints to the first.

    The folders are deleted if the block succeeds. After an error they stay, for the next run.
    """
    with ExitStack() as stack:
        for model_folder in model_folders:
            refusal = (
                f"Another run is training {model_folder.name} here. Wait for it, or give this one "
                "a folder of its own with results=scratch/other."
            )
            stack.enter_context(hold_lock(Path(f"{model_folder}.lock"), refusal))
        token = folder.set(model_folders[0] if model_folders else None)
        stack.callback(folder.reset, token)
        yield
        for model_folder in model_folders:
            shutil.rmtree(model_folder, ignore_errors=True)


@dataclass(frozen=True)
class Checkpoint:
    """The file that holds one finished part of a training, such as a tree or an epoch."""

    path: Path

    @classmethod
    def from_inputs(cls, directory: Path, *inputs: object) -> "Checkpoint":
        """Name a checkpoint by a hash of the library's code and of all `inputs` that decide it.

        A run with other data, settings or code therefore never finds it.
        """
        return cls(directory / hash_objects((hash_library_code(), inputs)))

    def read(self) -> bytes | None:
        """Return the saved content, or None if the file is missing or fails its checksum."""
        if not self.path.exists():
            return None
        checksum, _, content = self.path.read_bytes().partition(b"\n")
        if checksum == _hash_bytes(content):
            return content
        warn(f"the checkpoint {self.path} is damaged, so its work is done again.")
        return None

    def write(self, content: bytes) -> None:
        """Save `content` atomically, after a line with its checksum."""
        write_bytes(_hash_bytes(content) + b"\n" + content, self.path)


def hash_objects(content: object) -> str:
    """Return a SHA-1 hash of any picklable objects, NumPy arrays among them."""
    import joblib  # Slow to import.

    return joblib.hash(content, "sha1")


@cache
def hash_library_code() -> str:
    """Return a SHA-256 hash of all of previsio's Python files."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return _hash_bytes(b"".join(path.read_bytes() for path in files)).decode()


def _hash_bytes(content: bytes) -> bytes:
    """Return the SHA-256 digest in hexadecimal, as ASCII bytes."""
    return hashlib.sha256(content).hexdigest().encode()
