"""Tables as an Excel workbook, with real dates and numbers."""

from collections.abc import Mapping
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter

from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import replace_atomically

#: Excel's limit, less the header.
_MOST_ROWS = 1_048_575
#: In characters: enough for a date and a time.
_COLUMN_WIDTH = 18


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write an .xlsx file atomically, with a sheet of that name for each of `tables`.

    Excel knows no time zones, so times are written by their local clock. Text is never a formula.
    """
    row_count = max(map(len, tables.values()))
    if row_count > _MOST_ROWS:
        raise PrevisioError(
            f"{path} cannot hold {row_count:,} rows, as a sheet ends at {_MOST_ROWS:,}. Name a "
            ".csv or .parquet file."
        )
    book = Workbook(write_only=True)
    # The rows go to a temporary file, so the disk can fill up before the workbook is written.
    with replace_atomically(path) as draft:
        try:
            for name, table in tables.items():
                sheet = book.create_sheet(name)
                _append_table(table, sheet)
                sheet.close()
        except OSError:
            # Left open, its streams would fail again when Python ends, with a traceback.
            with suppress(Exception):
                sheet.close()
            raise
        content = BytesIO()  # For the same reason: openpyxl leaves a failed archive open.
        book.save(content)
        draft.write_bytes(content.getvalue())


def _append_table(table: pd.DataFrame, sheet: Any) -> None:
    """Add the header and the rows to a write-only sheet, as dates, numbers or text."""
    sheet.freeze_panes = "A2"

    def make_text_cell(value: object) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", str(value)))
        cell.data_type = "s"
        return cell

    columns: list[Any] = []
    for number, (_, values) in enumerate(table.items(), 1):
        sheet.column_dimensions[get_column_letter(number)].width = _COLUMN_WIDTH
        if pd.api.types.is_datetime64_any_dtype(values):
            local = values.dt.tz_localize(None)
            is_all_midnight = (local == local.dt.normalize())[local.notna()].all()
            cells = local.dt.date if is_all_midnight else local
            columns.append(cells.astype(object).where(local.notna(), None))
        elif pd.api.types.is_numeric_dtype(values):
            columns.append(values.astype(object).where(values.notna(), None))
        else:
            columns.append(map(make_text_cell, values))
    sheet.append([*map(make_text_cell, table.columns)])
    for row in zip(*columns, strict=True):
        sheet.append(row)
