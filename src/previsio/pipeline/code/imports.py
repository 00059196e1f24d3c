"""The files and the packages that some code can load, found by following its imports.

A Python file as the interpreter sees it: without comments, docstrings or formatting.
"""

import ast
import hashlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from previsio.pipeline.code.stored import LIBRARY
from previsio.runtime.files import write_text
from previsio.runtime.named_code import is_installed, source_of


class Source(NamedTuple):
    checksum: str
    #: The dotted names that it can import, also within functions. `from a import b` gives `a.b`.
    imports: list[str]
    #: The variables and the attributes that it mentions. An attribute starts with a dot.
    names: list[str]


class Sources:
    """Parsing the library takes seconds, so what it gave is kept in the file `cache`."""

    def __init__(self, cache: Path) -> None:
        self._cache, self._used = cache, dict[str, Source]()
        self._parser, self._kept = checksum_of(Path(__file__).read_bytes()), dict[str, Source]()
        with suppress(OSError, ValueError, TypeError, AttributeError):  # It is then made again.
            stored = json.loads(cache.read_text(encoding="utf-8"))
            self._kept = {key: Source(*fields) for key, fields in stored.items()}

    def of(self, path: Path, package: str) -> Source:
        content = path.read_bytes()
        key = checksum_of(f"{self._parser} {package} ".encode() + content)
        self._used[key] = self._kept.get(key) or parsed(content, package)
        return self._used[key]

    def keep(self) -> None:
        if self._used.keys() != self._kept.keys():
            write_text(json.dumps(self._used), self._cache)


def checksum_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def parsed(content: bytes, package: str = "") -> Source:
    """`package` is what its relative imports start from."""
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):  # The stage that imports it will say what is wrong.
        return Source(checksum_of(content), [], [])
    reader = _Reader(package, keeps_docstrings=False)
    reader.read(tree)
    if reader.names & {"__doc__", ".__doc__"}:
        (reader := _Reader(package, keeps_docstrings=True)).read(tree)
    meaning = checksum_of(" ".join(reader.words).encode())
    return Source(meaning, sorted(reader.imports), sorted(reader.names))


class _Reader:
    """It spells a tree out in words that, unlike `ast.dump`, are the same in every Python."""

    def __init__(self, package: str, keeps_docstrings: bool) -> None:
        self._package, self._keeps_docstrings = package, keeps_docstrings
        self.words: list[str] = []
        self.imports: set[str] = set()
        self.names: set[str] = set()

    def read(self, node: Any, runs: bool = True) -> None:
        """Code under `if TYPE_CHECKING` never `runs`, so it imports nothing."""
        if not isinstance(node, ast.AST) or isinstance(node, ast.Constant):
            self.words += [type(node).__name__, ascii(getattr(node, "value", node))]
            return
        if runs:
            self._note(node)
        is_for_types = isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
        self.words.append(f"({type(node).__name__}")
        for field_name in node._fields:
            value = getattr(node, field_name, None)
            items = value if isinstance(value, list) else [] if value is None else [value]
            for item in (item for item in items if not self._does_nothing(item, node)):
                self.words.append(field_name)
                self.read(item, runs and not (is_for_types and field_name == "body"))
        self.words.append(")")

    def _note(self, node: ast.AST) -> None:
        if isinstance(node, ast.Name):
            self.names.add(node.id)
        elif isinstance(node, ast.Attribute):
            self.names.add(f".{node.attr}")
        elif isinstance(node, ast.Import):
            self.imports.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            packages = self._package.split(".")
            base = packages[: len(packages) + 1 - node.level] if node.level else []
            for alias in node.names:
                self.imports.add(".".join(filter(None, [*base, node.module, alias.name])))

    def _does_nothing(self, item: Any, parent: ast.AST) -> bool:
        if isinstance(item, ast.Expr):
            return isinstance(item.value, ast.Constant) and not self._keeps_docstrings
        if isinstance(parent, ast.JoinedStr):  # Some versions add empty pieces to an f-string.
            return getattr(item, "value", None) == ""
        return isinstance(item, ast.Pass)


