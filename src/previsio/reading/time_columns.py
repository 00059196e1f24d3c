"""Finding a table's times: in one column, or with the date's parts and the hour in several.

A column with the time of day: a clock, a count of hours or of shorter periods, or 1430.
"""

from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype

from previsio.reading import words
from previsio.reading import words as names
from previsio.reading.clock_changes import USUAL_ZONES
from previsio.reading.column_kinds import find_ids, named_columns
from previsio.reading.sheet import Sheet
from previsio.reading.times import Times, is_month, to_clocks, with_plain_spaces
from previsio.reading.words import key
from previsio.runtime.errors import PrevisioError

_JUDGED_COLUMNS, _JUDGED_DAYS = 60, 40
_DECORATIONS = (
    r"^1899-12-3\d[T ]|^[hH]|\s*([-\u2013]|to)\s*\d+:\d\d(:00)?\s*(h|[aApP][mM])?$| ?[hH]$"
)
_CLOCK = r"(1899-12-3\d[T ])?\d{1,2}(:\d\d|\.\d\d\.\d\d$|\W?[aApP]\.?[mM])"
_LAST_CLOCK = r"(\d\d?:\d\d(?::\d\d)?(?: ?[aApP][mM])?)\D*$"
_CLOCK_RANGE = ":\\d\\d.*(?:-|\u2013| to ).*\\d:\\d\\d"
_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_SUNDAY, _LATEST_CHANGE_HOUR = 6, 4


