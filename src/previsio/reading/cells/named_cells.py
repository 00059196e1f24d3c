"""JSON that names its columns once, and then gives each row as a list of cells."""

import re
from typing import Any

_HEADER = re.compile("header|column|field|schema", re.IGNORECASE)


def with_columns(node: dict[str, Any]) -> dict[str, Any]:
    """With a list of values under each name, in place of the headers and the rows."""
    headers = [name for name in node if _HEADER.search(name)]
    names = [name for header in headers for name in _names(node[header])]
    if not names or len(set(names)) < len(names):
        return node
    tables = {
        name: rows
        for name, own in node.items()
        if name not in headers and isinstance(own, list)
        if set(map(len, rows := [_cells(row) for row in own])) == {len(names)}
    }
    if not tables:
        return node
    # Shorter lists of such rows hold their totals or extremes.
    columns = zip(*max(tables.values(), key=len), strict=True)
    others = {name: own for name, own in node.items() if name not in (*headers, *tables)}
    return others | dict(zip(names, map(list, columns), strict=True))


def _names(header: Any) -> list[str]:
    if isinstance(header, dict):
        return [name for own in header.values() if isinstance(own, list) for name in _names(own)]
    if not isinstance(header, list):
        return []
    names = [own.get("name") if isinstance(own, dict) else own for own in header]
    return [name for name in names if isinstance(name, str)]


def _cells(row: Any) -> list[Any]:
    """Each is a value, or an object around one. A row of any other shape has none."""
    parts = list(row.values()) if isinstance(row, dict) else [row]
    if not all(isinstance(part, list) for part in parts):
        return []
    cells = [_bare(cell) for part in parts for cell in part]
    return [] if any(isinstance(cell, dict | list) for cell in cells) else cells


def _bare(cell: Any) -> Any:
    return next(iter(cell.values()), None) if isinstance(cell, dict) and len(cell) < 2 else cell
