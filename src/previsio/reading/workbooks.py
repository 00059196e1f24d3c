"""Step 2 for xlsx, xls and ods: read a sheet as a grid of text, like a CSV's cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, ElementTree
from python_calamine import CalamineError, CalamineWorkbook

from previsio.reading.header import unmerge
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError

_ERROR_CELL = re.compile(rb'<c [^<>]*\bt="e"[^<>]*>')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?:[^<>]* )?r="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)><[^/]')
_ODS_ELEMENT = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)>")
#: A rectangle of so many cells is read in a moment.
_CHEAP_CELLS = 1_000_000
#: A rectangle of so many cells takes 300 MB.
_COSTLY_CELLS = 8_000_000
#: Empty columns among these keep their place, as a column with no name is called by its number.
_NUMBERED_COLUMNS = 100
_LAST_COLUMN = 16_384


def read_workbook_cells(
    content: bytes, path: Path, sheet: str | None, notes: list[str]
) -> pd.DataFrame:
    """Read one sheet of a workbook's bytes as a grid of text, without its empty rows.

    The index is the row's number minus one. `sheet` names the sheet, and None takes the only large
    one. Merged cells are spread out, and an error cell keeps its text, such as #DIV/0!.
    """
    _refuse_far_cell(_locate_ods_cells(content), path, "a sheet")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        places = {
            name: _locate_xlsx_cells(_read_sheet_xml(content, name)) for name in book.sheet_names
        }
        # calamine holds a sheet as a full rectangle, so an xlsx is measured before it is loaded.
        heights = {
            name: len(np.unique(cells[:, 0])) or book.get_sheet_by_name(name).height
            for name, cells in places.items()
        }
        name = _choose_sheet(heights, asked=sheet, path=path, notes=notes)
        _refuse_far_cell(places[name], path, f"the sheet '{name}'")
        chosen = book.get_sheet_by_name(name)
    except (CalamineError, DefusedXmlException) as error:
        raise PrevisioError(
            f"{path} is not a readable workbook ({error}). Save it again."
        ) from error
    rows: list[list[Any]] = chosen.to_python(skip_empty_area=False)
    for row, column, shown in _find_error_cells(content, name):
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = shown
    rows = [row if _is_empty(row) else list(map(_format_cell, row)) for row in rows]
    unmerge(rows, chosen.merged_cell_ranges or [])
    filled = {number: row for number, row in enumerate(rows) if not _is_empty(row)}
    cells = np.array(list(filled.values()), object, ndmin=2)
    is_kept = (cells != "").any(axis=0) | (np.arange(cells.shape[1]) < _NUMBERED_COLUMNS)
    return pd.DataFrame(cells[:, is_kept], list(filled), dtype=str) if filled else pd.DataFrame()


def _refuse_far_cell(places: Integers, path: Path, sheet: str) -> None:
    """Refuse a sheet with a stray cell so far from its table that it would be costly to load.

    `places` is filled cells x 2: each one's row and column, from 1. `sheet` is what the message
    calls the sheet.
    """
    if not len(places):
        return
    used_counts = np.array([len(np.unique(numbers)) for numbers in places.T], float)
    extent = places.max(axis=0).astype(float)
    is_stretched = extent.prod() > max(_CHEAP_CELLS, 10 * used_counts.prod())
    if is_stretched or extent.prod() > max(_COSTLY_CELLS, 100 * len(places)):
        from openpyxl.utils import get_column_letter  # Slow to import.

        emptiest_axis = (extent / used_counts).argmax()
        row, column = places[places[:, emptiest_axis].argmax()].tolist()
        raise PrevisioError(
            f"{path}: {sheet} has a cell at {get_column_letter(min(column, _LAST_COLUMN))}{row}, "
            "far from its table. Delete that cell, or copy the table to a new workbook."
        )


def _locate_ods_cells(content: bytes) -> Integers:
    """Return cells x 2: the row and the column, from 1, of each filled cell in an ods's sheets.

    It is empty for any other kind of workbook.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            xml = archive.read("content.xml")
    except (zipfile.BadZipFile, KeyError):
        xml = b""
    places = []
    row = 0
    column = 0
    for kind, attributes in _ODS_ELEMENT.findall(xml):
        repeats = re.search(rb'-repeated="(\d{1,9})"', attributes)
        count = int(repeats[1]) if repeats else 1
        if kind == b"table":
            row = 0
        elif kind == b"table-row":
            row = row + count
            column = 0
        else:
            column += count
            if b"value-type=" in attributes:
                places.append((row, column))
    return np.array(places, int).reshape(-1, 2)


