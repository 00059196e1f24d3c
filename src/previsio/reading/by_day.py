"""A table of any step as its use on each day. A bill is shared evenly over its own days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.columns import names
from previsio.reading.columns.time_column import time_candidates
from previsio.reading.options import Options
from previsio.reading.steps.regular import regular_history
from previsio.reading.tidy import Tidy, tidy_history
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS, checked
from previsio.series.frequency import find_frequency

#: The column that gives each day the first day of its bill.
BILL = "bill began"
_DAY, _SHORTEST_BILL = pd.Timedelta(days=1), pd.Timedelta(days=6)
#: The share of its usual readings with which a day counts. The others are taken to be like them.
_ENOUGH = 0.9


def by_day(sheet: Sheet, options: Options) -> Tidy:
    """Its times have no zone, and its covariates are numbers. Only bills have the column `BILL`."""
    history = tidy_history(replace(sheet, notes=list(sheet.notes)), options)
    rows = _on_the_clock(history.rows)
    gaps = rows.sort_values("ds").groupby("unique_id", observed=True)["ds"].diff()
    with history.naming_errors():
        if gaps[gaps > pd.Timedelta(0)].median() >= _SHORTEST_BILL:
            return replace(history, rows=_shared_out(_bills(rows, sheet, options, history.notes)))
        history = regular_history(history, options)
        return replace(history, rows=_days(history, options))


def _on_the_clock(rows: pd.DataFrame) -> pd.DataFrame:
    numbers = rows.drop(columns=KEYS).select_dtypes("number")
    return numbers.assign(
        unique_id=rows["unique_id"].astype(str), ds=rows["ds"].dt.tz_localize(None)
    )


def _days(history: Tidy, options: Options) -> pd.DataFrame:
    rows = history.rows.dropna(subset="y")
    rows = checked(rows, list(rows.drop(columns=KEYS).select_dtypes("number").columns))
    frequency = find_frequency(rows["unique_id"], rows["ds"], options.freq)
    if frequency.step.days > 1:
        raise PrevisioError("Savings need days, finer steps, or bills of a week or more.")
    rows = _on_the_clock(rows)
    days = (rows.pop("ds") - frequency.step * int(history.clock.marks_ends)).dt.normalize()
    groups = rows.groupby([rows.pop("unique_id"), days])
    table, counts = groups.mean(), groups["y"].count()
    usual = counts.groupby("unique_id").transform("median")
    # A day on which the clocks change is whole with an hour more or less.
    is_whole = (counts - usual).abs() <= (frequency.cycle // 24) * (
        history.rows["ds"].dt.tz is not None
    )
    table["y"] *= counts.where(is_whole, usual)
    return table.assign(y=table["y"].where(counts >= _ENOUGH * usual)).reset_index()


def _bills(rows: pd.DataFrame, sheet: Sheet, options: Options, notes: list[str]) -> pd.DataFrame:
    """With each one's `start`, and its `stop`: the day after its last."""
    columns = time_candidates(sheet)
    ends = [column for column in columns if names.hints(column, names.END)]
    starts = [column for column in columns if column not in ends and options.time in (None, column)]
    if ends and starts:
        lasts = tidy_history(replace(sheet, notes=[]), options.model_copy(update={"time": ends[0]}))
        rows = rows.assign(stop=_on_the_clock(lasts.rows)["ds"].dt.normalize())
    rows = rows.assign(ds=rows["ds"].dt.normalize()).drop_duplicates().sort_values(KEYS)
    times, own = rows["ds"], rows.groupby("unique_id")
    if options.cumulative:
        rows["y"] = own["y"].diff()
    step = own["ds"].diff().median()
    if "stop" in rows:
        # An end that is not also the next bill's start is a day of its own bill.
        shares_a_day = (rows["stop"] == own["ds"].shift(-1)).mean() > 0.5
        start, stop = times, rows["stop"] + _DAY * int(not shares_a_day)
        notes.append(f"Each row is a bill from '{starts[0]}' to '{ends[0]}'.")
    elif not (options.cumulative or ends) and times.dt.is_month_start.all():
        start, stop = times, times + pd.DateOffset(months=round(step.days / 30.4))
        notes.append("Each row is the use of the period that starts on its date.")
    else:
        stop = times + _DAY * int(times.dt.is_month_end.all())
        start = stop.groupby(rows["unique_id"]).shift()
        notes.append("Each row is the use since the row before, so the first only gives a date.")
    bills = rows.assign(start=start, stop=stop).dropna(subset=["start", "stop", "y"])
    is_wrong = bills["start"] < bills.groupby("unique_id")["stop"].shift()
    if (is_wrong := is_wrong | (bills["stop"] <= bills["start"])).any():
        first = bills[is_wrong].iloc[0]
        raise PrevisioError(
            f"The bill of {first['unique_id']} from {first['start']:%Y-%m-%d} has no days, or "
            "overlaps the one before. Correct its dates, or keep one row for each period."
        )
    return bills


def _shared_out(bills: pd.DataFrame) -> pd.DataFrame:
    lengths = (bills["stop"] - bills["start"]).dt.days.to_numpy()
    rows = bills.assign(y=bills["y"] / lengths).iloc[np.repeat(np.arange(len(bills)), lengths)]
    since = np.arange(len(rows)) - np.repeat(lengths.cumsum() - lengths, lengths)
    rows = rows.assign(ds=rows["start"] + since * _DAY)
    return rows.drop(columns="stop").rename(columns={"start": BILL}).reset_index(drop=True)
