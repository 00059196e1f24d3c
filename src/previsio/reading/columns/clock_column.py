"""A column with the time of day: a clock, a count of hours or of shorter periods, or 1430."""

import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.times import to_clocks
from previsio.reading.columns import names

_DECORATIONS = r"^1899-12-3\d[T ]|^[hH]|\s*[-\u2013]\s*\d+:\d\d\s*h?$| ?[hH]$"


def read_clock(
    sheet: Sheet, column: str, day: pd.Series
) -> tuple[pd.Series, pd.Series | None, str | None]:
    """The time since midnight, the UTC offsets, and the column of minutes if one was used.

    The offsets are None if the time is elapsed time, which a clock change parts from the clock's.
    """
    cells = sheet.text(column).str.replace(_DECORATIONS, "", regex=True)
    hours = cells.str.extract(r"^(\d\d?):00(?::00)?$", expand=False).astype(float)
    if hours.notna().all() and hours.min() == 1 and hours.max() >= 24:
        cells = hours.astype(int).astype(str)
    if cells.str.fullmatch(r"\d{1,4}").all():
        counts = cells.astype(int)
        if counts.max() <= 100:
            return _counted(sheet, column, day, counts)
        cells = cells.str.zfill(4).str.replace(r"^(\d\d)", r"\1:", regex=True)
    since, offsets = to_clocks(cells)
    if (bad := since.isna()).any():
        raise sheet.error(bad, column, "is not a time of day. Write it like 14:00.")
    return since, offsets, None


def _counted(
    sheet: Sheet, column: str, day: pd.Series, counts: pd.Series
) -> tuple[pd.Series, pd.Series | None, str | None]:
    usual = counts.groupby(day).max().median()
    per_hour = 4 if usual > 90 else 2 if usual > 44 else 1
    if counts.min() >= 1 and counts.max() >= 24 * per_hour:
        counts = counts - 1
        sheet.notes.append(f"'{column}' counts from 1, so 1 is the period that starts at midnight.")
    if (bad := counts >= 25 * per_hour).any():
        raise sheet.error(bad, column, "is not an hour of the day. Correct it.")
    since = pd.to_timedelta(counts * 60 // per_hour, unit="min")
    if minute := sheet.find(*names.MINUTE):
        since += pd.to_timedelta(sheet.numbers(minute), unit="min")
    # Hours that are counted, not read off a clock, end one early on a Sunday in March.
    last = (counts // per_hour).groupby(day).max().iloc[:-1]
    short = pd.DatetimeIndex(last.index[last == 22])
    spring = len(short) > 0 and ((short.day_of_week == 6) & (short.month == 3)).all()
    elapsed = spring or counts.max() >= 24 * per_hour
    return since.dt.as_unit("us"), None if elapsed else pd.Series(float("nan"), day.index), minute
