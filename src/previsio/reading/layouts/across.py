"""Tables whose times run across the columns, turned to run down the rows."""

import re
from dataclasses import replace

import pandas as pd

from previsio.reading.cells.dates import is_month
from previsio.reading.cells.header import TOTAL
from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import key
from previsio.reading.cells.times import to_times
from previsio.reading.columns.time_column import time_candidates

_HOUR_HEADER = r"(?:h|hour|hora)?_?([01]?\d|2[0-5])(?:_00)?_?h?"


def with_times_down(sheet: Sheet) -> Sheet:
    headers = pd.Series(sheet.rows.columns, dtype=str)
    found = to_times(headers, sheet.spelling.date_order or "dmy").local
    dates = headers[found.dt.year.between(1800, 2200)].tolist()
    if len(dates) >= max(3, 0.6 * len(headers)) and not time_candidates(_without(sheet, dates)):
        sheet.notes.append("The times run across the columns, and each row is a series.")
        labels = sheet.rows.drop(columns=dates).astype(str).fillna("")
        totals = labels.map(lambda cell: bool(re.fullmatch(TOTAL, key(cell)))).any(axis="columns")
        if totals.any():
            sheet.notes.append(f"Left out the totals, at line {totals.idxmax()}.")
        return _melted(replace(sheet, rows=sheet.rows[~totals]), dates, "ds")
    if len(months := [name for name in headers if is_month(name)]) == 12:
        sheet.notes.append("Each row is a year, with its months across the columns.")
        return _melted(sheet, months, "month")
    hours = [name for name in headers if re.fullmatch(_HOUR_HEADER, key(name))]
    if len(hours) in (24, 25) and (candidates := time_candidates(sheet)):
        days = sheet.loose_times(candidates[0]).local.dropna()
        marked = all(re.search("[hH:]", name) for name in hours) or len(headers) <= len(hours) + 1
        if marked and (days == days.dt.normalize()).all():
            sheet.notes.append("Each row is a day, with its hours across the columns.")
            long = _melted(sheet.dated(candidates[0]), hours, "hour")
            numbers = long.rows["hour"].str.extract(r"(\d+)", expand=False)
            return replace(long, rows=long.rows.assign(hour=numbers)[long.text("y") != ""])
    return sheet


def _without(sheet: Sheet, columns: list[str]) -> Sheet:
    return replace(sheet, rows=sheet.rows.drop(columns=columns))


def _melted(sheet: Sheet, columns: list[str], name: str) -> Sheet:
    kept = [c for c in sheet.rows.columns.drop(columns) if not re.fullmatch(TOTAL, key(c))]
    renamed = {column: f"{column}_" for column in kept if column in (name, "y")}
    rows = sheet.rows.rename(columns=renamed)
    kept = [renamed.get(column, column) for column in kept]
    long = rows.melt(kept, columns, var_name=name, value_name="y", ignore_index=False)
    return replace(sheet, rows=long.reset_index(drop=True), lines=pd.Series(long.index))
