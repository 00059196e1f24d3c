"""Bills, each shared evenly over its own days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.columns import names
from previsio.reading.columns.time_column import time_candidates
from previsio.reading.options import Options
from previsio.reading.tidy import UNUSED, Tidy, tidy_history, unused_notes
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS
from previsio.series.frequency import Frequency, parse_offset

#: The columns that give a row the end of its bill, and a day the first day of its bill.
END, BILL = "bill ended", "bill began"
_DAY, SHORTEST_BILL = pd.Timedelta(days=1), pd.Timedelta(days=6)
#: With no column of ends, rows that come more often may as well be deliveries.
_SHORTEST_UNENDED, _UNEVENNESS = pd.Timedelta(days=20), 0.3


def with_bill_ends(history: Tidy, sheet: Sheet, options: Options) -> Tidy:
    """With the column `END`, if each of the sheet's rows gives the start and the end of a bill."""
    if not any(names.hints(column, names.END) for column in sheet.rows.columns):
        return history
    columns = time_candidates(sheet)
    ends = [column for column in columns if names.hints(column, names.END)]
    starts = [column for column in columns if column not in ends and options.time in (None, column)]
    if not (ends and starts):
        return history
    first, last = (sheet.loose_times(column).local for column in (starts[0], ends[0]))
    if not (last - first).median() >= SHORTEST_BILL:
        return history
    by_end = options.model_copy(update={"time": ends[0]})
    lasts = tidy_history(replace(sheet, notes=[]), by_end, history.roles).rows["ds"]
    unused = (
        [column for column in history.roles.unused if column != ends[0]] if history.roles else []
    )
    history.notes[:] = [note for note in history.notes if not note.startswith(UNUSED)]
    history.notes.extend(unused_notes(unused))
    history.notes.append(f"Each row is a bill from '{starts[0]}' to '{ends[0]}'.")
    return replace(history, rows=history.rows.assign(**{END: lasts}))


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
