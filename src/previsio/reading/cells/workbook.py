"""A workbook's sheet as a grid of text, so that it takes the same road as a CSV."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from previsio.reading.cells.merged import unmerge
from previsio.runtime.errors import PrevisioError

_ERROR_CELL = re.compile(rb'<c [^<>]*\bt="e"[^<>]*>')


def workbook_cells(content: bytes, path: Path, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except CalamineError as error:
        raise PrevisioError(
            f"{path} is not a readable workbook ({error}). Save it again."
        ) from error
    tallest = max(found.height for found in sheets.values())
    large = [name for name, found in sheets.items() if 4 * found.height >= tallest]
    if sheet not in sheets and (sheet is not None or len(large) > 1):
        raise PrevisioError(f"{path} has the sheets {', '.join(sheets)}. Choose one with --sheet.")
    name = sheet or large[0]
    if len(sheets) > 1:
        notes.append(f"Read the sheet '{name}', of {len(sheets)}.")
    rows = [list(map(_as_text, row)) for row in sheets[name].to_python(skip_empty_area=False)]
    for row, column, shown in _error_cells(content, name):
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = shown
    unmerge(rows, sheets[name].merged_cell_ranges or [])
    return pd.DataFrame(rows, dtype=str)


def _as_text(cell: Any) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if cell == timedelta(days=1):
        return "24:00:00"
    if isinstance(cell, float):
        # The extra zero keeps 1.234 from looking like a thousand and more.
        text = repr(cell).removesuffix(".0")
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    return str(cell)


def _error_cells(content: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each #DIV/0! and the like in an xlsx, which calamine blanks."""
    xml = _sheet_xml(content, sheet)
    for cell in _ERROR_CELL.finditer(xml):
        place = re.search(rb'\br="([A-Z]+)(\d+)"', cell[0])
        shown = re.search(rb"<v>(#[^<]+)</v>", xml[cell.end() : xml.find(b"</c>", cell.end())])
        if place and shown:
            column = sum(26**n * (letter - 64) for n, letter in enumerate(reversed(place[1])))
            yield int(place[2]) - 1, column - 1, shown[1].decode(errors="replace")


def _sheet_xml(content: bytes, sheet: str) -> bytes:
    """Empty for the other kinds of workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            book, links = (
                ElementTree.fromstring(archive.read(f"xl/{part}"))
                for part in ("workbook.xml", "_rels/workbook.xml.rels")
            )
            entry = next(one for one in book.iterfind(".//{*}sheet") if one.get("name") == sheet)
            link = next(value for name, value in entry.items() if name.endswith("}id"))
            target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, ElementTree.ParseError, KeyError, StopIteration):
        return b""
