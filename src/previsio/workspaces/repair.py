"""Mend what a fault leaves in DVC's own files: a damaged cache, and a dead process's locks."""

import os
from collections.abc import Iterable
from pathlib import Path

import psutil

from previsio.runtime.files import hash_file
from previsio.runtime.progress import show_progress


def remove_damaged_files(cache: Path, outputs: Iterable[Path]) -> list[Path]:
    """Remove each cached file whose MD5 is not its name, and its copies under `outputs`.

    Return the removed paths. DVC trusts a read-only file in its cache, and keeps restoring it.
    """
    damaged = {}
    for path in show_progress(sorted(cache.glob("files/md5/??/*")), "cached files"):
        expected_md5 = path.parent.name + path.name.removesuffix(".dir")
        actual_md5 = hash_file(path, "md5")
        if actual_md5 != expected_md5:
            damaged[path] = actual_md5
    # Comparing the sizes first spares hashing nearly every output.
    sizes = {path.stat().st_size for path in damaged}
    copies = [
        path
        for folder in outputs
        for path in folder.rglob("*")
        if path.is_file()
        and path.stat().st_size in sizes
        and hash_file(path, "md5") in damaged.values()
    ]
    for path in [*copies, *damaged]:
        path.unlink()
    return [*copies, *damaged]


def release_dead_claims(workspace: Path) -> None:
    """Delete DVC's record of locked files, .dvc/tmp/rwlock, unless a DVC runs in `workspace`.

    DVC only asks whether a lock's process id exists. It still does while a killed process waits for
    its parent, and after a restart it may be another program's.
    """
    for process in psutil.process_iter(["cmdline", "cwd"]):
        is_dvc = any(Path(word).stem == "dvc" for word in process.info["cmdline"] or ())
        if is_dvc and Path(process.info["cwd"] or os.sep).is_relative_to(workspace.resolve()):
            return
    (workspace / ".dvc/tmp/rwlock").unlink(missing_ok=True)
