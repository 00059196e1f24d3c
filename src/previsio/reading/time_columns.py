"""Step 5: find each row's local time, in one column or with the date's parts and hour in several.

The time of day may be a clock, a count of hours or of shorter periods, or digits such as 1430.
"""

from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype

from previsio.reading import words
from previsio.reading.clock_changes import USUAL_ZONES
from previsio.reading.column_kinds import find_ids, resolve_columns
from previsio.reading.sheet import Sheet
from previsio.reading.times import Times, is_month, normalize_spaces, parse_clocks
from previsio.reading.words import normalize_name
from previsio.runtime.errors import PrevisioError

#: Only so many columns are examined, which keeps a wide table quick.
_EXAMINED_COLUMNS = 60
#: So many days are enough to tell how the rows of a day differ.
_EXAMINED_DAYS = 40
_DECORATIONS = (
    r"^1899-12-3\d[T ]|^[hH]|\s*([-\u2013]|to)\s*\d+:\d\d(:00)?\s*(h|[aApP][mM])?$| ?[hH]$"
)
_CLOCK = r"(1899-12-3\d[T ])?\d{1,2}(:\d\d|\.\d\d\.\d\d$|\W?[aApP]\.?[mM])"
_LAST_CLOCK = r"(\d\d?:\d\d(?::\d\d)?(?: ?[aApP][mM])?)\D*$"
_CLOCK_RANGE = ":\\d\\d.*(?:-|\u2013| to ).*\\d:\\d\\d"
_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
_SUNDAY = 6
#: Clocks change on a Sunday, by this hour.
_LATEST_CHANGE_HOUR = 4
#: So many rows are enough to tell what a column holds.
_EXAMINED_ROWS = 400
_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}$"


@dataclass(frozen=True)
class FoundTimes:
    """A sheet's local times, and the columns that they came from."""

    #: Without totals and notes.
    sheet: Sheet
    columns: list[str]
    times: Times
    #: Hours since midnight to add once the zone is known, for a file that counts 25 in a long day.
    elapsed: pd.Series | None = None

    def restrict_to(self, sheet: Sheet) -> "FoundTimes":
        """Return the times of a `sheet` that has only some of these rows."""
        index = sheet.rows.index
        times = self.times
        times = replace(times, local=times.local[index], offsets=times.offsets[index])
        elapsed = None if self.elapsed is None else self.elapsed[index]
        return FoundTimes(sheet, self.columns, times, elapsed)


def find_times(sheet: Sheet, chosen: str | None) -> FoundTimes:
    """Find and parse each row's local time, from one column or from a date's parts and an hour.

    `chosen` is the user's `--time`: one column, or several separated by commas. The result has the
    sheet without its undated totals and notes, the names of the columns used, and the times. If the
    table numbers a day's hours, those times are the days, and `elapsed` has the time since
    midnight.
    """
    candidates = resolve_columns(sheet, chosen) if chosen else find_time_columns(sheet)[:1]
    if not candidates:
        raise PrevisioError(
            f"{sheet.name} has no column of times among: {', '.join(sheet.rows.columns[:30])}. "
            "Name it with --time, and write times like 2024-03-31 14:00."
        )
    date_column = candidates[0]
    used_columns = candidates[:1]
    if sheet.sample_cells(date_column).str.fullmatch(r"\d{4}").mean() > 0.6:
        other_columns = (
            candidates[1:]
            if chosen
            else list(sheet.rows.columns[:_EXAMINED_COLUMNS].drop(date_column))
        )
        if parts := _join_date_parts(
            sheet, year=date_column, others=other_columns, are_chosen=bool(chosen)
        ):
            used_columns, cells = parts
            date_column = " + ".join(used_columns)
            sheet = replace(sheet, rows=sheet.rows.assign(**{date_column: cells}))
    sheet = sheet.drop_undated_notes(date_column)
    times = sheet.times(date_column)
    used_columns = list(dict.fromkeys([*used_columns, date_column]))
    days = times.local.drop_duplicates().sort_values()
    if (days != days.dt.normalize()).any():
        return FoundTimes(
            sheet, used_columns, mend_starts_at_clock_changes(sheet, date_column, times)
        )
    if days.diff().min() > pd.Timedelta(days=6):
        return FoundTimes(sheet, used_columns, times)
    clock_column = next((column for column in candidates if column not in used_columns), None)
    clock_column = clock_column or find_clock_column(
        sheet, used_columns, day=times.local, date_is_named=bool(chosen)
    )
    if clock_column is None:
        return FoundTimes(sheet, used_columns, times)
    since_midnight, offsets, minute_column = parse_clock_column(sheet, clock_column, times.local)
    used_columns += [clock_column, *([minute_column] if minute_column else [])]
    if offsets is None:
        return FoundTimes(sheet, used_columns, times, elapsed=since_midnight)
    times = Times(times.local + since_midnight, offsets)
    return FoundTimes(sheet, used_columns, mend_starts_at_clock_changes(sheet, clock_column, times))


