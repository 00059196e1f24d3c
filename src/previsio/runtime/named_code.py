"""Classes that a user names as `package.module:Class`. The current folder is searched too."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from previsio.runtime.files import tree_checksum


def is_class_name(text: str) -> bool:
    return bool(re.fullmatch(r"(?!.*\.py:)[^\W\d]\w*(\.\w+)*:[^\W\d]\w*", text))


def named_class(name: str) -> Any:
    _search_here()
    return resolve_name(name)


def source_of(name: str) -> Path | None:
    """The file or the package that holds it. An installed package goes by its first file."""
    _search_here()
    spec = find_spec(re.split(r"[.:]", name)[0])
    if spec is None:
        return None
    if spec.origin and (is_installed(spec.origin) or not spec.submodule_search_locations):
        return Path(spec.origin)
    return Path(next(iter(spec.submodule_search_locations or ["."])))


def source_checksums(keys: Any) -> dict[str, str]:
    """Of the files of every class that these keys name."""
    sources = {name: source_of(name) for name in class_names(keys)}
    return {name: tree_checksum(path) for name, path in sources.items() if path and path.exists()}


def class_names(keys: Any) -> list[str]:
    """Those that are named anywhere in this block of params.yaml."""
    return sorted(set(_class_names(keys)))


def is_installed(path: str | Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(path).parts))


def _class_names(keys: Any) -> Iterator[str]:
    if isinstance(keys, str) and is_class_name(keys):
        yield keys
    elif isinstance(keys, Mapping | list):
        for value in keys.values() if isinstance(keys, Mapping) else keys:
            yield from _class_names(value)


def _search_here() -> None:
    # Last, so that a file such as numpy.py cannot stand in for a library.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