def _locate_xlsx_cells(xml: bytes) -> Integers:
    """Return cells x 2: the row and the column, from 1, of each filled cell in a sheet's XML."""
    cells = _FILLED_CELL.findall(xml)
    columns = {
        letters: _parse_column_letters(letters) for letters in {letters for letters, _ in cells}
    }
    return np.array([(int(row), columns[letters]) for letters, row in cells], int).reshape(-1, 2)


def _parse_column_letters(letters: bytes) -> int:
    """Return a spreadsheet column's number: 1 for A, and 27 for AA."""
    return int(sum(26**n * (letter - 64) for n, letter in enumerate(reversed(letters))))


def _read_sheet_xml(content: bytes, sheet: str) -> bytes:
    """Return the XML of a sheet of an xlsx, and no bytes for other kinds of workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            book, links = (
                ElementTree.fromstring(archive.read(f"xl/{part}"))
                for part in ("workbook.xml", "_rels/workbook.xml.rels")
            )
            entry = next(
                element for element in book.iterfind(".//{*}sheet") if element.get("name") == sheet
            )
            link = next(value for name, value in entry.items() if name.endswith("}id"))
            target = next(
                element.attrib["Target"] for element in links if element.get("Id") == link
            )
            return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, ElementTree.ParseError, KeyError, StopIteration):
        return b""


def _choose_sheet(heights: dict[str, int], asked: str | None, path: Path, notes: list[str]) -> str:
    """Return the name of the workbook's sheet to read: that `asked` for, or the only large one.

    `heights` has each sheet's number of rows, and a large one has a quarter of the most. Otherwise
    raise an error that names `path`. A choice among several is appended to `notes`.
    """
    large = [name for name, height in heights.items() if 4 * height >= max(heights.values())]
    if asked not in heights and (asked is not None or len(large) != 1):
        raise PrevisioError(f"{path} has the sheets {', '.join(heights)}. Choose one with --sheet.")
    name = asked or large[0]
    if len(heights) > 1:
        notes.append(f"Read the sheet '{name}', of {len(heights)}.")
    return name


def _find_error_cells(content: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row and column, from 0, and the text of each error cell, such as #DIV/0!.

    `content` is an xlsx file's bytes, and `sheet` a sheet's name. They are read from its XML, as
    the workbook library leaves such cells blank.
    """
    xml = _read_sheet_xml(content, sheet)
    for cell in _ERROR_CELL.finditer(xml):
        place = re.search(rb'\br="([A-Z]+)(\d+)"', cell[0])
        shown = re.search(rb"<v>(#[^<]+)</v>", xml[cell.end() : xml.find(b"</c>", cell.end())])
        if place and shown:
            yield (
                int(place[2]) - 1,
                _parse_column_letters(place[1]) - 1,
                shown[1].decode(errors="replace"),
            )


def _is_empty(row: list[Any]) -> bool:
    """Tell whether all the cells of a spreadsheet's row are blank."""
    return row.count("") == len(row)


def _format_cell(cell: Any) -> str:
    """Write a cell's value as text that parses back without ambiguity."""
    if isinstance(cell, date | time):
        return cell.isoformat()
    if cell == timedelta(days=1):
        return "24:00:00"
    if isinstance(cell, float):
        # The extra zero keeps 1.234 from looking like a thousand and more.
        text = repr(cell).removesuffix(".0")
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    return str(cell)
