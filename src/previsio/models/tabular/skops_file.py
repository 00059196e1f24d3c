"""scikit-learn trees as a skops file whose bytes depend on the model alone."""

import re
from pathlib import Path
from tempfile import TemporaryFile
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import skops.io
from sklearn.base import BaseEstimator

_SCHEMA = "schema.json"
_ADDRESS = re.compile(r'(?<="__id__": )\d+|(?<="file": ")\d+(?=\.npy")')


def save_trees(model: BaseEstimator, path: Path) -> None:
    """skops names each part by its memory address and dates it, so every rebuild would change
    dvc.lock. The parts are renumbered in order and left undated.
    """
    numbers: dict[str, str] = {}

    def renumber(address: str) -> str:
        return numbers.setdefault(address, str(len(numbers) + 1))

    with TemporaryFile() as scratch:
        skops.io.dump(model, scratch)
        with ZipFile(scratch) as source, ZipFile(path, "w") as target:
            schema = _ADDRESS.sub(lambda found: renumber(found[0]), source.read(_SCHEMA).decode())
            target.writestr(ZipInfo(_SCHEMA), schema, ZIP_DEFLATED)
            for name in source.namelist():
                if name != _SCHEMA:
                    part = ZipInfo(f"{renumber(name.removesuffix('.npy'))}.npy")
                    target.writestr(part, source.read(name), ZIP_DEFLATED, compresslevel=1)


def load_trees(path: Path) -> BaseEstimator:
    return skops.io.load(path, trusted=["sklearn.tree._tree.Tree"])
