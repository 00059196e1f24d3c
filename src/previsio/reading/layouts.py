"""Tables whose times run across the columns, turned to run down the rows.

Headers that name the parts of a day: `H1`, `hh_47`, `14:30` or `14:30-14:45`.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from previsio.reading import numbers
from previsio.reading.header import TOTAL
from previsio.reading.sheet import MELTED, Sheet
from previsio.reading.time_columns import time_candidates
from previsio.reading.times import is_month, to_clocks, to_times
from previsio.reading.words import key
from previsio.series.keys import names_at

_HOUR = r"(?:h|he|hour|hora)?_?([01]?\d|2[0-5])(?:_00)?_?h?"
_SHORTER = r"(?:hh|qh|sp|period|periodo|interval)_?(\d{1,3})"
_CLOCK = r"\d\d?(?:[:.]\d\d(?::00)?(?: ?(?:h|[ap]\.?m\.?))?| ?h(?:\d\d)?| ?[ap]\.?m\.?)"
#: A header that comes twice, for the hour that does, has been given a number.
_CLOCK_OR_RANGE = (
    rf"(?i)({_CLOCK}|\d\d?(?= ?-\d\d? ?h$))(?: ?(?:[-\u2013]|to|a) ?{_CLOCK})?(?:_\d+)?"
)
_FEWEST_CLOCKS, _DAY = 4, pd.Timedelta(days=1)


def day_parts(headers: list[str]) -> dict[str, str]:
    """What each such header would be in a column of hours: a count or a clock."""
    hours = {name: found[1] for name in headers if (found := re.fullmatch(_HOUR, key(name)))}
    shorter = {name: found[1] for name in headers if (found := re.fullmatch(_SHORTER, key(name)))}
    clocks = _clocks(headers)
    marked = all(re.search("[hH:]", name) for name in hours) or len(headers) <= len(hours) + 1
    if len(hours) in (24, 25) and marked and len(clocks) <= len(hours):
        return hours
    return shorter if len(shorter) in (48, 50, 96, 100) else clocks


def _clocks(headers: list[str]) -> dict[str, str]:
    written = {name: found[1] for name in headers if (found := re.fullmatch(_CLOCK_OR_RANGE, name))}
    if len(written) < _FEWEST_CLOCKS:
        return {}
    since = to_clocks(pd.Series(written))[0]
    if since.isna().any() or not any(re.search("(?i)[:m]|-.*h", name) for name in written):
        return {}
    # Headers that run from 00:30 to midnight are the ends of their periods.
    step = since.iloc[1] - since.iloc[0]
    if since.iloc[0] == step and not since.iloc[-1] % _DAY:
        since = (since - step) % _DAY
    return {str(name): f"{pd.Timestamp(0) + start:%H:%M}" for name, start in since.items()}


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
    return [name for name in unnamed if numbers.is_flag(sheet.sample(name)).all()]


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