def find_time_columns(sheet: Sheet) -> list[str]:
    """Return the columns that hold times, the one with the most distinct times first.

    A period's start comes before its end, and the time of a revision comes last.
    """
    sample = sheet.thin_to(_EXAMINED_ROWS)
    counts: dict[str, tuple[int, bool]] = {}
    for position, column in enumerate(sheet.rows.columns[:_EXAMINED_COLUMNS]):
        is_named = words.has_hint(column, words.TIME)
        is_numeric = sample.is_numeric(column)
        # Numbers that are all dates of eight digits are so by no chance.
        is_compact = (
            is_numeric and not counts and sample.sample_cells(column).str.match(_DATE).all()
        )
        is_amount = is_numeric and position > 0 and not is_compact
        if not is_named and (is_amount or words.has_hint(column, words.SERIES)):
            continue
        times = sample.parse_times_leniently(column, serial=is_named).local
        if is_numeric and not is_named:
            times = times.where(times.dt.year.between(1900, 2100))
        if times.count() >= max(0.6 * (sample.text(column) != "").sum(), 1):
            counts[column] = (times.nunique(), is_named)
    finest = sorted(counts, key=counts.__getitem__, reverse=True)
    revisions = [column for column in finest if words.has_hint(column, words.REVISION)]
    if len(revisions) < len(finest):
        finest = [column for column in finest if column not in revisions]
        return [*_put_starts_first(finest, counts), *revisions]
    return _put_starts_first(finest, counts)


def _put_starts_first(finest: list[str], counts: dict[str, tuple[int, bool]]) -> list[str]:
    """Reorder time columns so that a period's start comes before its end.

    `finest` lists them by falling number of distinct times, which is the first item of each one's
    pair in `counts`. Those not named as ends move to the front, if the first of them has at least
    70% as many times as the finest.
    """
    starts = [column for column in finest if not words.has_hint(column, words.END)]
    if starts and counts[starts[0]][0] >= 0.7 * counts[finest[0]][0]:
        return list(dict.fromkeys([*starts, *finest]))
    return finest


def _join_date_parts(
    sheet: Sheet, year: str, others: list[str], are_chosen: bool
) -> tuple[list[str], pd.Series] | None:
    """Join the column `year` with a date's other parts, which are among the columns `others`.

    They are a month and perhaps a day, or a quarter, or a week. If the user named `others`
    (`are_chosen`), their order counts where their headers say nothing. Return the names of the
    columns used and each row's date as text, such as `2024-3-31` or `2024-q1`; or None if no part
    is found.
    """
    for part_letter, part_words in words.PARTS_OF_YEAR.items():
        for column in others:
            cells = sheet.sample_cells(column)
            is_varied = len(cells) > 1 or words.has_hint(column, part_words)
            if part_letter == "m" and is_varied and cells.map(is_month).mean() > 0.9:
                part = sheet.text(column)
            elif cells.str.fullmatch(r"[A-Za-z]?\d{1,2}").mean() > 0.7 and (
                words.has_hint(column, part_words)
                or (part_letter == "m" and _is_month_number(column, cells))
                or (
                    are_chosen and column == others[0] and _guess_part_of_year(cells) == part_letter
                )
            ):
                part = sheet.text(column).str.replace(r"^[A-Za-z](?=\d)", "", regex=True)
            else:
                continue
            day_column = sheet.find(*words.DAY)
            if are_chosen and day_column not in others:
                day_column = next(iter(others[others.index(column) + 1 :]), None)
            if part_letter == "m" and day_column and day_column in others:
                dates = sheet.text(year) + "-" + part + "-" + sheet.text(day_column)
                return [year, column, day_column], dates
            separator = "-" if part_letter == "m" else f"-{part_letter}"
            return [year, column], sheet.text(year) + separator + part
    return None


def _is_month_number(column: str, cells: pd.Series) -> bool:
    """Tell whether a column `mm` holds months, and not millimetres."""
    return normalize_name(column) == "mm" and bool(
        cells.str.fullmatch(r"0?[1-9]|1[0-2]").mean() > 0.9
    )


def _guess_part_of_year(cells: pd.Series) -> str:
    """Return `m`, `q` or `w`: whether text `cells` number months, quarters or weeks.

    Their letter decides, as in `Q3`, or else their highest number.
    """
    if (letters := set(cells.str[0].str.lower())) <= set(words.PARTS_OF_YEAR):
        return str(min(letters))
    highest = cells.str.extract(r"(\d+)", expand=False).astype(float).max()
    return "q" if highest == 4 else "m" if highest <= 12 else "w"


