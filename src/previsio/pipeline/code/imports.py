"""Find the files and the packages that some code can load, by a static search of its imports.

Each Python file gets a checksum of its syntax tree, which ignores comments, docstrings and layout.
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
from previsio.runtime.named_code import find_class_source, is_installed

#: What the library's root imports on first use. A user's model may call it.
_PUBLIC_MODULES = ["previsio.api.functions", "previsio.models.core.forecaster"]
#: 80 bits rule out a collision, and keep the lines of data/library short.
_CHECKSUM_DIGITS = 20


class ParsedFile(NamedTuple):
    """What the search needs to know of one file."""

    checksum: str
    #: The dotted names that it can import, also within functions. `from a import b` gives `a.b`.
    imports: list[str]
    #: The variables and the attributes that it mentions. An attribute starts with a dot.
    names: list[str]


@dataclass
class ReachableCode:
    """All that some modules can load, directly or through others."""

    #: Each file's checksum, by a path that is the same on every machine.
    files: dict[str, str] = field(default_factory=dict)
    #: The top-level names of third-party packages.
    packages: set[str] = field(default_factory=set)
    #: The variables and attributes that the library's files among `files` mention.
    names: set[str] = field(default_factory=set)


class _File(NamedTuple):
    """A node of the import graph."""

    #: Its path from the folder that holds its top-level package.
    name: str
    parsed: ParsedFile
    is_user_code: bool


class ImportGraph:
    """The imports among the library, the stage scripts in `scripts`, and users' own models."""

    def __init__(self, scripts: Path, parse_cache: "ParseCache") -> None:
        """Prepare to follow imports. `scripts` is the folder of the pipeline's stage scripts."""
        self._scripts = scripts
        self._parse_cache = parse_cache
        # Every stage's search asks about much the same modules.
        self._find_files = cache(self._find_files_uncached)
        self._read_file = cache(self._read_file_uncached)
        self._list_folder = cache(lambda folder: os.listdir(folder) if folder.is_dir() else [])

    def find_reachable(self, targets: Iterable[str]) -> ReachableCode:
        """Follow the imports of `targets`, transitively, without running any code.

        A target is a module, a name in one, or a stage script such as `stages.train`. The result
        has each reached file's checksum, the third-party packages, and the identifiers that the
        library's files mention.
        """
        reachable = ReachableCode()
        # Only a target, or an import in a user's file, can name a user's code.
        frontier = [(target, True) for target in targets]
        while frontier:
            name, may_be_user_code = frontier.pop()
            files = self._find_files(name, may_be_user_code)
            package = _get_top_package(name)
            if not files and package not in sys.stdlib_module_names:
                reachable.packages.add(package)
            for file in files:
                if file.name in reachable.files:
                    continue
                reachable.files[file.name] = file.parsed.checksum
                imports = file.parsed.imports
                if file.name.startswith(f"{LIBRARY.name}/"):
                    reachable.names.update(file.parsed.names)
                elif file.is_user_code and LIBRARY.name in map(_get_top_package, imports):
                    imports = imports + _PUBLIC_MODULES
                frontier += [(imported, file.is_user_code) for imported in imports]
        return reachable

    def _find_files_uncached(self, name: str, may_be_user_code: bool) -> list[_File]:
        """Return the parsed source files that importing `name` runs, or none for a third-party one.

        `name` is dotted, and may end in `:Class`. It is looked for in the library, among the stage
        scripts, and, only if `may_be_user_code`, among the user's own modules.
        """
        package, *submodules = name.partition(":")[0].split(".")
        if package == LIBRARY.name:
            return self._find_library_files(submodules)
        if package == self._scripts.name and submodules:
            script = submodules[0]  # A target names a script with its folder.
        elif may_be_user_code:
            # No script has this name, so the search goes on to the user's files.
            script = ""
        else:
            script = package  # One script imports another without the folder.
        if f"{script}.py" in self._list_folder(self._scripts):
            return [self._read_file(self._scripts / f"{script}.py", self._scripts.parent, False)]
        return self._find_user_files(package) if may_be_user_code else []

    def _find_library_files(self, submodules: list[str]) -> list[_File]:
        """Return the parsed files of `previsio.<submodules>`: its packages, itself and its data.

        `submodules` is the dotted name's parts after `previsio`, and the last may be a name in a
        module. Names are looked up in folder listings, as some file systems take `Forecast` for
        `forecast`.
        """
        folder = LIBRARY
        paths = [LIBRARY / "__init__.py"]
        for name in submodules:
            if name not in self._list_folder(folder):  # It is no subpackage, so the path ends here.
                if f"{name}.py" in self._list_folder(folder):
                    paths.append(folder / f"{name}.py")
                break
            folder /= name
            if "__init__.py" in self._list_folder(folder):
                paths.append(folder / "__init__.py")
        files = [self._read_file(path, LIBRARY.parent, False) for path in paths]
        if "__file__" in files[-1].parsed.names:  # It may read what lies beside it: a template.
            data_paths = [
                path for path in _select_sources(folder.iterdir()) if path.suffix != ".py"
            ]
            files += [self._read_file(path, LIBRARY.parent, False) for path in data_paths]
        return files

    def _find_user_files(self, package: str) -> list[_File]:
        """Return every file of a user's top-level module or package, unless it is installed."""
        location = None if package in sys.stdlib_module_names else find_class_source(package)
        if location is None or is_installed(location) or not location.exists():
            return []
        paths = _select_sources(location.rglob("*")) if location.is_dir() else [location]
        return [self._read_file(path, location.parent, True) for path in paths]

    def _read_file_uncached(self, path: Path, import_root: Path, is_user_code: bool) -> _File:
        """Return a file's path within `import_root`, its checksum, and any Python imports.

        `is_user_code` marks a file of a user's own model, and is only passed on to the result.
        """
        name = path.relative_to(import_root)
        if path.suffix == ".py":
            parsed = self._parse_cache.parse_file(path, ".".join(name.parent.parts))
        else:
            parsed = ParsedFile(checksum_bytes(path.read_bytes()), [], [])
        return _File(name.as_posix(), parsed, is_user_code)


