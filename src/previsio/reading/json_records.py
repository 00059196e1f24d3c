"""Step 2 for JSON and JSON Lines: a row for each record, with the fields of the records around it.

JSON that names its columns once, and gives each row as a list of cells, is read too.
"""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.reading.words import normalize_name
from previsio.runtime.errors import PrevisioError

_HEADER = re.compile("header|column|field|schema", re.IGNORECASE)
MAX_CHARACTERS = 200_000_000
#: Limits that keep a JSON file from filling the memory.
MAX_DEPTH = 20
_MAX_FIELDS = 5000
_MAX_CELLS = 50_000_000
#: Also after a comment or a Markdown fence, so that the error names that line.
_START = re.compile(r'\s*(?:(?://|```).*\n\s*){0,9}(\{\s*["}]|\[\s*([\[{]|\]\s*$))')
#: Marks the fields that a row has from the records around it.
_OUTER = "\0"
Rows = list[dict[str, Any]]


@dataclass
class _WalkState:
    """The state of one walk through a JSON document."""

    #: The field that the user asked for, and the lists that were left out on the way.
    target: str | None
    left_out: list[str] = field(default_factory=list)


def is_json(text: str) -> bool:
    """Tell whether text starts as a JSON object, or a list of objects or of lists."""
    return bool(_START.match(text[:2000]))


def parse_json_table(text: str, path: Path, target: str | None, notes: list[str]) -> pd.DataFrame:
    """Flatten JSON or JSON Lines into a table with a row for each record, and a column a field.

    A row also gets those fields of the objects around it that vary. `target` is the user's column
    of values, which helps to choose the level of nesting that gives the rows. `path` is for
    messages, and what was read or left out is appended to `notes`.
    """
    if len(text) > MAX_CHARACTERS:
        raise PrevisioError(
            f"{path} has over {MAX_CHARACTERS:,} characters of JSON. Save it as CSV or Parquet."
        )
    try:
        walk = _WalkState(target)
        rows = _flatten_records(_parse_documents(text), MAX_DEPTH + 1, walk)
        names = dict.fromkeys(name for row in rows for name in row)
        _refuse_huge_table(len(rows), len(names))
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
    columns = {name: _build_column([row.get(name) for row in rows]) for name in names}
    table: dict[str, pd.Series] = {}
    for name in sorted(columns, key=lambda field_name: field_name.count(_OUTER)):
        # What holds for the whole file, such as its unit or its count of records, is no column.
        if _OUTER not in name or columns[name].nunique(dropna=False) > 1:
            header = _replace_surrogates(name.replace(_OUTER, ""))
            if header in table:
                header = "outer " * name.count(_OUTER) + header
            table[header] = columns[name]
    notes.append(f"JSON with {len(rows):,} records. Messages count them as its lines.")
    if left_out := list(dict.fromkeys(map(_replace_surrogates, walk.left_out))):
        notes.append(f"Left out its other lists: {', '.join(left_out[:10])}.")
    return pd.DataFrame(table)


def _flatten_records(node: Any, depth: int, walk: _WalkState) -> Rows:
    """Flatten a JSON list or object into rows, going at most `depth` levels down.

    An object gives the rows of its longest list, and its other fields are repeated in each, with
    names marked by `_OUTER`. An object with no list is one row. A row is a dict by field name.
    `walk` holds the user's target, and collects the names of the lists left out. Deeper nesting
    raises RecursionError.
    """
    if not depth:
        raise RecursionError
    if isinstance(node, list):
        return _flatten_list(node, depth, walk)
    is_keyed_by_time = len(node) > 2 and all(re.match(r"\d{4}-\d\d|\d{8}", name) for name in node)
    if is_keyed_by_time:
        records = [{"time": time, "value": value} for time, value in node.items()]
        return _flatten_list(records, depth, walk)

    node = _convert_rows_to_columns(node)
    fields, lists = _split_fields_and_lists(node, depth, walk)
    if not lists:
        # Beside an empty list, a time shows a reading with no tags, not a meter with no readings.
        has_empty_list = [] in node.values()
        return [] if has_empty_list and not _has_time(fields) else [fields]
    if _has_time(fields) and _is_row_itself(fields, lists, walk.target):
        walk.left_out += lists
        return [fields]
    rows = _choose_main_list(lists, walk.left_out)
    outer_fields = {}
    for name, value in fields.items():
        # If an object further in has a field of this name too, a second mark keeps both.
        is_taken = bool(rows) and _OUTER + name in rows[0]
        outer_fields[_OUTER * (2 if is_taken else 1) + name] = value
    _refuse_huge_table(len(rows), len(outer_fields))
    return [outer_fields | row for row in rows]


