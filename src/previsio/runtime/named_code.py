"""Classes that a user names as `package.module:Class`. The current folder is searched too."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from previsio.runtime.files import hash_tree


def is_class_name(text: str) -> bool:
    """Tell whether `text` has the form `package.module:Class`, and not `file.py:Class`."""
    return bool(re.fullmatch(r"(?!.*\.py:)[^\W\d]\w*(\.\w+)*:[^\W\d]\w*", text))


def import_named_class(name: str) -> Any:
    """Import and return the class `package.module:Class`."""
    _add_current_folder_to_path()
    return resolve_name(name)


def find_class_source(name: str) -> Path | None:
    """Return the file or top-level package that holds `package.module:Class`, or None.

    An installed package is represented by its `__init__.py` alone. Nothing is imported.
    """
    _add_current_folder_to_path()
    top_level_name = re.split(r"[.:]", name)[0]
    spec = find_spec(top_level_name)
    if spec is None:
        return None
    if spec.origin and (is_installed(spec.origin) or not spec.submodule_search_locations):
        return Path(spec.origin)
    return Path(next(iter(spec.submodule_search_locations or ["."])))


def hash_class_sources(block: Any) -> dict[str, str]:
    """Return a checksum of the source of each class that a block of params.yaml names."""
    sources = {name: find_class_source(name) for name in find_class_names(block)}
    return {name: hash_tree(path) for name, path in sources.items() if path and path.exists()}


def find_class_names(block: Any) -> list[str]:
    """Return every `package.module:Class` at any depth of a block of params.yaml, sorted."""
    return sorted(set(_walk_class_names(block)))


def is_installed(path: str | Path) -> bool:
    """Tell whether `path` belongs to an installed package, and not to the user's own folder."""
    return bool({"site-packages", "dist-packages"} & set(Path(path).parts))


def _walk_class_names(block: Any) -> Iterator[str]:
    """Yield each string of the form `package.module:Class` in nested mappings and lists."""
    if isinstance(block, str) and is_class_name(block):
        yield block
    elif isinstance(block, Mapping | list):
        for value in block.values() if isinstance(block, Mapping) else block:
            yield from _walk_class_names(value)


def _add_current_folder_to_path() -> None:
    # Last, so that a file such as numpy.py cannot stand in for a library.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
