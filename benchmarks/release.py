"""A copy of release 0.2.0, to be timed beside this code with the same libraries."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from previsio.sources.pinned import find_mirror

COMMIT = "253c69d"


@dataclass(frozen=True)
class Checkout:
    folder: Path

    @property
    def variables(self) -> dict[str, str]:
        """The environment in which Python imports this copy of previsio."""
        mirror = find_mirror(Path("../shared/data"))
        found = {"PREVISIO_MIRROR": str(mirror.resolve())} if mirror else {}
        return os.environ | found | {"PYTHONPATH": str(self.folder.resolve() / "src")}


HERE = Checkout(Path())


@contextmanager
def released() -> Iterator[Checkout]:
    with TemporaryDirectory() as parent:
        folder = Path(parent, "release")
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ".", folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", COMMIT], cwd=folder, check=True)
        (folder / ".venv").symlink_to(sys.prefix)
        yield Checkout(folder)


def beside(own: float, release: float) -> dict[str, float]:
    return {"seconds": own, "release_seconds": release, "ratio": own / release}