def _flatten_list(items: list[Any], depth: int, walk: _WalkState) -> Rows:
    """Return the rows of all the items of a JSON list. A list of plain values is one row.

    Its cells are named `column_1`, `column_2` and so on. `depth` is how many more levels of nesting
    are allowed, and `walk` holds the user's target and collects the lists left out.
    """
    if not items:
        return []
    if all(map(_is_scalar, items)):
        return [{f"column_{number}": value for number, value in enumerate(items, 1)}]
    nested = [item for item in items if not _is_scalar(item)]
    # An object beside a list of records describes that list.
    nested = [item for item in nested if isinstance(item, list) and item] or nested
    return [row for item in nested for row in _flatten_records(item, depth - 1, walk)]


def _split_fields_and_lists(
    node: dict[str, Any], depth: int, walk: _WalkState
) -> tuple[dict[str, Any], dict[str, Rows]]:
    """Return an object's single values, and its lists of rows, both by name.

    A nested object's values get names such as `reading.kwh`. Arrays of values that have the same
    length are the columns of one list. `depth` is how many more levels of nesting are allowed, and
    `walk` is passed on to those.
    """
    fields = {name: child for name, child in node.items() if _is_scalar(child)}
    lists: dict[str, Rows] = {}
    arrays_by_length: dict[int, dict[str, list[Any]]] = {}
    for name, child in node.items():
        if isinstance(child, list) and all(map(_is_scalar, child)):
            arrays_by_length.setdefault(len(child), {})[name] = child
        elif not _is_scalar(child):
            rows = _flatten_records(child, depth - 1, walk)
            if isinstance(child, dict) and len(rows) == 1:
                fields |= {f"{name}.{field}": value for field, value in rows[0].items()}
            else:
                lists[name] = rows
    for columns in arrays_by_length.values():
        if len(columns) > 1:
            records = zip(*columns.values(), strict=True)
            lists[" + ".join(columns)] = [dict(zip(columns, row, strict=True)) for row in records]
    return fields, lists


def _is_scalar(node: Any) -> bool:
    """Tell whether a JSON node is a scalar, and not an object or a list."""
    return not isinstance(node, dict | list)


def _convert_rows_to_columns(node: dict[str, Any]) -> dict[str, Any]:
    """Turn a JSON object that has a header and rows of cells into one with a list for each column.

    `{"columns": ["a", "b"], "data": [[1, 2], [3, 4]]}` becomes `{"a": [1, 3], "b": [2, 4]}`, and
    keeps its other fields. Any other object is returned unchanged.
    """
    headers = [name for name in node if _HEADER.search(name)]
    names = [name for header in headers for name in _extract_column_names(node[header])]
    if not names or len(set(names)) < len(names):
        return node
    tables = {
        name: rows
        for name, child in node.items()
        if name not in headers and isinstance(child, list)
        if set(map(len, rows := [_extract_row_cells(row) for row in child])) == {len(names)}
    }
    if not tables:
        return node
    # Shorter lists of such rows hold their totals or extremes.
    columns = zip(*max(tables.values(), key=len), strict=True)
    others = {name: child for name, child in node.items() if name not in (*headers, *tables)}
    return others | dict(zip(names, map(list, columns), strict=True))


def _extract_column_names(header: Any) -> list[str]:
    """Return the names in a header: a list of texts or of objects with a `name`, perhaps nested."""
    if isinstance(header, dict):
        return [
            name
            for entry in header.values()
            if isinstance(entry, list)
            for name in _extract_column_names(entry)
        ]
    if not isinstance(header, list):
        return []
    names = [entry.get("name") if isinstance(entry, dict) else entry for entry in header]
    return [name for name in names if isinstance(name, str)]


