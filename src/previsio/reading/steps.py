"""Step 8: make one value for each series and regular step.

Nearly regular times are put on their grid. Then `--cumulative`, `--aggregate` and `--absent` apply,
in that order.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from previsio.reading.aggregation import Method, Periods, aggregate_covariates, aggregate_rows
from previsio.reading.bills import BILL, END, are_bills_across_periods, share_bills_over_days
from previsio.reading.options import Options
from previsio.reading.repeats import (
    are_sales,
    find_repeated_readings,
    note_repeats,
    refuse_revised_readings,
)
from previsio.reading.running_totals import difference_totals, remove_resets
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS, require_room
from previsio.series.frequency import find_finest_frequency, find_semi_month_offset
from previsio.series.keys import flag_repeated_rows
from previsio.series.strays import refuse_stray_times

_PERIOD_DAYS = {"M": (27, 34), "Q": (86, 95), "Y": (360, 371)}
_ROUND_STEPS = [pd.Timedelta(minutes=minutes) for minutes in (1, 5, 10, 15, 30, 60)]
_DAY = pd.Timedelta(days=1)
#: How newer rows meet the known ones. They `correct` those of the same series and time. They only
#: `fill` what is not known yet. Or they `replace` all from their first time on, and the series that
#: they lack are left out.
Merge = Literal["correct", "fill", "replace"]


def regularize_newer(newer: Tidy, earlier: Tidy, options: Options, merge: Merge) -> Tidy:
    """Return the `newer` table with one row for each series and step, as `options` ask.

    If the steps of `earlier`, a table of the same data, were aggregated from raw readings, those
    are joined to the new rows first, and the result covers both. A step that spans the two thus
    gets all its readings. `merge` says which count where both have a time: "correct" for the newer
    ones, "fill" for the earlier ones, or "replace" to drop the earlier ones from the first new time
    on, and all those of series that `newer` lacks.
    """
    if earlier.readings.empty:
        return regularize_history(newer, options)
    new, old = (table.astype({"unique_id": str}) for table in (newer.rows, earlier.readings))
    old = old.dropna(subset="y")
    if merge == "replace":
        old = old[(old["ds"] < new["ds"].min()) & old["unique_id"].isin(new["unique_id"])]
    elif merge == "fill":
        new = new[~new.set_index(KEYS).index.isin(old.set_index(KEYS).index)]
    else:
        new = _drop_partial_first_and_last_times(new, old)
    is_revised = old.set_index(KEYS).index.isin(new.dropna(subset="y").set_index(KEYS).index)
    is_blank = new["y"].isna() & new.set_index(KEYS).index.isin(old.set_index(KEYS).index)
    rows = pd.concat([old[~is_revised], new[~is_blank]], ignore_index=True)
    return regularize_history(replace(newer, rows=rows), options)


def regularize_future(future: Tidy, options: Options) -> Tidy:
    """Return the table of future covariates with nearly regular times put on their grid.

    If `options` aggregate the history to a step `freq`, this gets one row for each step too, or for
    each series and step: the mean of a numeric column, and the last value of any other.
    """
    rows = snap_to_grid(future.rows, notes=[])
    if options.aggregate and options.freq:
        periods = Periods.covering(rows.assign(unique_id=""), options.freq)
        rows = aggregate_covariates(rows, periods).reset_index()
    return replace(future, rows=rows)


def regularize_history(history: Tidy, options: Options) -> Tidy:
    """Return `history` with one row of `unique_id, ds, y` for each series and regular step.

    Nearly regular times are put on their grid, and copied readings are dropped. Then, as `options`
    ask, a running total is differenced, rows are aggregated to the step `freq`, and absent rows
    become 0. If any of these three is done, the original rows are kept in the result's `readings`.
    """
    if history.rows["y"].isna().all():
        return history
    notes = history.notes
    clock = history.clock
    align_times = round_times if options.aggregate else snap_to_grid
    rows = align_times(history.rows, notes)
    rows = _count_readings_once(rows, history, options)
    absent_is_zero = options.absent == "zero"
    method: Method | None = options.aggregate
    if history.holds_states and method in (None, "mean"):
        # The mean of a sensor's states, each weighted by how long it held.
        method = "held"
    if method or absent_is_zero:
        _refuse_strays(rows)
    if (
        method == "sum"
        and not options.cumulative
        and are_bills_across_periods(rows, options.freq or "D")
    ):
        rows = share_bills_over_days(rows, notes).drop(columns=BILL)
        notes.append(
            "WARNING: each bill is shared evenly over its days. That is smoother than real use, "
            "so the backtest's error and the intervals are too small."
        )
    rows = rows.drop(columns=END, errors="ignore")
    if options.cumulative:
        rows = remove_resets(rows, notes)
        if method:
            rows = rows.drop(columns="is_unknown")
            # A step's use is how far the running total rose in it.
            method = "rise"
        else:
            rows = difference_totals(rows, absent_is_zero, notes)
    if method:
        if clock.marks_ends and not options.cumulative:
            rows = _shift_to_period_starts(rows)
            notes.append("The reading at midnight ends a period, so it counts for the day before.")
        is_metered = method == "sum" and not are_sales(history.roles)
        rows = aggregate_rows(
            rows,
            freq=options.freq or "h",
            method=method,
            absent_is_zero=absent_is_zero,
            notes=notes,
            is_metered=is_metered,
        )
        clock = replace(clock, marks_ends=False)
    if absent_is_zero and rows["y"].notna().any():
        rows = _add_absent_zeros(rows, options.freq, notes)
    steps = replace(history, rows=rows, clock=clock)
    if not (method or options.cumulative or absent_is_zero):
        return steps
    return replace(steps, readings=history.rows, readings_clock=history.clock)


def round_times(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Round `ds` to 1, 5, 10, 15, 30 or 60 minutes, as for a logger that is some seconds late.

    It is done only if the median step is that long and every time is on its grid, both to within 5%
    of the step.
    """
    times = pd.DatetimeIndex(rows["ds"].unique()).sort_values()
    local = times.tz_localize(None)
    usual_step = pd.Series(local).diff().median()
    for step in _ROUND_STEPS if len(times) >= 4 else ():
        errors = local - local.round(step)
        largest_error = max(errors.max(), -errors.min())
        if abs(usual_step - step) < 0.05 * step and pd.Timedelta(0) < largest_error < 0.05 * step:
            notes.append(f"Times were rounded, by up to {largest_error.total_seconds():g} s.")
            return rows.assign(ds=rows["ds"].map(pd.Series(times - errors, times)))
    return rows


