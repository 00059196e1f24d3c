"""Damaged files in DVC's cache. DVC trusts a read-only file there, and keeps restoring it."""

from collections.abc import Iterable
from pathlib import Path

from previsio.runtime.files import digest
from previsio.runtime.progress import progress


def remove_damaged(cache: Path, outputs: Iterable[Path]) -> list[Path]:
    """Remove each cached file that is not what its name says, and its copies under `outputs`."""
    damaged = {}
    for path in progress(sorted(cache.glob("files/md5/??/*")), "cached files"):
        if (found := digest(path, "md5")) != path.parent.name + path.name.removesuffix(".dir"):
            damaged[path] = found
    sizes = {path.stat().st_size for path in damaged}
    copies = [
        path
        for folder in outputs
        for path in folder.rglob("*")
        if path.is_file()
        and path.stat().st_size in sizes
        and digest(path, "md5") in damaged.values()
    ]
    for path in [*copies, *damaged]:
        path.unlink()
    return [*copies, *damaged]
