"""JSON and JSON Lines as a table: a row for each record, with the fields of those that hold it.

JSON that names its columns once, and then gives each row as a list of cells.
"""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.reading.words import key
from previsio.runtime.errors import PrevisioError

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


MAX_CHARACTERS, MAX_DEPTH, _MAX_FIELDS, _MAX_CELLS = 200_000_000, 20, 5000, 50_000_000
#: Also after a comment or a Markdown fence, so that the error names that line.
_START = re.compile(r'\s*(?:(?://|```).*\n\s*){0,9}(\{\s*["}]|\[\s*([\[{]|\]\s*$))')
#: Marks the fields that a row has from the records around it.
_OUTER = "\0"
Rows = list[dict[str, Any]]


@dataclass
class _Walk:
    #: The field that the user asked for, and the lists that were left out on the way.
    target: str | None
    left_out: list[str] = field(default_factory=list)


def is_json(text: str) -> bool:
    return bool(_START.match(text[:2000]))


def json_table(text: str, path: Path, target: str | None, notes: list[str]) -> pd.DataFrame:
    if len(text) > MAX_CHARACTERS:
        raise PrevisioError(
            f"{path} has over {MAX_CHARACTERS:,} characters of JSON. Save it as CSV or Parquet."
        )
    try:
        rows = _rows(_documents(text), MAX_DEPTH + 1, walk := _Walk(target))
        names = dict.fromkeys(name for row in rows for name in row)
        _require_room(len(rows), len(names))
    except json.JSONDecodeError as error:
        raise PrevisioError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not JSON ({error.msg}). "
            "Correct it, or get a whole copy."
        ) from error
    except RecursionError as error:
        raise PrevisioError(
            f"{path} is nested more than {MAX_DEPTH} deep. Save its list of records alone."
        ) from error
    except ValueError as error:
        reason = str(error).partition(":")[0]
        raise PrevisioError(f"{path} cannot be read ({reason}). Save it as CSV.") from error
    columns = {name: _column([row.get(name) for row in rows]) for name in names}
    table: dict[str, pd.Series] = {}
    for name in sorted(columns, key=lambda own: own.count(_OUTER)):
        # What holds for the whole file, such as its unit or its count of records, is no column.
        if _OUTER not in name or columns[name].nunique(dropna=False) > 1:
            own = _encodable(name.replace(_OUTER, ""))
            table["outer " * name.count(_OUTER) * (own in table) + own] = columns[name]
    notes.append(f"JSON with {len(rows):,} records. Messages count them as its lines.")
    if left_out := list(dict.fromkeys(map(_encodable, walk.left_out))):
        notes.append(f"Left out its other lists: {', '.join(left_out[:10])}.")
    return pd.DataFrame(table)


def _documents(text: str) -> list[Any]:
    """One for JSON, and one for each line of JSON Lines."""
    decoder = json.JSONDecoder(object_hook=_unwrapped)
    space, documents, position = re.compile(r"\s*"), [], 0
    while (gap := space.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        documents.append(document)
    return documents


def _unwrapped(node: dict[str, Any]) -> Any:
    """MongoDB writes a value with its type, as `{"$date": ...}`."""
    return next(iter(node.values())) if len(node) == 1 and next(iter(node))[:1] == "$" else node


def _rows(node: Any, depth: int, walk: _Walk) -> Rows:
    if not depth:
        raise RecursionError
    if isinstance(node, list):
        if all(map(_is_value, node)):
            return [{f"column_{n}": value for n, value in enumerate(node, 1)}] if node else []
        parts = [own for own in node if not _is_value(own)]
        # An object beside a list of records describes that list.
        parts = [own for own in parts if isinstance(own, list) and own] or parts
        return [row for own in parts for row in _rows(own, depth - 1, walk)]
    if len(node) > 2 and all(re.match(r"\d{4}-\d\d|\d{8}", name) for name in node):
        timed = [{"time": time, "value": own} for time, own in node.items()]
        return _rows(timed, depth, walk)
    node = with_columns(node)
    fields = {name: own for name, own in node.items() if _is_value(own)}
    lists: dict[str, Rows] = {}
    arrays: dict[int, dict[str, list[Any]]] = {}
    for name, own in node.items():
        if isinstance(own, list) and all(map(_is_value, own)):
            arrays.setdefault(len(own), {})[name] = own
        elif not _is_value(own):
            inner = _rows(own, depth - 1, walk)
            if isinstance(own, dict) and len(inner) == 1:
                fields |= {f"{name}.{field}": value for field, value in inner[0].items()}
            else:
                lists[name] = inner
    for columns in arrays.values():
        if len(columns) > 1:
            values = zip(*columns.values(), strict=True)
            lists[" + ".join(columns)] = [dict(zip(columns, own, strict=True)) for own in values]
    if not lists:
        return [] if 0 in arrays and not _has_time(fields) else [fields]
    if _has_time(fields) and _holds_the_values(fields, lists, walk.target):
        walk.left_out += lists
        return [fields]
    rows, outer = _main_list(lists, walk.left_out), {_OUTER + n: own for n, own in fields.items()}
    outer = {_OUTER * any(n in row for row in rows[:1]) + n: own for n, own in outer.items()}
    _require_room(len(rows), len(outer))
    return [outer | row for row in rows]


def _holds_the_values(fields: dict[str, Any], lists: dict[str, Rows], target: str | None) -> bool:
    """Whether a record is a row itself, as an order is. Its items would each repeat its total."""
    inner = [row for rows in lists.values() for row in rows]
    if target:
        names = {key(name) for row in inner for name in row}
        return key(target) in map(key, fields) and key(target) not in names
    return _has_number(fields) and not any(_has_number(row) or _has_time(row) for row in inner)


def _has_number(fields: dict[str, Any]) -> bool:
    return any(re.fullmatch(r"-?[\d.,]+", str(value)) for value in fields.values())


def _main_list(lists: dict[str, Rows], left_out: list[str]) -> Rows:
    """The longest, and those with the same fields. Their names then tell the series apart."""
    longest = max(lists.values(), key=len)
    alike = {n: rows for n, rows in lists.items() if rows and rows[0].keys() == longest[0].keys()}
    left_out += [name for name, rows in lists.items() if rows and name not in alike]
    if len(alike) < 2:
        return longest
    label = "series" + "_" * sum(name.startswith("series") for name in longest[0])
    return [{label: name} | row for name, rows in alike.items() for row in rows]


def _has_time(fields: dict[str, Any]) -> bool:
    """Beside an empty list, it shows a reading with no tags, and not a meter with no readings."""
    return any(re.match(r"\d{4}-\d\d|\d{9}", str(value)) for value in fields.values())


def _is_value(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _require_room(rows: int, fields: int) -> None:
    if fields > _MAX_FIELDS or rows * fields > _MAX_CELLS:
        raise ValueError(f"it has over {_MAX_FIELDS:,} fields, or {_MAX_CELLS:,} values")


def _column(values: list[Any]) -> pd.Series:
    column = pd.Series(values, dtype=object)
    if all(map(_is_whole, column.dropna())):
        return column.astype("Int64")
    if all(type(own) is float or _is_whole(own) for own in column.dropna()):
        return column.astype(float)
    return pd.Series([None if own is None else _encodable(str(own)) for own in values], dtype=str)


def _encodable(text: str) -> str:
    """JSON can spell half of a character."""
    return text.encode(errors="replace").decode()


def _is_whole(value: Any) -> bool:
    return type(value) is int and abs(value) < 2**63
