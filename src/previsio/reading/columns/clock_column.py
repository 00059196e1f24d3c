"""A column with the time of day: a clock, a count of hours or of shorter periods, or 1430."""

from dataclasses import replace
from typing import Literal

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype

from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.times import Times, to_clocks, with_plain_spaces
from previsio.reading.columns import names
from previsio.reading.columns.clock_changes import USUAL_ZONES
from previsio.reading.columns.roles import find_ids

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
    labels = [c for c in others if c not in clocks and not names.hints(c, names.HOUR | names.TIME)]
    series = part.joined(ids, "/") if (ids := find_ids(part, day, labels)) else ""
    keys = pd.DataFrame({"series": series, "day": day})
    for column in sorted(clocks, key=lambda name: names.hints(name, names.END)):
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
    return bool(counted and names.hints(column, names.HOUR) and day.duplicated().mean() > 0.4)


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
    if minute := sheet.find(*names.MINUTE):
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
        if names.hints(column, names.PART_OF_HOUR):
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
    ends = [c for c in sheet.rows.columns[:_JUDGED_COLUMNS] if names.hints(c, names.END)]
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
