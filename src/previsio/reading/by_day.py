"""A table of any step as its use on each day. A bill is shared evenly over its own days."""

from dataclasses import replace

import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.options import Options
from previsio.reading.steps.bills import SHORTEST_BILL, shared_out, tidy_with_bill_ends
from previsio.reading.steps.regular import regular_history
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS, checked
from previsio.series.frequency import find_frequency

#: The share of its usual readings with which a day counts. The others are taken to be like them.
_ENOUGH = 0.9


def by_day(sheet: Sheet, options: Options) -> Tidy:
    """Its times have no zone, and its covariates are numbers. Only bills have the column `BILL`."""
    history = tidy_with_bill_ends(sheet, options)
    rows = _on_the_clock(history.rows)
    gaps = rows.sort_values("ds").groupby("unique_id", observed=True)["ds"].diff()
    with history.naming_errors():
        if gaps[gaps > pd.Timedelta(0)].median() >= SHORTEST_BILL:
            return replace(history, rows=shared_out(rows, history.notes, options.cumulative))
        history = regular_history(history, options)
        return replace(history, rows=_days(history, options))


def _on_the_clock(rows: pd.DataFrame) -> pd.DataFrame:
    kept = rows.drop(columns=KEYS).select_dtypes(["number", "datetime", "datetimetz"])
    return kept.assign(unique_id=rows["unique_id"].astype(str), ds=rows["ds"].dt.tz_localize(None))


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
