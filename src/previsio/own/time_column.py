"""Finding a table's times: in one column, or with the date's parts and the hour in several."""

from dataclasses import dataclass, replace

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype

from previsio.errors import PrevisioError
from previsio.own import names
from previsio.reading.dates import parse_clock
from previsio.reading.sheet import Sheet
from previsio.reading.text import key
from previsio.reading.times import Times

_JUDGED_COLUMNS, _JUDGED_ROWS = 60, 400


@dataclass(frozen=True)
class FoundTimes:
    #: Without totals and notes.
    sheet: Sheet
    columns: list[str]
    times: Times
    #: Hours since midnight to add once the zone is known, for a file that counts 25 in a long day.
    elapsed: pd.Series | None = None


def time_candidates(sheet: Sheet) -> list[str]:
    """The columns that hold times, the finest first."""
    part, counts = replace(sheet, rows=sheet.rows.iloc[:: len(sheet.rows) // _JUDGED_ROWS + 1]), {}
    for position, column in enumerate(sheet.rows.columns[:_JUDGED_COLUMNS]):
        named = names.hints(column, names.TIME)
        numeric = part.is_numeric(column)
        if (numeric and not named and position) or (
            names.hints(column, names.SERIES) and not named
        ):
            continue
        found = part.loose_times(column, serial=named).local
        if numeric and not named:
            found = found.where(found.dt.year.between(1900, 2100))
        if found.count() >= max(0.6 * (part.text(column) != "").sum(), 1):
            counts[column] = (found.nunique(), named)
    return sorted(counts, key=counts.__getitem__, reverse=True)


def find_times(sheet: Sheet, chosen: str | None) -> FoundTimes:
    parts = [found for words in names.PARTS.values() if (found := sheet.find(*words))]
    if chosen:
        columns = [
            sheet.column(name) for name in ([chosen] if sheet.find(chosen) else chosen.split(","))
        ]
    else:
        columns = time_candidates(sheet)[:1]
    year = sheet.find(*names.PARTS["year"])
    if not chosen and year and sheet.find(*names.PARTS["month"]) and columns in ([], [year]):
        columns = parts
    if not columns:
        raise PrevisioError(
            f"{sheet.name} has no column of times among: {', '.join(sheet.rows.columns[:30])}. "
            "Name it with --time, and write times like 2024-03-31 14:00."
        )
    dates = [column for column in columns if column in parts] or columns[:1]
    date = dates[0]
    if len(dates) > 1:
        date = " + ".join(dates)
        joined = sheet.joined(dates, "-")
        sheet = replace(sheet, rows=sheet.rows.assign(**{date: joined}))
    sheet = sheet.dated(date)
    times, used = sheet.times(date), list(dict.fromkeys([*columns, date]))
    clock = next((column for column in columns if column not in dates), None) or _clock(sheet, used)
    if clock is None or (times.local != times.local.dt.normalize()).any():
        return FoundTimes(sheet, used, times)
    return _with_clock(FoundTimes(sheet, list(dict.fromkeys([*used, clock])), times), clock)


def _clock(sheet: Sheet, used: list[str]) -> str | None:
    for column in sheet.rows.columns[:_JUDGED_COLUMNS].drop(used, errors="ignore"):
        if is_datetime64_any_dtype(sheet.rows[column]) or not len(cells := sheet.sample(column)):
            continue
        if cells.str.match(r"(1899-12-3\d[T ])?\d{1,2}:\d\d").mean() > 0.9:
            return column
        if key(column) in names.HOUR and cells.str.fullmatch(r"[hH]?\d{1,2}( ?[hH])?").all():
            return column
    return None


def _with_clock(found: FoundTimes, column: str) -> FoundTimes:
    sheet, day = found.sheet, found.times.local
    cells = sheet.text(column).str.replace(
        r"^1899-12-3\d[T ]|^[hH]|\s*[-\u2013]\s*\d+:\d\d\s*h?$", "", regex=True
    )
    if cells.str.fullmatch(r"\d{1,2}( ?[hH])?").all():
        hours = cells.str.rstrip(" hH").astype(int)
        if hours.min() >= 1 and hours.max() >= 24:
            hours -= 1
            sheet.notes.append(
                f"'{column}' counts from 1, so hour 1 is the one that starts at midnight."
            )
        if (bad := hours > 24).any():
            raise sheet.error(bad, column, "is not an hour of the day. Correct it.")
        since, offsets = pd.to_timedelta(hours, unit="h"), found.times.offsets
        if minute := sheet.find(*names.MINUTE):
            since += pd.to_timedelta(sheet.numbers(minute), unit="min")
            found = replace(found, columns=[*found.columns, minute])
        if hours.max() == 24 or _has_short_days(day, hours):
            return replace(found, elapsed=since)
    else:
        clocks = {text: parse_clock(text) or (None, None) for text in cells.unique()}
        since = pd.to_timedelta(cells.map({text: pair[0] for text, pair in clocks.items()}))
        offsets = cells.map({text: pair[1] for text, pair in clocks.items()}).astype(float)
        if (bad := since.isna()).any():
            raise sheet.error(bad, column, "is not a time of day. Write it like 14:00.")
    return replace(found, times=Times(day + since, offsets))


def _has_short_days(day: pd.Series, hours: pd.Series) -> bool:
    """Whether only Sundays in spring end an hour early, as when hours are counted, not read."""
    last = hours.groupby(day).max().iloc[:-1]
    short = pd.DatetimeIndex(last.index[last == 22])
    return len(short) > 0 and bool(((short.day_of_week == 6) & (short.month == 3)).all())
