"""Bills, each shared evenly over its own days."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from previsio.reading.cells.ranges import range_ends
from previsio.reading.cells.sheet import Sheet
from previsio.reading.columns import names
from previsio.reading.columns.roles import named_columns
from previsio.reading.columns.time_column import time_candidates
from previsio.reading.options import Options
from previsio.reading.tidy import TIMES_FROM, UNUSED, Tidy, tidy_history, unused_notes
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS
from previsio.series.frequency import Frequency, parse_offset

#: The columns that give a row the end of its bill, and a day the first day of its bill.
END, BILL = "bill ended", "bill began"
_DAY, SHORTEST_BILL = pd.Timedelta(days=1), pd.Timedelta(days=6)
#: With no column of ends, rows that come more often may as well be deliveries.
_SHORTEST_UNENDED, _UNEVENNESS = pd.Timedelta(days=20), 0.3
_JUDGED_COLUMNS = 60


def with_bill_ends(history: Tidy, sheet: Sheet, options: Options) -> Tidy:
    """With the column `END`, if each of the sheet's rows gives the start and the end of a bill."""
    sheet = _with_range_ends(sheet)
    if not (span := _span_columns(sheet, options.time)):
        return history
    starts, ends = (
        tidy_history(
            replace(sheet, notes=[]), options.model_copy(update={"time": column}), history.roles
        )
        for column in span
    )
    kept = [note for note in history.notes if not note.startswith((UNUSED, TIMES_FROM))]
    unused = [own for own in starts.roles.unused if own not in span] if starts.roles else []
    history.notes[:] = [starts.notes[0], *kept, *unused_notes(unused)]
    history.notes.append(f"Each row is a bill from '{span[0]}' to '{span[1]}'.")
    return replace(history, rows=starts.rows.assign(**{END: ends.rows["ds"]}))


def _with_range_ends(sheet: Sheet) -> Sheet:
    """With a further column for the ends of each column of ranges."""
    ranged = [c for c in sheet.words[:_JUDGED_COLUMNS] if range_ends(sheet.sample(c)[:9]).any()]
    ends = {f"{column}, end": range_ends(sheet.text(column)) for column in ranged}
    return replace(sheet, rows=sheet.rows.assign(**ends)) if ends else sheet


def _span_columns(sheet: Sheet, chosen: str | None) -> tuple[str, str] | None:
    """Those of the bills' starts and ends. A bill's own date comes after its end, so is neither."""
    if not any(names.hints(column, names.END) for column in sheet.rows.columns):
        return None
    columns = time_candidates(sheet)
    ends = [column for column in columns if names.hints(column, names.END)]
    starts = [column for column in columns if column not in ends]
    if chosen:
        starts = [column for column in starts if column == named_columns(sheet, chosen)[0]]
    for start, end in product(starts, ends):
        lengths = sheet.loose_times(end).local - sheet.loose_times(start).local
        if lengths.median() >= SHORTEST_BILL:
            return start, end
    return None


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