def find_clock(sheet: Sheet, used: list[str], day: pd.Series, date_is_named: bool) -> str | None:
    """The column with each row's time of day. Not one with, say, the time of the day's maximum."""
    others = list(sheet.rows.columns[:_JUDGED_COLUMNS].drop(used, errors="ignore"))
    clocks = [column for column in others if _holds_clocks(sheet, column, day)]
    if not clocks:
        return None
    days = day.drop_duplicates()
    judged = day.isin(days.iloc[:: len(days) // _JUDGED_DAYS + 1])
    part, day = replace(sheet, rows=sheet.rows[judged]), day[judged]
    labels = [c for c in others if c not in clocks and not words.hints(c, words.HOUR | words.TIME)]
    series = part.joined(ids, "/") if (ids := find_ids(part, day, labels)) else ""
    keys = pd.DataFrame({"series": series, "day": day})
    for column in sorted(clocks, key=lambda name: words.hints(name, words.END)):
        if keys.duplicated().mean() > 0.2:
            return column
        # The day and the series already tell the rows apart, so only a fixed time can be theirs.
        usual = keys.assign(clock=part.text(column)).value_counts(["series", "clock"])
        is_fixed = usual.groupby("series").max().sum() > 0.9 * len(keys)
        if is_fixed and not (date_is_named and len(part.sample(column)) == 1):
            return column
    return None


def _holds_clocks(sheet: Sheet, column: str, day: pd.Series) -> bool:
    if is_datetime64_any_dtype(sheet.rows[column]) or not len(cells := sheet.sample(column)):
        return False
    if cells.str.match(_CLOCK).mean() > 0.9:
        return True
    counted = cells.str.fullmatch(r"[hH]?\d{1,4}( ?[hH])?").all()
    return bool(counted and words.hints(column, words.HOUR) and day.duplicated().mean() > 0.4)


def read_clock(
    sheet: Sheet, column: str, day: pd.Series
) -> tuple[pd.Series, pd.Series | None, str | None]:
    """The time since midnight, the UTC offsets, and the column of minutes if one was used.

    The offsets are None if the time is elapsed time, which a clock change parts from the clock's.
    """
    cells = with_plain_spaces(sheet.text(column)).str.replace(_DECORATIONS, "", regex=True)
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
    if minute := sheet.find(*words.MINUTE):
        since += pd.to_timedelta(sheet.numbers(minute), unit="min")
    elif per_hour == 1 and (minute := _part_of_hour(sheet)):
        parts = sheet.numbers(minute)
        since += pd.to_timedelta((parts - 1) * 60 / parts.max(), unit="min")
    # Hours that are counted, not read off a clock, end one early on a Sunday in March.
    last = (counts // per_hour).groupby(day).max().iloc[:-1]
    short = pd.DatetimeIndex(last.index[last == 22])
    spring = len(short) > 0 and ((short.day_of_week == 6) & (short.month == 3)).all()
    elapsed = spring or counts.max() >= 24 * per_hour
    return since.dt.as_unit("us"), None if elapsed else pd.Series(float("nan"), day.index), minute


def _part_of_hour(sheet: Sheet) -> str | None:
    """A column that numbers the halves, quarters or five minutes of each hour."""
    for column in sheet.rows.columns[:_JUDGED_COLUMNS]:
        if words.hints(column, words.PART_OF_HOUR):
            parts = set(sheet.text(column).unique())
            if len(parts) in (2, 4, 12) and parts == {str(n + 1) for n in range(len(parts))}:
                return column
    return None


def mend_starts_at_clock_changes(sheet: Sheet, column: str, times: Times) -> Times:
    """Move a period's start to the new clock, where only its end is written by that one.

    Such a row runs from 02:00 to 01:15 in autumn, or from 02:00 to 03:15 in spring.
    """
    starts = times.local
    if times.offsets.notna().any():
        return times
    starts = starts[(starts.dt.day_of_week == _SUNDAY) & (starts.dt.hour <= _LATEST_CHANGE_HOUR)]
    if starts.empty or (ends := _end_clocks(sheet, column, starts.index)) is None:
        return times
    lengths = (ends - (starts - starts.dt.normalize())) % _DAY
    usual = lengths.mode().min()
    excess = (lengths - usual) % _DAY
    if not excess.isin([_HOUR, _DAY - _HOUR]).any():
        return times
    is_on_the_hour = starts.dt.minute == 0
    is_early = is_on_the_hour & (excess == _DAY - _HOUR) & _is_at_change(starts - _HOUR, "repeated")
    is_late = is_on_the_hour & (excess == _HOUR) & _is_at_change(starts, "skipped")
    if usual > _HOUR / 2:
        # A whole hour that ends at the change looks the same, in the zone an hour further east.
        is_early &= ~_is_at_change(starts, "repeated")
        is_late &= ~_is_at_change(starts + _HOUR, "skipped")
    shifts = (is_late.astype(int) - is_early).reindex(times.local.index, fill_value=0)
    return replace(times, local=times.local + (shifts * _HOUR).dt.as_unit("us"))


def _end_clocks(sheet: Sheet, start_column: str, rows: pd.Index) -> pd.Series | None:
    """Return when those rows end, since midnight: from a column of ends, or from their ranges."""
    part = replace(sheet, rows=sheet.rows.loc[rows])
    ends = [c for c in sheet.rows.columns[:_JUDGED_COLUMNS] if words.hints(c, words.END)]
    for column in [*ends, start_column]:
        cells = with_plain_spaces(part.text(column))
        is_range = cells.str.contains(_CLOCK_RANGE)
        if column != start_column or is_range.all():
            clocks = to_clocks(cells.str.extract(_LAST_CLOCK, expand=False).fillna(""))[0]
            if clocks.notna().any():
                return clocks
    return None


def _is_at_change(times: pd.Series, kind: Literal["repeated", "skipped"]) -> pd.Series:
    """Tell which times some usual zone's clock repeats, or skips."""
    is_odd = pd.Series(False, times.index)
    for zone in USUAL_ZONES:
        is_skipped = times.dt.tz_localize(zone, ambiguous=True, nonexistent="NaT").isna()
        is_either = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
        is_odd |= is_skipped if kind == "skipped" else is_either & ~is_skipped
    return is_odd


_JUDGED_COLUMNS_TIME_COLUMN, _JUDGED_ROWS = 60, 400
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
    for position, column in enumerate(sheet.rows.columns[:_JUDGED_COLUMNS_TIME_COLUMN]):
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
        rest = (
            named[1:]
            if chosen
            else list(sheet.rows.columns[:_JUDGED_COLUMNS_TIME_COLUMN].drop(date))
        )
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
    for mark, part_words in names.PARTS_OF_YEAR.items():
        for column in others:
            cells = sheet.sample(column)
            is_varied = len(cells) > 1 or names.hints(column, part_words)
            if mark == "m" and is_varied and cells.map(is_month).mean() > 0.9:
                part = sheet.text(column)
            elif cells.str.fullmatch(r"[A-Za-z]?\d{1,2}").mean() > 0.7 and (
                names.hints(column, part_words)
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