def _extract_row_cells(row: Any) -> list[Any]:
    """Return the cells of a JSON row that is a list of values, or an object of such lists.

    Any other shape gives []. A cell such as `{"value": 3}` gives its value.
    """
    parts = list(row.values()) if isinstance(row, dict) else [row]
    if not all(isinstance(part, list) for part in parts):
        return []
    cells = [_unwrap_cell(cell) for part in parts for cell in part]
    return [] if any(isinstance(cell, dict | list) for cell in cells) else cells


def _unwrap_cell(cell: Any) -> Any:
    """Return the value in a cell such as `{"value": 3}`, and any other cell as it is."""
    return next(iter(cell.values()), None) if isinstance(cell, dict) and len(cell) < 2 else cell


def _has_time(fields: dict[str, Any]) -> bool:
    """Tell whether any of a JSON record's values starts like an ISO date or a Unix time."""
    return any(re.match(r"\d{4}-\d\d|\d{9}", str(value)) for value in fields.values())


def _is_row_itself(fields: dict[str, Any], lists: dict[str, Rows], target: str | None) -> bool:
    """Tell whether a JSON record is itself a row, and not a holder of the rows in its `lists`.

    An order with a total and a list of items is one. `fields` are the record's scalars. It is a row
    if it has the field `target` and its lists do not. With no `target`, it is one if it has a
    number, and its lists have neither numbers nor times.
    """
    inner = [row for rows in lists.values() for row in rows]
    if target:
        names = {normalize_name(name) for row in inner for name in row}
        return (
            normalize_name(target) in map(normalize_name, fields)
            and normalize_name(target) not in names
        )
    return _has_number(fields) and not any(_has_number(row) or _has_time(row) for row in inner)


def _has_number(fields: dict[str, Any]) -> bool:
    """Tell whether any of a JSON record's values is a number, or text that looks like one."""
    return any(re.fullmatch(r"-?[\d.,]+", str(value)) for value in fields.values())


def _choose_main_list(lists: dict[str, Rows], left_out: list[str]) -> Rows:
    """Return the rows of the longest list, and of those with the same fields.

    `lists` maps each JSON list's name to its rows, which are dicts. Several lists are told apart by
    a field `series` with their names. The others' names are added to `left_out`.
    """
    longest = max(lists.values(), key=len)
    alike = {
        list_name: rows
        for list_name, rows in lists.items()
        if rows and rows[0].keys() == longest[0].keys()
    }
    left_out += [name for name, rows in lists.items() if rows and name not in alike]
    if len(alike) < 2:
        return longest
    # Underscores keep the label apart from a field that is already so named.
    label = "series" + "_" * sum(name.startswith("series") for name in longest[0])
    return [{label: name} | row for name, rows in alike.items() for row in rows]


def _refuse_huge_table(rows: int, fields: int) -> None:
    """Raise ValueError if a table of so many rows and fields is too large to build."""
    if fields > _MAX_FIELDS or rows * fields > _MAX_CELLS:
        raise ValueError(f"it has over {_MAX_FIELDS:,} fields, or {_MAX_CELLS:,} values")


def _parse_documents(text: str) -> list[Any]:
    """Return the one document of a JSON text, or one for each line of JSON Lines."""
    decoder = json.JSONDecoder(object_hook=_unwrap_typed_value)
    space = re.compile(r"\s*")
    documents = []
    position = 0
    while (gap := space.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        documents.append(document)
    return documents


def _unwrap_typed_value(node: dict[str, Any]) -> Any:
    """Return the value in MongoDB's `{"$date": ...}` and the like. Other objects stay."""
    return next(iter(node.values())) if len(node) == 1 and next(iter(node))[:1] == "$" else node


def _build_column(values: list[Any]) -> pd.Series:
    """Return JSON values as a column of integers, of floats, or else of text."""
    column = pd.Series(values, dtype=object)
    if all(map(_is_int64, column.dropna())):
        return column.astype("Int64")
    if all(type(value) is float or _is_int64(value) for value in column.dropna()):
        return column.astype(float)
    return pd.Series(
        [None if value is None else _replace_surrogates(str(value)) for value in values], dtype=str
    )


def _is_int64(value: Any) -> bool:
    """Tell whether a value is an integer that fits in 64 bits. A boolean is not."""
    return type(value) is int and abs(value) < 2**63


def _replace_surrogates(text: str) -> str:
    """Replace lone surrogates, which JSON can spell and UTF-8 cannot."""
    return text.encode(errors="replace").decode()
