"""What a fault leaves in DVC's own files, and DVC does not mend."""

import os
from collections.abc import Iterable
from pathlib import Path

import psutil

from previsio.runtime.files import digest
from previsio.runtime.progress import progress


def remove_damaged(cache: Path, outputs: Iterable[Path]) -> list[Path]:
    """Remove each cached file that is not what its name says, and its copies under `outputs`.

    DVC trusts a read-only file in its cache, and keeps restoring it.
    """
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


def release_dead_claims(workspace: Path) -> None:
    """Forget which files DVC was using, unless a DVC is still at work there.

    DVC only asks whether the claim's process number exists. It still does while a killed process
    waits for its parent, and after a restart it may be another program's.
    """
    for process in psutil.process_iter(["cmdline", "cwd"]):
        is_dvc = any(Path(word).stem == "dvc" for word in process.info["cmdline"] or ())
        if is_dvc and Path(process.info["cwd"] or os.sep).is_relative_to(workspace.resolve()):
            return
    (workspace / ".dvc/tmp/rwlock").unlink(missing_ok=True)