def mend_starts_at_clock_changes(sheet: Sheet, column: str, times: Times) -> Times:
    """Correct by an hour the start of a period that begins at a daylight-saving change.

    Some files write that start by the old clock and the end by the new, so that the row runs from
    02:00 to 01:15 in autumn, or from 02:00 to 03:15 in spring. `times` are the starts, from
    `column`. They are returned unchanged if they have UTC offsets, or if the sheet gives no ends.
    """
    starts = times.local
    if times.offsets.notna().any():
        return times
    starts = starts[(starts.dt.day_of_week == _SUNDAY) & (starts.dt.hour <= _LATEST_CHANGE_HOUR)]
    if starts.empty or (ends := _find_end_clocks(sheet, column, starts.index)) is None:
        return times
    lengths = (ends - (starts - starts.dt.normalize())) % _DAY
    usual_length = lengths.mode().min()
    excess = (lengths - usual_length) % _DAY
    if not excess.isin([_HOUR, _DAY - _HOUR]).any():
        return times
    is_on_the_hour = starts.dt.minute == 0
    is_early = is_on_the_hour & (excess == _DAY - _HOUR) & _is_at_change(starts - _HOUR, "repeated")
    is_late = is_on_the_hour & (excess == _HOUR) & _is_at_change(starts, "skipped")
    if usual_length > _HOUR / 2:
        # A whole hour that ends at the change looks the same, in the zone an hour further east.
        is_early &= ~_is_at_change(starts, "repeated")
        is_late &= ~_is_at_change(starts + _HOUR, "skipped")
    shifts = (is_late.astype(int) - is_early).reindex(times.local.index, fill_value=0)
    return replace(times, local=times.local + (shifts * _HOUR).dt.as_unit("us"))


def _find_end_clocks(sheet: Sheet, start_column: str, rows: pd.Index) -> pd.Series | None:
    """Return the time of day at which each of `rows` ends, as a span since midnight.

    `rows` are labels in the sheet's index. The ends come from a column that is named as one, or
    from ranges such as `14:00-14:15` in `start_column`. Return None if neither gives any.
    """
    part = replace(sheet, rows=sheet.rows.loc[rows])
    ends = [
        name for name in sheet.rows.columns[:_EXAMINED_COLUMNS] if words.has_hint(name, words.END)
    ]
    for column in [*ends, start_column]:
        cells = normalize_spaces(part.text(column))
        is_range = cells.str.contains(_CLOCK_RANGE)
        if column != start_column or is_range.all():
            clocks = parse_clocks(cells.str.extract(_LAST_CLOCK, expand=False).fillna(""))[0]
            if clocks.notna().any():
                return clocks
    return None


def _is_at_change(times: pd.Series, kind: Literal["repeated", "skipped"]) -> pd.Series:
    """Flag the local times that fall in a daylight-saving change in any of `USUAL_ZONES`.

    `times` have no zone. `kind` asks for the hour that autumn repeats, or the one that spring
    skips.
    """
    is_at_change = pd.Series(False, times.index)
    for zone in USUAL_ZONES:
        is_skipped = times.dt.tz_localize(zone, ambiguous=True, nonexistent="NaT").isna()
        is_either = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
        is_at_change |= is_skipped if kind == "skipped" else is_either & ~is_skipped
    return is_at_change


