"""The one way in: a user's file or frame, as `unique_id, ds, y` and covariates.

A table of any step as its use on each day. A bill is shared evenly over its own days.
"""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.reading.bills import SHORTEST_BILL, shared_out, tidy_with_bill_ends
from previsio.reading.frames import ArrowStream, arrow_table
from previsio.reading.later_tables import on_one_clock, with_earlier_names, zone_for_reading
from previsio.reading.options import Options, Spelling
from previsio.reading.roles import COUNT, Roles
from previsio.reading.sheet import MELTED, Sheet, read_sheet, sheet_of
from previsio.reading.steps import Merge, regular_future, regular_history, regular_sequel
from previsio.reading.tidy import Tidy, tidy_future, tidy_history
from previsio.reading.time_columns import time_candidates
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


Table = pd.DataFrame | pd.Series | ArrowStream | str | PathLike[str]
_JUDGED_VALUES = 10_000


def read_history(table: Table, options: Options, settled: dict[str, str] | None = None) -> Tidy:
    """Read a whole table. `settled` is an earlier export's spelling, for what this leaves open."""
    sheet = _open_data(table, options)
    sheet = replace(sheet, spelling=replace(sheet.spelling, earlier=settled or {}))
    history = _tidied(sheet, options)
    with history.naming_errors():
        return regular_history(history, options)


def read_by_day(table: Table, options: Options) -> Tidy:
    """Each day's use, from hours, days or bills."""
    return by_day(_open_data(table, options), options)


def read_newer(table: Table, earlier: Tidy, options: Options, merge: Merge) -> tuple[Tidy, Tidy]:
    """Read more rows of the table `earlier` as that was read, however few they are.

    Return both tables, as the newer rows may show the zone of the earlier ones.
    """
    zone = options.tz or zone_for_reading(earlier)
    newer = _tidied_like(earlier, table, options.model_copy(update={"tz": zone}))
    if newer.clock.zone_from == "offsets" and not earlier.clock.offsets_are_known:
        newer = _tidied_like(earlier, table, options)  # That zone only stands in for the true one.
    with newer.naming_errors():
        newer = with_earlier_names(newer, earlier)
        earlier, newer = on_one_clock(earlier, newer, zone_is_named=bool(options.tz))
        return earlier, regular_sequel(newer, earlier, options, merge)


def _tidied_like(earlier: Tidy, table: Table, options: Options) -> Tidy:
    sheet = _open_data(table, options)
    roles = earlier.roles
    if (
        roles
        and options.target
        and sheet.find(options.target) not in map(sheet.find, roles.targets)
    ):
        roles = None
    if sheet.find("ds") and sheet.find("y") and not (roles and sheet.find(*roles.targets)):
        roles, options = _standard_roles(earlier, sheet), options.model_copy(update={"time": "ds"})
    if roles and not sheet.find(*roles.targets):
        _refuse_covariates_alone(sheet, roles)
    return _tidied(_spelt_like(earlier, sheet), options, roles)


def _spelt_like(earlier: Tidy, sheet: Sheet) -> Sheet:
    """Let an `earlier` table settle the numbers and dates that are ambiguous in `sheet`."""
    sizes = {name: _whole_size(earlier.rows[name]) for name in earlier.covariates}
    values = (earlier.rows if earlier.readings.empty else earlier.readings)["y"]
    targets = [MELTED, *(earlier.roles.targets if earlier.roles else [])]
    sizes |= dict.fromkeys(targets, _whole_size(values))
    in_sheet = {sheet.find(name) or name: size for name, size in sizes.items() if size}
    spelling = replace(sheet.spelling, earlier=earlier.settled, earlier_sizes=in_sheet)
    return replace(sheet, spelling=spelling)


def _whole_size(values: pd.Series) -> float:
    """Return the median size of the latest values, or 0 unless they are whole numbers."""
    if not is_numeric_dtype(values):
        return 0
    sizes = values.tail(_JUDGED_VALUES).abs()
    sizes = sizes[sizes > 0]
    return float(sizes.median()) if len(sizes) and (sizes % 1 == 0).all() else 0


def _refuse_covariates_alone(sheet: Sheet, roles: Roles) -> None:
    known = {*map(sheet.find, [*roles.ids, *roles.covariates]), *time_candidates(sheet)}
    if all(column in known or not sheet.is_numeric(column) for column in sheet.rows.columns):
        raise PrevisioError(
            f"{sheet.name} has no column '{roles.targets[0]}'. Add it, or if these rows hold only "
            "the future's covariates, give them as --future, or future=."
        )


def _standard_roles(earlier: Tidy, sheet: Sheet) -> Roles:
    """Of a table in previsio's own shape: `unique_id, ds, y`, then the covariates."""
    words = [name for name in earlier.covariates if not is_numeric_dtype(earlier.rows[name])]
    numbers = [name for name in earlier.covariates if name not in words]
    return Roles(["unique_id"] * bool(sheet.find("unique_id")), ["y"], numbers, words, [], [])


def read_future(table: Table, history: Tidy, options: Options) -> tuple[Tidy, Tidy]:
    """Read the future values of the covariates of `history`. Return both, as `read_newer` does."""
    sheet = _open(table, "the future", replace(options.spelling, sheet=None))
    future = tidy_future(_spelt_like(history, sheet), history, options)
    history, future = on_one_clock(history, future, zone_is_named=bool(options.tz))
    with future.naming_errors():
        return history, regular_future(future, options)


def _tidied(sheet: Sheet, options: Options, earlier: Roles | None = None) -> Tidy:
    tidied = tidy_with_bill_ends if options.aggregate == "sum" else tidy_history
    return tidied(sheet, options, earlier)


def _open_data(table: Table, options: Options) -> Sheet:
    sheet = _open(table, "the data", options.spelling)
    if options.aggregate == "count":
        return replace(sheet, rows=sheet.rows.assign(**{COUNT: 1.0}))
    return sheet


def _open(table: Table, name: str, spelling: Spelling) -> Sheet:
    if isinstance(table, str | PathLike):
        return read_sheet(Path(table), spelling)
    if isinstance(table, pd.Series):
        return sheet_of(table.to_frame(table.name or "y"), name, spelling)
    if isinstance(table, pd.DataFrame):
        return sheet_of(table, name, spelling)
    if isinstance(table, ArrowStream):
        return sheet_of(arrow_table(table, name), name, spelling)
    lazy = " Call its collect() first." * hasattr(table, "collect")
    raise PrevisioError(
        f"Give {name} as a path, a pandas or polars DataFrame or an Arrow table, not as a "
        f"{type(table).__name__}.{lazy}"
    )
