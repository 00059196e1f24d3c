"""A Python file as the interpreter sees it: without comments, docstrings or formatting."""

import ast
import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from previsio.runtime.files import write_text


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
        for field in node._fields:
            value = getattr(node, field, None)
            items = value if isinstance(value, list) else [] if value is None else [value]
            for item in (item for item in items if not self._does_nothing(item, node)):
                self.words.append(field)
                self.read(item, runs and not (is_for_types and field == "body"))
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
