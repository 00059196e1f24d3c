"""A table as an Excel workbook, with real dates and numbers."""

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
from previsio.runtime.files import atomic

_MOST_ROWS, _WIDTH = 1_048_575, 18


def write_workbook(table: pd.DataFrame, path: Path) -> None:
    """Excel knows no zones, so times are by their own clock. Text is never a formula."""
    if len(table) > _MOST_ROWS:
        raise PrevisioError(
            f"{path} cannot hold {len(table):,} rows, as a sheet ends at {_MOST_ROWS:,}. Name a "
            ".csv or .parquet file."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("previsio")
    # The rows go to a temporary file, so the disk can fill up before the workbook is written.
    with atomic(path) as draft:
        try:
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
    sheet.freeze_panes = "A2"

    def text(value: object) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", str(value)))
        cell.data_type = "s"
        return cell

    columns: list[Any] = []
    for number, (_, values) in enumerate(table.items(), 1):
        sheet.column_dimensions[get_column_letter(number)].width = _WIDTH
        if pd.api.types.is_datetime64_any_dtype(values):
            local = values.dt.tz_localize(None)
            columns.append(local.dt.date if (local == local.dt.normalize()).all() else local)
        elif pd.api.types.is_numeric_dtype(values):
            columns.append(values.astype(object).where(values.notna(), None))
        else:
            columns.append(map(text, values))
    sheet.append([*map(text, table.columns)])
    for row in zip(*columns, strict=True):
        sheet.append(row)
