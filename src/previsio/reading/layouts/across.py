"""Tables whose times run across the columns, turned to run down the rows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from previsio.reading.cells import marks
from previsio.reading.cells.dates import is_month
from previsio.reading.cells.header import TOTAL
from previsio.reading.cells.sheet import MELTED, Sheet
from previsio.reading.cells.text import key
from previsio.reading.cells.times import to_times
from previsio.reading.columns.time_column import time_candidates
from previsio.reading.layouts.day_parts import day_parts
from previsio.series.keys import names_at


def with_times_down(sheet: Sheet) -> Sheet:
    headers = pd.Series(sheet.rows.columns, dtype=str)
    found = to_times(headers, sheet.spelling.date_order).local
    dates = headers[found.dt.year.between(1800, 2200)].tolist()
    flags = _flag_columns(sheet) if len(dates) >= 3 else []
    if len(dates) >= max(3, 0.6 * (len(headers) - len(flags))) and not time_candidates(
        _without(sheet, dates)
    ):
        sheet.notes.append("The times run across the columns, and each row is a series.")
        sheet = _without_footnotes(_without(sheet, flags), dates)
        labels = sheet.rows.drop(columns=dates).astype(str).fillna("")
        totals = labels.map(lambda cell: bool(re.fullmatch(TOTAL, key(cell)))).any(axis="columns")
        if totals.any() and not totals.all():
            sheet.notes.append(f"Left out the totals, at line {totals.idxmax()}.")
            sheet = replace(sheet, rows=sheet.rows[~totals])
        return _melted(sheet, dates, "ds")
    if len(months := [name for name in headers if is_month(name)]) == 12:
        sheet.notes.append("Each row is a year, with its months across the columns.")
        return _melted(sheet, months, "month")
    if (clocks := day_parts(headers.tolist())) and (candidates := time_candidates(sheet)):
        days = sheet.loose_times(candidates[0]).local.dropna()
        if (days == days.dt.normalize()).all():
            sheet.notes.append("Each row is a day, with its hours across the columns.")
            long = _melted(sheet.dated(candidates[0]), list(clocks), "hour")
            rows = long.rows.assign(hour=long.rows["hour"].map(clocks))
            return replace(long, rows=rows[long.text(MELTED) != ""])
    return sheet


def _flag_columns(sheet: Sheet) -> list[str]:
    """In a workbook, Eurostat gives each value's flags a column with no name."""
    unnamed = [name for name in sheet.rows.columns[1:] if re.fullmatch(r"column_\d+", name)]
    return [name for name in unnamed if marks.is_flag(sheet.sample(name)).all()]


def _without_footnotes(sheet: Sheet, dates: list[str]) -> Sheet:
    """The rows after the last one that has a number."""
    has_number = np.any([sheet.text(name).str.match(r"\W*\d") for name in dates], axis=0)
    end = len(has_number) - int(has_number[::-1].argmax())
    if end < len(has_number):
        sheet.notes.append(
            f"Left out the rows with no value, from line {sheet.rows.index[end]} on."
        )
    return replace(sheet, rows=sheet.rows.iloc[:end])


def _without(sheet: Sheet, columns: list[str]) -> Sheet:
    return replace(sheet, rows=sheet.rows.drop(columns=columns))


def _melted(sheet: Sheet, columns: list[str], name: str) -> Sheet:
    kept = [c for c in sheet.rows.columns.drop(columns) if not re.fullmatch(TOTAL, key(c))]
    renamed = {column: f"{column}_" for column in kept if column in (name, MELTED)}
    rows = sheet.rows.rename(columns=renamed)
    kept = [renamed.get(column, column) for column in kept]
    line, header = np.indices((len(rows), len(columns)), np.int32).reshape(2, -1)
    headers, cells = names_at(pd.Index(columns), header), [rows[column] for column in columns]
    are_coded = all(isinstance(own.dtype, pd.CategoricalDtype) for own in cells)
    values = union_categoricals(cells) if are_coded else pd.concat(cells).array
    long = pd.DataFrame(
        {column: names_at(pd.Index(rows[column]), line) for column in kept}
        | {name: headers, MELTED: values[header * len(rows) + line]}
    )
    sources = pd.DataFrame({"line": names_at(rows.index, line), "header": headers})
    return replace(sheet, rows=long, sources=sources)
