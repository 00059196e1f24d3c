"""Bills, each shared evenly over its own days."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from previsio.reading import words
from previsio.reading.column_kinds import named_columns
from previsio.reading.options import Options
from previsio.reading.roles import Roles
from previsio.reading.sheet import Sheet
from previsio.reading.tidy import Tidy, tidy_history
from previsio.reading.time_columns import time_candidates
from previsio.reading.times import range_ends, to_times
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS
from previsio.series.frequency import Frequency, parse_offset

#: The columns that give a row the end of its bill, and a day the first day of its bill.
END, BILL = "bill ended", "bill began"
_DAY, SHORTEST_BILL = pd.Timedelta(days=1), pd.Timedelta(days=6)
#: With no column of ends, rows that come more often may as well be deliveries.
_SHORTEST_UNENDED, _UNEVENNESS = pd.Timedelta(days=20), 0.3
_JUDGED_COLUMNS = 60


def tidy_with_bill_ends(sheet: Sheet, options: Options, earlier: Roles | None = None) -> Tidy:
    """As `tidy_history`, with the column `END` if each row gives a bill's start and its end."""
    ranged = _with_range_ends(sheet)
    if not (span := _span_columns(ranged, options.time)):
        return tidy_history(sheet, options, earlier)

    def timed_by(column: str, other: str, notes: list[str], roles: Roles | None) -> Tidy:
        own = replace(ranged, rows=ranged.rows.drop(columns=other), notes=notes)
        return tidy_history(own, options.model_copy(update={"time": column}), roles)

    start, end = span
    bills = timed_by(start, end, sheet.notes, earlier)
    ends = timed_by(end, start, [], bills.roles).rows["ds"]
    bills.notes.append(f"Each row is a bill from '{start}' to '{end}'.")
    return replace(bills, rows=bills.rows.assign(**{END: ends}))


def _with_range_ends(sheet: Sheet) -> Sheet:
    """With a further column for the ends of each column of ranges of days."""
    ranged = [c for c in sheet.words[:_JUDGED_COLUMNS] if _are_ranges_of_days(sheet.sample(c)[:9])]
    ends = {f"{column}, end": range_ends(sheet.text(column)) for column in ranged}
    return replace(sheet, rows=sheet.rows.assign(**ends)) if ends else sheet


def _are_ranges_of_days(cells: pd.Series) -> bool:
    if not (ends := range_ends(cells)).any():
        return False
    return bool((to_times(ends).local - to_times(cells).local).abs().median() >= _DAY)


def _span_columns(sheet: Sheet, chosen: str | None) -> tuple[str, str] | None:
    """Those of the bills' starts and ends. A bill's own date comes after its end, so is neither."""
    ends = [c for c in sheet.rows.columns[:_JUDGED_COLUMNS] if words.hints(c, words.END)]
    if not ends:
        return None
    dated = time_candidates(sheet)
    starts = [c for c in (named_columns(sheet, chosen)[:1] if chosen else dated) if c not in ends]
    times = {column: sheet.loose_times(column).local for column in (*dated, *starts, *ends)}
    # Plain numbers are ends only beside starts of the same kind, as a spreadsheet's days are.
    ends = [column for column in ends if column in dated or not dated]
    for start, end in product(starts, ends):
        is_long = (times[end] - times[start]).median() >= SHORTEST_BILL
        if is_long and not any(_subdivide(own, times[end]) for own in times.values()):
            return start, end
    return None


def _subdivide(times: pd.Series, ends: pd.Series) -> bool:
    """Whether they are those of readings, each of which names the end of its billing period."""
    return bool(times.nunique() > 2 * ends.nunique() and (times <= ends).mean() > 0.9)


def need_sharing(rows: pd.DataFrame, freq: str) -> bool:
    """Whether the rows are bills that do not each lie within one period of `freq`."""
    gaps = rows.sort_values("ds").groupby("unique_id", observed=True)["ds"].diff().dropna()
    usual = gaps.median()
    if END not in rows and not (
        usual >= _SHORTEST_UNENDED and ((gaps - usual).abs() <= _UNEVENNESS * usual).mean() >= 0.8
    ):
        return False
    days = rows["ds"].dt
    are_months = days.is_month_end.all() or days.day.nunique() == 1
    return not (are_months and Frequency(parse_offset(freq)).step >= 0.9 * usual)


def shared_out(rows: pd.DataFrame, notes: list[str], cumulative: bool = False) -> pd.DataFrame:
    """A row for each day of each bill, with the column `BILL`. Its times have no zone."""
    bills = _with_spans(rows, cumulative, notes)
    lengths = (bills["stop"] - bills["start"]).dt.days.to_numpy()
    rows = bills.assign(y=bills["y"] / lengths).iloc[np.repeat(np.arange(len(bills)), lengths)]
    since = np.arange(len(rows)) - np.repeat(lengths.cumsum() - lengths, lengths)
    rows = rows.assign(ds=rows["start"] + since * _DAY)
    return rows.drop(columns="stop").rename(columns={"start": BILL}).reset_index(drop=True)


def _with_spans(rows: pd.DataFrame, cumulative: bool, notes: list[str]) -> pd.DataFrame:
    """With each one's `start`, and its `stop`: the day after its last."""
    days = {n: rows[n].dt.tz_localize(None).dt.normalize() for n in ("ds", END) if n in rows}
    rows = rows.assign(**days).drop_duplicates().sort_values(KEYS)
    times, own = rows["ds"], rows.groupby("unique_id", observed=True)
    if cumulative:
        rows["y"] = own["y"].diff()
    if END in rows:
        # An end that is not also the next bill's start is a day of its own bill.
        following = own["ds"].shift(-1)
        shares_a_day = (rows[END] == following).sum() > 0.5 * following.count()
        start, stop = times, rows.pop(END) + _DAY * int(not shares_a_day)
    elif not cumulative and times.dt.is_month_start.all():
        months = round(own["ds"].diff().median().days / 30.4)
        start, stop = times, times + pd.DateOffset(months=months)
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
