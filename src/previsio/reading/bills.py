"""Step 8 for bills: find each one's first and last day, and share its use evenly over its days."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from previsio.reading import words
from previsio.reading.column_kinds import resolve_columns
from previsio.reading.options import Options
from previsio.reading.roles import Roles
from previsio.reading.sheet import Sheet
from previsio.reading.tidy import Tidy, tidy_history
from previsio.reading.time_columns import find_time_columns
from previsio.reading.times import parse_times, take_range_ends
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS
from previsio.series.frequency import Frequency, parse_offset

#: The columns that give a row the end of its bill, and a day the first day of its bill.
END = "bill ended"
BILL = "bill began"
_DAY = pd.Timedelta(days=1)
#: Rows this far apart are bills: a week, less a day of slack.
SHORTEST_BILL = pd.Timedelta(days=6)
#: With no column of ends, rows that come more often may as well be deliveries.
_SHORTEST_UNENDED = pd.Timedelta(days=20)
#: The share by which a bill's length may differ from the usual one.
_UNEVENNESS = 0.3
#: A bill may begin so long before the last one ends, as when suppliers count the read date twice.
_LONGEST_OVERLAP = pd.Timedelta(days=3)
#: Only so many columns are examined, which keeps a wide table quick.
_JUDGED_COLUMNS = 60


def tidy_with_bill_ends(sheet: Sheet, options: Options, earlier: Roles | None = None) -> Tidy:
    """Turn a file's table into `unique_id, ds, y` and covariates, keeping any bills' end dates.

    If each row is a bill with a start and an end, `ds` is its start, and the column `END` of the
    result's `rows` its end. `options` are the user's, on how to read the table. `earlier` says what
    each column was used for in an earlier table of the same data.
    """
    with_range_ends = _add_range_ends(sheet)
    if not (span := _find_span_columns(with_range_ends, options.time)):
        return tidy_history(sheet, options, earlier)

    def timed_by(column: str, other: str, notes: list[str], roles: Roles | None) -> Tidy:
        """Tidy the sheet with `column` as its times, and without the column `other`."""
        single_timed = replace(
            with_range_ends, rows=with_range_ends.rows.drop(columns=other), notes=notes
        )
        return tidy_history(single_timed, options.model_copy(update={"time": column}), roles)

    start, end = span
    bills = timed_by(start, end, sheet.notes, earlier)
    ends = timed_by(end, start, [], bills.roles).rows["ds"]
    bills.notes.append(f"Each row is a bill from '{start}' to '{end}'.")
    return replace(bills, rows=bills.rows.assign(**{END: ends}))


def are_bills_across_periods(rows: pd.DataFrame, freq: str) -> bool:
    """Tell whether the rows are bills that do not each lie within one period of `freq`.

    `rows` has `unique_id` and `ds`. They are bills if they have the column `END`, or come fairly
    evenly and at least 20 days apart. They lie within periods if they fall on one day of the month
    and `freq` is about as long as a bill, or longer.
    """
    gaps = rows.sort_values("ds").groupby("unique_id", observed=True)["ds"].diff().dropna()
    usual_gap = gaps.median()
    if END not in rows and not (
        usual_gap >= _SHORTEST_UNENDED
        and ((gaps - usual_gap).abs() <= _UNEVENNESS * usual_gap).mean() >= 0.8
    ):
        return False
    days = rows["ds"].dt
    are_months = days.is_month_end.all() or days.day.nunique() == 1
    return not (are_months and Frequency(parse_offset(freq)).step >= 0.9 * usual_gap)


def share_bills_over_days(
    rows: pd.DataFrame, notes: list[str], cumulative: bool = False
) -> pd.DataFrame:
    """Return a row for each day of each bill, with an even share of its use and no time zone.

    `rows` has `unique_id, ds, y` for each bill, and perhaps its end in the column `END`. The
    result's column `BILL` has the bill's first day. If `cumulative`, the values are meter readings.
    """
    bills = _add_bill_spans(rows, cumulative, notes)
    lengths = (bills["stop"] - bills["start"]).dt.days.to_numpy()
    rows = bills.assign(y=bills["y"] / lengths).iloc[np.repeat(np.arange(len(bills)), lengths)]
    day_in_bill = np.arange(len(rows)) - np.repeat(lengths.cumsum() - lengths, lengths)
    rows = rows.assign(ds=rows["start"] + day_in_bill * _DAY)
    return rows.drop(columns="stop").rename(columns={"start": BILL}).reset_index(drop=True)


def _add_range_ends(sheet: Sheet) -> Sheet:
    """Add a column of end dates for each column of ranges, such as `1 Jan 2024 - 31 Jan 2024`."""
    ranged = [
        name
        for name in sheet.text_columns[:_JUDGED_COLUMNS]
        if _are_ranges_of_days(sheet.sample_cells(name)[:9])
    ]
    ends = {f"{column}, end": take_range_ends(sheet.text(column)) for column in ranged}
    return replace(sheet, rows=sheet.rows.assign(**ends)) if ends else sheet


def _are_ranges_of_days(cells: pd.Series) -> bool:
    """Tell whether the cells are ranges of times that usually last a day or more."""
    if not (ends := take_range_ends(cells)).any():
        return False
    return bool((parse_times(ends).local - parse_times(cells).local).abs().median() >= _DAY)


def _find_span_columns(sheet: Sheet, chosen: str | None) -> tuple[str, str] | None:
    """Return the names of the columns of bills' start and end dates, or None if there are none.

    The end's header must have a word such as `to`, and its dates be typically six days or more
    after the start's. `chosen` is the user's `--time`, which then names the start. A table of finer
    readings that each give their bill's end has no such pair.
    """
    ends = [
        name for name in sheet.rows.columns[:_JUDGED_COLUMNS] if words.has_hint(name, words.END)
    ]
    if not ends:
        return None
    time_columns = find_time_columns(sheet)
    starts = [
        name
        for name in (resolve_columns(sheet, chosen)[:1] if chosen else time_columns)
        if name not in ends
    ]
    times = {
        column: sheet.parse_times_leniently(column).local
        for column in (*time_columns, *starts, *ends)
    }
    # Plain numbers are ends only beside starts of the same kind, as a spreadsheet's days are.
    ends = [column for column in ends if column in time_columns or not time_columns]
    for start, end in product(starts, ends):
        is_long = (times[end] - times[start]).median() >= SHORTEST_BILL
        if is_long and not any(
            _are_readings_within_bills(column_times, times[end]) for column_times in times.values()
        ):
            return start, end
    return None


def _are_readings_within_bills(times: pd.Series, ends: pd.Series) -> bool:
    """Tell whether `times` are those of finer readings, which each name their bill's end.

    Both have a time for each row of the table. `times` must have over twice as many distinct values
    as `ends`, and nearly all lie at or before their row's end.
    """
    return bool(times.nunique() > 2 * ends.nunique() and (times <= ends).mean() > 0.9)


def _add_bill_spans(rows: pd.DataFrame, cumulative: bool, notes: list[str]) -> pd.DataFrame:
    """Add each bill's `start`, and its `stop`: the day after its last. Refuse a long overlap.

    `rows` has `unique_id, ds, y` for each bill, and perhaps its end in the column `END`. Without
    that, a row on the first of a month starts its bill, and any other row ends it. If `cumulative`,
    `y` holds meter readings and is differenced. Rows that lack a start, a stop or a value are
    dropped.
    """
    days = {
        column: rows[column].dt.tz_localize(None).dt.normalize()
        for column in ("ds", END)
        if column in rows
    }
    rows = rows.assign(**days).drop_duplicates().sort_values(KEYS)
    times = rows["ds"]
    by_series = rows.groupby("unique_id", observed=True)
    if cumulative:
        rows["y"] = by_series["y"].diff()
    if END in rows:
        # An end that is not also the next bill's start is a day of its own bill.
        following = by_series["ds"].shift(-1)
        is_shared = (rows[END] == following).astype(float).where(following.notna())
        shares_a_day = is_shared.groupby(rows["unique_id"], observed=True).transform("mean") > 0.5
        start = times
        stop = rows.pop(END) + pd.to_timedelta((~shares_a_day).astype(int), unit="D")
    elif not cumulative and times.dt.is_month_start.all():
        months = round(by_series["ds"].diff().median().days / 30.4)
        start = times
        stop = times + pd.DateOffset(months=months)
        notes.append("Each row is the use of the period that starts on its date.")
    else:
        stop = times + _DAY * int(times.dt.is_month_end.all())
        start = stop.groupby(rows["unique_id"], observed=True).shift()
        notes.append("Each row is the use since the row before, so the first only gives a date.")
        lengths = (stop - start).dt.days
        is_long = (lengths > (2 - _UNEVENNESS) * lengths.median()) & rows["y"].notna()
        if is_long.any() and not cumulative:
            notes.append(
                f"WARNING: the bill of {times[is_long].iloc[0]:%Y-%m-%d} is shared over "
                f"{lengths[is_long].iloc[0]:.0f} days. If one before it is missing, add a row "
                "with that one's date and no value."
            )
    bills = rows.assign(start=start, stop=stop).dropna(subset=["start", "stop", "y"])
    bills = _trim_short_overlaps(bills, notes)
    is_wrong = bills["start"] < bills.groupby("unique_id", observed=True)["stop"].shift()
    if (is_wrong := is_wrong | (bills["stop"] <= bills["start"])).any():
        first = bills[is_wrong].iloc[0]
        raise PrevisioError(
            f"The bill of {first['unique_id']} from {first['start']:%Y-%m-%d} has no days, or "
            "overlaps the one before. Correct its dates, or keep one row for each period."
        )
    if bills.empty:
        raise PrevisioError("No bill has both its dates and a value. Give two readings or more.")
    return bills


def _trim_short_overlaps(bills: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return `bills` with each one ended where the next starts, if they overlap by up to 3 days.

    `bills` has `unique_id`, `start`, and `stop` (the day after the last), in order of time. Both
    bills keep all their use. A line for the user is appended to `notes`.
    """
    next_start = bills.groupby("unique_id", observed=True)["start"].shift(-1)
    overlap = bills["stop"] - next_start
    is_trimmed = overlap.between(_DAY, _LONGEST_OVERLAP) & (next_start - bills["start"] > overlap)
    if is_trimmed.any():
        notes.append(
            f"Bills that overlap the next a little, and are ended where it starts: "
            f"{is_trimmed.sum():,}, first that from {bills['start'][is_trimmed].iloc[0]:%Y-%m-%d}."
        )
    return bills.assign(stop=bills["stop"].mask(is_trimmed, next_start))