def find_clock_column(
    sheet: Sheet, used: list[str], day: pd.Series, date_is_named: bool
) -> str | None:
    """Return the column with each row's time of day, or None.

    `day` holds each row's date, from the columns `used`. A column with, say, the time of the day's
    maximum does not count. If the user named the date's column (`date_is_named`), nor does one that
    never changes.
    """
    others = list(sheet.rows.columns[:_EXAMINED_COLUMNS].drop(used, errors="ignore"))
    clock_columns = [column for column in others if _has_clocks(sheet, column, day)]
    if not clock_columns:
        return None
    days = day.drop_duplicates()
    is_sampled = day.isin(days.iloc[:: len(days) // _EXAMINED_DAYS + 1])
    sample = replace(sheet, rows=sheet.rows[is_sampled])
    day = day[is_sampled]
    labels = [
        c
        for c in others
        if c not in clock_columns and not words.has_hint(c, words.HOUR | words.TIME)
    ]
    series = sample.join_columns(ids, "/") if (ids := find_ids(sample, day, labels)) else ""
    keys = pd.DataFrame({"series": series, "day": day})
    # A period's start is preferred to its end.
    for column in sorted(clock_columns, key=lambda name: words.has_hint(name, words.END)):
        # Many rows share their series and day, so they need a time of day to tell them apart.
        if keys.duplicated().mean() > 0.2:
            return column
        # The day and the series already tell the rows apart, so only a fixed time can be theirs.
        clock_counts = keys.assign(clock=sample.text(column)).value_counts(["series", "clock"])
        is_fixed = clock_counts.groupby("series").max().sum() > 0.9 * len(keys)
        if is_fixed and not (date_is_named and len(sample.sample_cells(column)) == 1):
            return column
    return None


def _has_clocks(sheet: Sheet, column: str, day: pd.Series) -> bool:
    """Tell whether a column holds clock times, or numbers the hours of dates that repeat.

    `day` has each row's date.
    """
    if is_datetime64_any_dtype(sheet.rows[column]) or not len(cells := sheet.sample_cells(column)):
        return False
    if cells.str.match(_CLOCK).mean() > 0.9:
        return True
    are_counts = cells.str.fullmatch(r"[hH]?\d{1,4}( ?[hH])?").all()
    return bool(are_counts and words.has_hint(column, words.HOUR) and day.duplicated().mean() > 0.4)


def parse_clock_column(
    sheet: Sheet, column: str, day: pd.Series
) -> tuple[pd.Series, pd.Series | None, str | None]:
    """Return each row's time since midnight, its UTC offset, and any column of minutes used.

    `column` has the time of day, and `day` each row's date. The offsets are in minutes, and NaN
    where a cell gives none. They are None if the column counts elapsed time, which differs from the
    clock's on the day of a clock change. The last result names a further column that gave the
    minutes, or is None.
    """
    cells = normalize_spaces(sheet.text(column)).str.replace(_DECORATIONS, "", regex=True)
    hours = cells.str.extract(r"^(\d\d?):00(?::00)?$", expand=False).astype(float)
    # 01:00 to 24:00 name each hour by its end, so they are read as its number.
    if hours.notna().all() and hours.min() == 1 and hours.max() >= 24:
        cells = hours.astype(int).astype(str)
    if cells.str.fullmatch(r"\d{1,4}").all():
        counts = cells.astype(int)
        # A day has at most 100 quarter-hours. Larger numbers are clock times, such as 1430.
        if counts.max() <= 100:
            return _parse_period_counts(sheet, column, day, counts)
        cells = cells.str.zfill(4).str.replace(r"^(\d\d)", r"\1:", regex=True)
    since_midnight, offsets = parse_clocks(cells)
    if (bad := since_midnight.isna()).any():
        raise sheet.error(bad, column, "is not a time of day. Write it like 14:00.")
    return since_midnight, offsets, None


def _parse_period_counts(
    sheet: Sheet, column: str, day: pd.Series, counts: pd.Series
) -> tuple[pd.Series, pd.Series | None, str | None]:
    """Convert the numbers of a day's hours, half-hours or quarter-hours to times since midnight.

    `counts` has each row's number, from `column`, and `day` its date. Return the times; UTC offsets
    that are all NaN, or None if the numbers count elapsed time and not the clock's; and the name of
    any column that added the minutes.
    """
    periods_per_day = counts.groupby(day).max().median()
    # About 96 periods a day are quarter-hours, and about 48 half-hours.
    per_hour = 4 if periods_per_day > 90 else 2 if periods_per_day > 44 else 1
    if counts.min() >= 1 and counts.max() >= 24 * per_hour:
        counts = counts - 1
        sheet.notes.append(f"'{column}' counts from 1, so 1 is the period that starts at midnight.")
    if (bad := counts >= 25 * per_hour).any():
        raise sheet.error(bad, column, "is not an hour of the day. Correct it.")
    since_midnight = pd.to_timedelta(counts * 60 // per_hour, unit="min")
    if minute_column := sheet.find(*words.MINUTE):
        since_midnight += pd.to_timedelta(sheet.numbers(minute_column), unit="min")
    elif per_hour == 1 and (minute_column := _find_part_of_hour_column(sheet)):
        parts = sheet.numbers(minute_column)
        since_midnight += pd.to_timedelta((parts - 1) * 60 / parts.max(), unit="min")
    # Hours that are counted, not read off a clock, end one early on a Sunday in March.
    last_hours = (counts // per_hour).groupby(day).max().iloc[:-1]
    short_days = pd.DatetimeIndex(last_hours.index[last_hours == 22])
    skips_in_spring = (
        len(short_days) > 0 and ((short_days.day_of_week == 6) & (short_days.month == 3)).all()
    )
    is_elapsed = skips_in_spring or counts.max() >= 24 * per_hour
    return (
        since_midnight.dt.as_unit("us"),
        None if is_elapsed else pd.Series(float("nan"), day.index),
        minute_column,
    )


def _find_part_of_hour_column(sheet: Sheet) -> str | None:
    """Return a column that numbers the halves, quarters or five minutes of each hour, or None."""
    for column in sheet.rows.columns[:_EXAMINED_COLUMNS]:
        if words.has_hint(column, words.PART_OF_HOUR):
            parts = set(sheet.text(column).unique())
            if len(parts) in (2, 4, 12) and parts == {str(n + 1) for n in range(len(parts))}:
                return column
    return None