def snap_to_grid(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return `rows` with nearly regular times in `ds` put on their grid, and say so in `notes`.

    Times that come once a month, quarter, year or half-month, but on varying days, move to its
    start. Times that are slightly off a grid of 1 to 60 minutes are rounded. Any others stay.
    """
    times = pd.DatetimeIndex(rows["ds"].unique()).sort_values()
    if len(times) < 4:
        return rows
    local = times.tz_localize(None)
    usual_step = pd.Series(local).diff().median()
    for period, (fewest, most) in _PERIOD_DAYS.items():
        has_fixed_day = local.day.nunique() == 1 or local.is_month_end.all()
        if (
            fewest <= usual_step / _DAY <= most
            and not has_fixed_day
            and local.to_period(period).is_unique
        ):
            notes.append("The days vary, so each time stands for its whole month, quarter or year.")
            return rows.assign(
                ds=rows["ds"].dt.tz_localize(None).dt.to_period(period).dt.start_time
            )
    if 12 <= usual_step / _DAY <= 19 and _needs_half_months(local):
        notes.append("The days vary, so each time stands for its half of the month.")
        return rows.assign(ds=rows["ds"].map(pd.Series(_floor_to_half_month(local), times)))
    return round_times(rows, notes)


def _needs_half_months(local: pd.DatetimeIndex) -> bool:
    """Tell whether times come twice a month, but on days that no pandas frequency has.

    The 5th and the 20th are an example. `local` has the distinct times, with no zone.
    """
    is_fortnightly = local.day_of_week.nunique() == 1
    return (
        not is_fortnightly
        and find_semi_month_offset(local) is None
        and _floor_to_half_month(local).is_unique
    )


def _floor_to_half_month(local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the 1st or the 16th of each time's month."""
    return local.to_period("M").start_time + pd.to_timedelta(15 * (local.day > 15), unit="D")


def _count_readings_once(rows: pd.DataFrame, history: Tidy, options: Options) -> pd.DataFrame:
    """Drop a meter's copied readings, and refuse repeated rows whose meaning is unclear.

    `rows` has `unique_id, ds, y`, and is returned without the exact copies. `history` supplies the
    columns' roles, and gets a note. If `options` sum the rows, a second, different reading of one
    time is refused, as it may be a correction. If they read absent rows as 0 and aggregate nothing,
    a row that still comes twice is refused, as it may be a copy or a second sale.
    """
    if (is_copy := find_repeated_readings(rows, history.roles)).any():
        note_repeats(int(is_copy.sum()), history.notes)
        rows = rows[~is_copy]
    is_sold = are_sales(history.roles)
    if options.aggregate == "sum" and not (is_sold or options.cumulative or options.id == "none"):
        refuse_revised_readings(rows, history.roles)
    if options.absent == "zero" and not (options.aggregate or options.cumulative):
        is_repeat = flag_repeated_rows(rows[[*KEYS, "y"]]) & rows["y"].notna()
        if is_repeat.any():
            name, time = rows.loc[is_repeat, KEYS].iloc[0]
            raise PrevisioError(
                f"It has the same row twice for {name} at {time}. If those are two sales, give "
                "--aggregate sum and a --freq such as D. If not, keep one of them."
            )
    return rows


def _refuse_strays(rows: pd.DataFrame) -> None:
    """Refuse a time far from all others, before filling the steps up to it hides the slip."""
    times = pd.DatetimeIndex(rows["ds"][rows["y"].notna()].unique()).sort_values()
    refuse_stray_times(times)


def _shift_to_period_starts(rows: pd.DataFrame) -> pd.DataFrame:
    """Move times that mark the ends of their periods back by the median step."""
    return rows.assign(ds=rows["ds"] - rows["ds"].drop_duplicates().sort_values().diff().median())


def _add_absent_zeros(rows: pd.DataFrame, freq: str | None, notes: list[str]) -> pd.DataFrame:
    """Add a row of 0 for each series and step that has no row. An empty cell stays a gap.

    `rows` has `unique_id, ds, y`. The step is `freq`, or is found from the times. Refuse times that
    are not on a regular grid.
    """
    times = pd.DatetimeIndex(rows["ds"][rows["y"].notna()].unique())
    frequency = find_finest_frequency(times, freq)
    ids = rows["unique_id"].unique()
    require_room(times, frequency, len(ids))
    grid = frequency.build_covering_grid(times)
    if len(times) < 0.01 * len(grid) or np.mean(times.isin(grid)) < 1:
        raise PrevisioError(
            "Its times are not at a regular step, so no row can be called absent. Give the step "
            "with --freq, and --aggregate sum."
        )
    all_keys = pd.MultiIndex.from_product([ids, grid], names=KEYS)
    absent = all_keys[~all_keys.isin(pd.MultiIndex.from_frame(rows[KEYS]))].to_frame(index=False)
    notes.append(f"{len(absent):,} absent rows are read as 0.")
    return pd.concat([rows, absent.assign(y=0.0)], ignore_index=True)


def _drop_partial_first_and_last_times(new: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """Drop the `new` rows at their first or last time, if they are only a part of the `old` ones.

    Both have `unique_id, ds, y`. It is decided for each series. An export that was cut in the
    middle of a day has a part of that day's receipts, which must not replace the whole.
    """
    first_and_last = [new["ds"].min(), new["ds"].max()]
    compared = [*KEYS, "y"]
    new_counts, old_counts = (
        rows[rows["ds"].isin(first_and_last)].value_counts(compared) for rows in (new, old)
    )
    surplus = new_counts.sub(old_counts, fill_value=0).groupby(KEYS).agg(["min", "max"])
    partial_keys = surplus.index[(surplus["min"] < 0) & (surplus["max"] <= 0)]
    return new[~new.set_index(KEYS).index.isin(partial_keys)]