#: What the library's root imports on first use. A user's model may call it.
_PUBLIC = ["previsio.api.functions", "previsio.models.core.forecaster"]


@dataclass
class Reach:
    #: Each file's checksum, by a path that is the same on every machine.
    files: dict[str, str] = field(default_factory=dict)
    #: The top-level names of other people's packages.
    packages: set[str] = field(default_factory=set)
    #: The variables and attributes that the library's files among those mention.
    names: set[str] = field(default_factory=set)


class _File(NamedTuple):
    #: Its path from the folder that holds its top-level package.
    name: str
    source: Source
    is_users: bool


class ImportGraph:
    """Of the library, the stage scripts in `scripts`, and users' own models."""

    def __init__(self, scripts: Path, sources: Sources) -> None:
        self._scripts, self._sources = scripts, sources
        self._files, self._file = cache(self._find), cache(self._read)
        self._listed = cache(lambda folder: os.listdir(folder) if folder.is_dir() else [])

    def reach(self, targets: Iterable[str]) -> Reach:
        """`targets` are modules, dotted names within those, or scripts such as `stages.train`."""
        found, waiting = Reach(), [(target, True) for target in targets]
        while waiting:
            name, may_be_users = waiting.pop()
            files = self._files(name, may_be_users)
            if not files and _top(name) not in sys.stdlib_module_names:
                found.packages.add(_top(name))
            for file in (file for file in files if file.name not in found.files):
                found.files[file.name], imports = file.source.checksum, file.source.imports
                if file.name.startswith(f"{LIBRARY.name}/"):
                    found.names.update(file.source.names)
                elif file.is_users and LIBRARY.name in map(_top, imports):
                    imports = imports + _PUBLIC
                waiting += [(imported, file.is_users) for imported in imports]
        return found

    def _find(self, name: str, may_be_users: bool) -> list[_File]:
        """Those that Python runs to import it."""
        top, *rest = name.partition(":")[0].split(".")
        if top == LIBRARY.name:
            return self._in_library(rest)
        # A target names a script with its folder, and one script imports another without.
        script = rest[0] if top == self._scripts.name and rest else "" if may_be_users else top
        if f"{script}.py" in self._listed(self._scripts):
            return [self._file(self._scripts / f"{script}.py", self._scripts.parent, False)]
        source = source_of(top) if may_be_users and top not in sys.stdlib_module_names else None
        if source is None or is_installed(source) or not source.exists():
            return []
        paths = _kept(source.rglob("*")) if source.is_dir() else [source]
        return [self._file(path, source.parent, True) for path in paths]

    def _in_library(self, parts: list[str]) -> list[_File]:
        """Names are looked up in listings, as some file systems take `Forecast` for `forecast`."""
        folder, paths = LIBRARY, [LIBRARY / "__init__.py"]
        for part in parts:
            if part not in self._listed(folder):
                paths += [folder / f"{part}.py"] * (f"{part}.py" in self._listed(folder))
                break
            folder /= part
            paths += [folder / "__init__.py"] * ("__init__.py" in self._listed(folder))
        files = [self._file(path, LIBRARY.parent, False) for path in paths]
        if "__file__" in files[-1].source.names:  # It may read what lies beside it: a template.
            beside = [path for path in _kept(folder.iterdir()) if path.suffix != ".py"]
            files += [self._file(path, LIBRARY.parent, False) for path in beside]
        return files

    def _read(self, path: Path, base: Path, is_users: bool) -> _File:
        name = path.relative_to(base)
        if path.suffix == ".py":
            source = self._sources.of(path, ".".join(name.parent.parts))
        else:
            source = Source(checksum_of(path.read_bytes()), [], [])
        return _File(name.as_posix(), source, is_users)


def _top(name: str) -> str:
    return name.partition(":")[0].partition(".")[0]


def _kept(paths: Iterable[Path]) -> list[Path]:
    """Without Python's caches, and what editors leave behind."""
    return [
        path
        for path in sorted(paths)
        if path.is_file()
        and "__pycache__" not in path.parts
        and not path.name.startswith((".", "#"))
        and not path.name.endswith("~")
    ]