def _get_top_package(name: str) -> str:
    """Return `a` for `a.b.c` or `a.b:C`."""
    return name.partition(":")[0].partition(".")[0]


def _select_sources(paths: Iterable[Path]) -> list[Path]:
    """Return the files in order, without Python's caches and what editors leave behind."""
    return [
        path
        for path in sorted(paths)
        if path.is_file()
        and "__pycache__" not in path.parts
        and not path.name.startswith((".", "#"))
        and not path.name.endswith("~")
    ]


class ParseCache:
    """The results of `parse_code`, kept in a JSON file, since parsing the library takes seconds."""

    def __init__(self, path: Path) -> None:
        """Load the results stored at `path`. Start empty if the file is missing or damaged."""
        self._path = path
        # An edit of this module may change the results, so it is a part of every key.
        self._parser_checksum = checksum_bytes(Path(__file__).read_bytes())
        self._stored: dict[str, ParsedFile] = {}
        self._used: dict[str, ParsedFile] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):  # It is then made again.
            content = json.loads(path.read_text(encoding="utf-8"))
            self._stored = {key: ParsedFile(*fields) for key, fields in content.items()}

    def parse_file(self, path: Path, package: str) -> ParsedFile:
        """Return a Python file's checksum, imports and names, from the cache if it is unchanged.

        `package` is the dotted name from which its relative imports start.
        """
        content = path.read_bytes()
        key = checksum_bytes(f"{self._parser_checksum} {package} ".encode() + content)
        self._used[key] = self._stored.get(key) or parse_code(content, package)
        return self._used[key]

    def save(self) -> None:
        """Store the results that were used since the cache was opened, and drop all others."""
        if self._used.keys() != self._stored.keys():
            write_text(json.dumps(self._used), self._path)


def checksum_bytes(content: bytes) -> str:
    """Return the first hexadecimal digits of the content's SHA-256."""
    return hashlib.sha256(content).hexdigest()[:_CHECKSUM_DIGITS]


def parse_code(content: bytes, package: str = "") -> ParsedFile:
    """Return the checksum of some Python code's syntax tree, with its imports and names.

    Relative imports start from `package`. Docstrings count only if the code reads `__doc__`.
    """
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):  # The stage that imports it will say what is wrong.
        return ParsedFile(checksum_bytes(content), [], [])
    walker = _TreeWalker(package, keeps_docstrings=False)
    walker.visit(tree)
    if walker.names & {"__doc__", ".__doc__"}:
        walker = _TreeWalker(package, keeps_docstrings=True)
        walker.visit(tree)
    checksum = checksum_bytes(" ".join(walker.tokens).encode())
    return ParsedFile(checksum, sorted(walker.imports), sorted(walker.names))


class _TreeWalker:
    """A collector of a syntax tree's imports and names, and of tokens that spell the tree out.

    Unlike `ast.dump`, the tokens are the same in every version of Python.
    """

    def __init__(self, package: str, keeps_docstrings: bool) -> None:
        """Start with nothing collected, for a file whose relative imports start from `package`.

        With `keeps_docstrings`, docstrings become tokens too, and so count in the file's checksum.
        """
        self._package = package
        self._keeps_docstrings = keeps_docstrings
        self.tokens: list[str] = []
        self.imports: set[str] = set()
        self.names: set[str] = set()

    def visit(self, node: Any, can_run: bool = True) -> None:
        """Append a syntax tree's `node` and its children to `self.tokens`, which are later hashed.

        If `can_run`, their imports and names are collected too. It is False under `if
        TYPE_CHECKING`.
        """
        if not isinstance(node, ast.AST) or isinstance(node, ast.Constant):
            self.tokens += [type(node).__name__, ascii(getattr(node, "value", node))]
            return
        if can_run:
            self._collect_references(node)
        is_type_guard = isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
        self.tokens.append(f"({type(node).__name__}")
        for field_name in node._fields:
            value = getattr(node, field_name, None)
            if value is None:
                continue
            is_only_for_types = is_type_guard and field_name == "body"
            for child in value if isinstance(value, list) else [value]:
                if not self._has_no_effect(child, node):
                    self.tokens.append(field_name)
                    self.visit(child, can_run and not is_only_for_types)
        self.tokens.append(")")

    def _collect_references(self, node: ast.AST) -> None:
        """Note the variable or attribute that a node mentions, or the names that it imports."""
        if isinstance(node, ast.Name):
            self.names.add(node.id)
        elif isinstance(node, ast.Attribute):
            self.names.add(f".{node.attr}")
        elif isinstance(node, ast.Import):
            self.imports.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            packages = self._package.split(".")
            # In a relative import, each dot after the first goes up one package.
            parents = packages[: len(packages) + 1 - node.level] if node.level else []
            for alias in node.names:
                self.imports.add(".".join(filter(None, [*parents, node.module, alias.name])))

    def _has_no_effect(self, node: Any, parent: ast.AST) -> bool:
        """Return whether `node` is a docstring, a `pass`, or an empty piece of an f-string."""
        if isinstance(node, ast.Expr):
            return isinstance(node.value, ast.Constant) and not self._keeps_docstrings
        if isinstance(parent, ast.JoinedStr):  # Only some versions of Python add such pieces.
            return getattr(node, "value", None) == ""
        return isinstance(node, ast.Pass)
