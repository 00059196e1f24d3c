"""Step 4: melt a table whose times run across the columns, so that they run down the rows.

The headers may be dates, the twelve months, or parts of a day such as `H1`, `hh_47` and
`14:30-14:45`.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from previsio.reading import numbers
from previsio.reading.header import TOTAL
from previsio.reading.sheet import MELTED, Sheet
from previsio.reading.time_columns import find_time_columns
from previsio.reading.times import is_month, parse_clocks, parse_times
from previsio.reading.words import normalize_name
from previsio.series.keys import take_names

_HOUR = r"(?:h|he|hour|hora)?_?([01]?\d|2[0-5])(?:_00)?_?h?"
_SHORTER = r"(?:hh|qh|sp|period|periodo|interval)_?(\d{1,3})"
_CLOCK = r"\d\d?(?:[:.]\d\d(?::00)?(?: ?(?:h|[ap]\.?m\.?))?| ?h(?:\d\d)?| ?[ap]\.?m\.?)"
#: A header that comes twice, for the hour that does, has been given a number.
_CLOCK_OR_RANGE = (
    rf"(?i)({_CLOCK}|\d\d?(?= ?-\d\d? ?h$))(?: ?(?:[-\u2013]|to|a) ?{_CLOCK})?(?:_\d+)?"
)
#: Fewer headers than this do not divide a day.
_FEWEST_CLOCKS = 4
_DAY = pd.Timedelta(days=1)


def melt_times(sheet: Sheet) -> Sheet:
    """Reshape a table from wide to long if its headers are dates, months or times of day.

    The result has a row for each such cell, with its header in a column `ds`, `month` or `hour`,
    and its value in `y`. Any other table is returned as it is.
    """
    headers = pd.Series(sheet.rows.columns, dtype=str)
    header_times = parse_times(headers, sheet.spelling.date_order).local
    dates = headers[header_times.dt.year.between(1800, 2200)].tolist()
    flags = _find_flag_columns(sheet) if len(dates) >= 3 else []
    are_mostly_dates = len(dates) >= max(3, 0.6 * (len(headers) - len(flags)))
    if are_mostly_dates and not find_time_columns(_drop_columns(sheet, dates)):
        return _melt_dates(_drop_columns(sheet, flags), dates)

    months = [name for name in headers if is_month(name)]
    if len(months) == 12:
        sheet.notes.append("Each row is a year, with its months across the columns.")
        return _melt(sheet, months, "month")

    clocks = parse_day_part_headers(headers.tolist())
    if clocks and (candidates := find_time_columns(sheet)):
        days = sheet.parse_times_leniently(candidates[0]).local.dropna()
        if (days == days.dt.normalize()).all():
            sheet.notes.append("Each row is a day, with its hours across the columns.")
            long = _melt(sheet.drop_undated_notes(candidates[0]), list(clocks), "hour")
            rows = long.rows.assign(hour=long.rows["hour"].map(clocks))
            return replace(long, rows=rows[long.text(MELTED) != ""])
    return sheet


def _find_flag_columns(sheet: Sheet) -> list[str]:
    """Return the unnamed columns that hold only letters such as `p`, for provisional.

    Eurostat's workbooks have one beside each column of values.
    """
    unnamed = [name for name in sheet.rows.columns[1:] if re.fullmatch(r"column_\d+", name)]
    return [name for name in unnamed if numbers.is_flag(sheet.sample_cells(name)).all()]


def _drop_columns(sheet: Sheet, columns: list[str]) -> Sheet:
    return replace(sheet, rows=sheet.rows.drop(columns=columns))


def _melt_dates(sheet: Sheet, dates: list[str]) -> Sheet:
    """Reshape a table with a row for each series, and the headers `dates`, from wide to long.

    Each cell becomes a row, with its date in `ds` and its value in `y`. Rows of totals and
    footnotes are left out, with a note in `sheet.notes`.
    """
    sheet.notes.append("The times run across the columns, and each row is a series.")
    sheet = _drop_footnotes(sheet, dates)
    labels = sheet.rows.drop(columns=dates).astype(str).fillna("")
    is_total = labels.map(lambda cell: bool(re.fullmatch(TOTAL, normalize_name(cell)))).any(
        axis="columns"
    )
    if is_total.any() and not is_total.all():
        sheet.notes.append(f"Left out the totals, at line {is_total.idxmax()}.")
        sheet = replace(sheet, rows=sheet.rows[~is_total])
    return _melt(sheet, dates, "ds")


def _drop_footnotes(sheet: Sheet, dates: list[str]) -> Sheet:
    """Drop the rows after the last one that has a number in the columns `dates`."""
    has_number = np.any([sheet.text(name).str.match(r"\W*\d") for name in dates], axis=0)
    end = len(has_number) - int(has_number[::-1].argmax())
    if end < len(has_number):
        sheet.notes.append(
            f"Left out the rows with no value, from line {sheet.rows.index[end]} on."
        )
    return replace(sheet, rows=sheet.rows.iloc[:end])


def _melt(sheet: Sheet, columns: list[str], name: str) -> Sheet:
    """Reshape a wide sheet to a long one, with a row for each cell of `columns`.

    The cell's header goes in a new column `name`, and its value in the column `MELTED`. The other
    columns are repeated, except totals. The result's `sources` has each cell's line and header in
    the file, for messages.
    """
    label_columns = [
        c for c in sheet.rows.columns.drop(columns) if not re.fullmatch(TOTAL, normalize_name(c))
    ]
    renamed = {column: f"{column}_" for column in label_columns if column in (name, MELTED)}
    rows = sheet.rows.rename(columns=renamed)
    label_columns = [renamed.get(column, column) for column in label_columns]
    row_numbers, column_numbers = np.indices((len(rows), len(columns)), np.int32).reshape(2, -1)
    headers = take_names(pd.Index(columns), column_numbers)
    cells = [rows[column] for column in columns]
    are_categorical = all(
        isinstance(column_cells.dtype, pd.CategoricalDtype) for column_cells in cells
    )
    values = union_categoricals(cells) if are_categorical else pd.concat(cells).array
    long = pd.DataFrame(
        {column: take_names(pd.Index(rows[column]), row_numbers) for column in label_columns}
        | {name: headers, MELTED: values[column_numbers * len(rows) + row_numbers]}
    )
    sources = pd.DataFrame({"line": take_names(rows.index, row_numbers), "header": headers})
    return replace(sheet, rows=long, sources=sources)


def parse_day_part_headers(headers: list[str]) -> dict[str, str]:
    """Map the column headers that name parts of a day to their number or their start, as text.

    `H1` gives "1", `hh_47` gives "47", and `14:30-14:45` gives "14:30". The result is empty if the
    headers do not divide a day.
    """
    hours = {
        name: match[1] for name in headers if (match := re.fullmatch(_HOUR, normalize_name(name)))
    }
    half_or_quarter_hours = {
        name: match[1]
        for name in headers
        if (match := re.fullmatch(_SHORTER, normalize_name(name)))
    }
    clocks = _parse_clock_headers(headers)
    # Bare numbers may be names of series, so they count only beside at most one other column.
    are_marked_as_hours = (
        all(re.search("[hH:]", name) for name in hours) or len(headers) <= len(hours) + 1
    )
    # The counts 25, 50 and 100 allow for the day on which the clocks go back.
    if len(hours) in (24, 25) and are_marked_as_hours and len(clocks) <= len(hours):
        return hours
    return half_or_quarter_hours if len(half_or_quarter_hours) in (48, 50, 96, 100) else clocks


def _parse_clock_headers(headers: list[str]) -> dict[str, str]:
    """Map headers that are clock times, or ranges of them, to their period's start as `HH:MM`."""
    written = {name: match[1] for name in headers if (match := re.fullmatch(_CLOCK_OR_RANGE, name))}
    if len(written) < _FEWEST_CLOCKS:
        return {}
    since_midnight = parse_clocks(pd.Series(written))[0]
    if since_midnight.isna().any() or not any(re.search("(?i)[:m]|-.*h", name) for name in written):
        return {}
    # Headers that run from 00:30 to midnight are the ends of their periods.
    step = since_midnight.iloc[1] - since_midnight.iloc[0]
    if since_midnight.iloc[0] == step and not since_midnight.iloc[-1] % _DAY:
        since_midnight = (since_midnight - step) % _DAY
    return {str(name): f"{pd.Timestamp(0) + start:%H:%M}" for name, start in since_midnight.items()}
