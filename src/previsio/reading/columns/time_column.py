"""Finding a table's times: in one column, or with the date's parts and the hour in several."""

from dataclasses import dataclass, replace

import pandas as pd

from previsio.reading.cells.dates import is_month
from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import key
from previsio.reading.cells.times import Times
from previsio.reading.columns import names
from previsio.reading.columns.clock_column import (
    find_clock,
    mend_starts_at_clock_changes,
    read_clock,
)
from previsio.reading.columns.roles import named_columns
from previsio.runtime.errors import PrevisioError

_JUDGED_COLUMNS, _JUDGED_ROWS = 60, 400
_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}$"


@dataclass(frozen=True)
class FoundTimes:
    #: Without totals and notes.
    sheet: Sheet
    columns: list[str]
    times: Times
    #: Hours since midnight to add once the zone is known, for a file that counts 25 in a long day.
    elapsed: pd.Series | None = None

    def within(self, sheet: Sheet) -> "FoundTimes":
        """For a `sheet` that has only some of its rows."""
        kept, times = sheet.rows.index, self.times
        times = replace(times, local=times.local[kept], offsets=times.offsets[kept])
        elapsed = None if self.elapsed is None else self.elapsed[kept]
        return FoundTimes(sheet, self.columns, times, elapsed)


def time_candidates(sheet: Sheet) -> list[str]:
    """The columns that hold times, the finest first."""
    part = replace(sheet, rows=sheet.rows.iloc[:: len(sheet.rows) // _JUDGED_ROWS + 1])
    counts: dict[str, tuple[int, bool]] = {}
    for position, column in enumerate(sheet.rows.columns[:_JUDGED_COLUMNS]):
        named = names.hints(column, names.TIME)
        numeric = part.is_numeric(column)
        # Numbers that are all dates of eight digits are so by no chance.
        is_compact = numeric and not counts and part.sample(column).str.match(_DATE).all()
        if (numeric and not named and position and not is_compact) or (
            names.hints(column, names.SERIES) and not named
        ):
            continue
        found = part.loose_times(column, serial=named).local
        if numeric and not named:
            found = found.where(found.dt.year.between(1900, 2100))
        if found.count() >= max(0.6 * (part.text(column) != "").sum(), 1):
            counts[column] = (found.nunique(), named)
    finest = sorted(counts, key=counts.__getitem__, reverse=True)
    revisions = [column for column in finest if names.hints(column, names.REVISION)]
    if len(revisions) < len(finest):
        finest = [column for column in finest if column not in revisions]
        return [*_starts_first(finest, counts), *revisions]
    return _starts_first(finest, counts)


def _starts_first(finest: list[str], counts: dict[str, tuple[int, bool]]) -> list[str]:
    starts = [column for column in finest if not names.hints(column, names.END)]
    if starts and counts[starts[0]][0] >= 0.7 * counts[finest[0]][0]:
        return list(dict.fromkeys([*starts, *finest]))
    return finest


def find_times(sheet: Sheet, chosen: str | None) -> FoundTimes:
    named = named_columns(sheet, chosen) if chosen else time_candidates(sheet)[:1]
    if not named:
        raise PrevisioError(
            f"{sheet.name} has no column of times among: {', '.join(sheet.rows.columns[:30])}. "
            "Name it with --time, and write times like 2024-03-31 14:00."
        )
    date, used = named[0], named[:1]
    if sheet.sample(date).str.fullmatch(r"\d{4}").mean() > 0.6:
        rest = named[1:] if chosen else list(sheet.rows.columns[:_JUDGED_COLUMNS].drop(date))
        if parts := _date_from_parts(sheet, date, rest, bool(chosen)):
            used, cells = parts
            date = " + ".join(used)
            sheet = replace(sheet, rows=sheet.rows.assign(**{date: cells}))
    sheet = sheet.dated(date)
    times, used = sheet.times(date), list(dict.fromkeys([*used, date]))
    days = times.local.drop_duplicates().sort_values()
    if (days != days.dt.normalize()).any():
        return FoundTimes(sheet, used, mend_starts_at_clock_changes(sheet, date, times))
    if days.diff().min() > pd.Timedelta(days=6):
        return FoundTimes(sheet, used, times)
    clock = next((column for column in named if column not in used), None)
    if (clock := clock or find_clock(sheet, used, times.local, bool(chosen))) is None:
        return FoundTimes(sheet, used, times)
    since, offsets, minute = read_clock(sheet, clock, times.local)
    used += [clock, *([minute] if minute else [])]
    if offsets is None:
        return FoundTimes(sheet, used, times, elapsed=since)
    times = Times(times.local + since, offsets)
    return FoundTimes(sheet, used, mend_starts_at_clock_changes(sheet, clock, times))


def _date_from_parts(
    sheet: Sheet, year: str, others: list[str], insisted: bool
) -> tuple[list[str], pd.Series] | None:
    """The columns that make a date with `year`, and that date as text."""
    for mark, words in names.PARTS_OF_YEAR.items():
        for column in others:
            cells = sheet.sample(column)
            is_varied = len(cells) > 1 or names.hints(column, words)
            if mark == "m" and is_varied and cells.map(is_month).mean() > 0.9:
                part = sheet.text(column)
            elif cells.str.fullmatch(r"[A-Za-z]?\d{1,2}").mean() > 0.7 and (
                names.hints(column, words)
                or (mark == "m" and _is_month_number(column, cells))
                or (insisted and column == others[0] and _mark_of(cells) == mark)
            ):
                part = sheet.text(column).str.replace(r"^[A-Za-z](?=\d)", "", regex=True)
            else:
                continue
            day = sheet.find(*names.DAY)
            if insisted and day not in others:
                day = next(iter(others[others.index(column) + 1 :]), None)
            if mark == "m" and day and day in others:
                return [year, column, day], sheet.text(year) + "-" + part + "-" + sheet.text(day)
            return [year, column], sheet.text(year) + ("-" if mark == "m" else f"-{mark}") + part
    return None


def _is_month_number(column: str, cells: pd.Series) -> bool:
    """Tell whether a column `mm` holds months, and not millimetres."""
    return key(column) == "mm" and bool(cells.str.fullmatch(r"0?[1-9]|1[0-2]").mean() > 0.9)


def _mark_of(cells: pd.Series) -> str:
    if (letters := set(cells.str[0].str.lower())) <= set(names.PARTS_OF_YEAR):
        return str(min(letters))
    highest = cells.str.extract(r"(\d+)", expand=False).astype(float).max()
    return "q" if highest == 4 else "m" if highest <= 12 else "w"
