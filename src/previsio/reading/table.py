"""The reader's entry points: a user's file or frame, as `unique_id, ds, y` and covariates.

Each opens the table as a `Sheet` (steps 1 to 3 of the package's list), tidies it (steps 4 to 7),
and makes its steps regular (step 8).
"""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.reading.bills import SHORTEST_BILL, share_bills_over_days, tidy_with_bill_ends
from previsio.reading.frames import ArrowStream, arrow_to_pandas
from previsio.reading.later_tables import (
    match_series_names,
    name_zone_for_later_table,
    put_on_one_clock,
)
from previsio.reading.options import Options, Spelling
from previsio.reading.roles import COUNT, Roles
from previsio.reading.sheet import MELTED, Sheet, frame_to_sheet, read_sheet
from previsio.reading.steps import Merge, regularize_future, regularize_history, regularize_newer
from previsio.reading.tidy import Tidy, tidy_future, tidy_history
from previsio.reading.time_columns import find_time_columns
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS, validate_long_table
from previsio.series.frequency import find_frequency

#: The share of its usual readings with which a day counts. The others are taken to be like them.
_MIN_COVERAGE = 0.9
Table = pd.DataFrame | pd.Series | ArrowStream | Sheet | str | PathLike[str]
#: So many of the latest values show a column's usual size.
_EXAMINED_VALUES = 10_000


def read_history(table: Table, options: Options, settled: dict[str, str] | None = None) -> Tidy:
    """Read a file or frame into `unique_id, ds, y` and covariates, a row for each series and step.

    `options` are the user's, on how to read it. `settled` has what an earlier export of the same
    data showed, such as its decimal mark, and decides where this one is ambiguous.
    """
    sheet = _open_data(table, options)
    sheet = replace(sheet, spelling=replace(sheet.spelling, earlier=settled or {}))
    history = _tidy_sheet(sheet, options)
    with history.prefix_errors():
        return regularize_history(history, options)


def read_by_day(table: Table, options: Options) -> Tidy:
    """Read a table of hours, days or bills as each day's use.

    The result's times have no zone, and its covariates are numbers. A bill is shared evenly over
    its days, which get the column `BILL`. Otherwise `readings` has the steps that the days were
    summed from, each at the local time of its start.
    """
    history = tidy_with_bill_ends(_open_data(table, options), options)
    rows = _to_local_numeric_rows(history.rows)
    gaps = rows.sort_values("ds").groupby("unique_id", observed=True)["ds"].diff()
    are_bills = gaps[gaps > pd.Timedelta(0)].median() >= SHORTEST_BILL
    with history.prefix_errors():
        if are_bills:
            return replace(
                history, rows=share_bills_over_days(rows, history.notes, options.cumulative)
            )
        history = regularize_history(history, options)
        steps = _stamp_steps_by_local_start(history, options)
        return replace(history, rows=_sum_by_day(steps, history), readings=steps)


def read_one_column(
    sheet: Sheet, column: str, options: Options, settled: Mapping[str, str]
) -> Tidy:
    """Read a `column` of numbers, such as a price, as `unique_id, ds, y` at the file's times.

    `options` are those with which the table's values are read. `settled` has an earlier export's
    decimal mark and order of day and month. `sheet` itself gets no notes from this.
    """

    def keep_if_present(names: str | None) -> str | None:
        return names if names and sheet.find(names, *names.split(",")) else None

    changes = {"target": column, "wide": False, "totals": False, "weather": None}
    changes |= {"aggregate": options.aggregate and "mean", "time": keep_if_present(options.time)}
    changes["id"] = "none" if options.id == "none" else keep_if_present(options.id)
    spelling = replace(sheet.spelling, earlier=dict(settled))
    copy = replace(sheet, spelling=spelling, notes=[], settled=dict(sheet.settled))
    return tidy_history(copy, options.model_copy(update=changes))


def read_newer(table: Table, earlier: Tidy, options: Options, merge: Merge) -> tuple[Tidy, Tidy]:
    """Read a `table` of newer rows in the way that `earlier`, a table of the same data, was read.

    Return `earlier`, whose time zone the newer rows may have shown, and then the newer table at
    regular steps. `merge` says which raw readings count where both have a time: the newer
    ("correct"), the earlier ("fill"), or only the newer from their first time on ("replace").
    """
    zone = options.tz or name_zone_for_later_table(earlier)
    newer = _tidy_newer(earlier, table, options.model_copy(update={"tz": zone}))
    if newer.clock.zone_from == "offsets" and not earlier.clock.offsets_are_known:
        newer = _tidy_newer(earlier, table, options)  # That zone only stands in for the true one.
    with newer.prefix_errors():
        newer = match_series_names(newer, earlier)
        earlier, newer = put_on_one_clock(earlier, newer, zone_is_named=bool(options.tz))
        return earlier, regularize_newer(newer, earlier, options, merge)


def read_future(table: Table, history: Tidy, options: Options) -> tuple[Tidy, Tidy]:
    """Read a `table` of the future values of the covariates of `history`.

    Return `history` and then the future's table, with their times in one zone or both in none.
    """
    sheet = open_sheet(table, "the future", replace(options.spelling, sheet=None))
    future = tidy_future(_inherit_spelling(history, sheet), history, options)
    history, future = put_on_one_clock(history, future, zone_is_named=bool(options.tz))
    with future.prefix_errors():
        return history, regularize_future(future, options)


def _open_data(table: Table, options: Options) -> Sheet:
    """Open the table of values. For `--aggregate count`, add a column of ones to sum."""
    sheet = open_sheet(table, "the data", options.spelling)
    if options.aggregate == "count":
        return replace(sheet, rows=sheet.rows.assign(**{COUNT: 1.0}))
    return sheet


def open_sheet(table: Table, name: str, spelling: Spelling) -> Sheet:
    """Open a path or a frame as a `Sheet`. Errors call a frame by `name`."""
    if isinstance(table, Sheet):
        return table
    if isinstance(table, str | PathLike):
        return read_sheet(Path(table), spelling)
    if isinstance(table, pd.Series):
        return frame_to_sheet(table.to_frame(table.name or "y"), name, spelling)
    if isinstance(table, pd.DataFrame):
        return frame_to_sheet(table, name, spelling)
    if isinstance(table, ArrowStream):
        return frame_to_sheet(arrow_to_pandas(table, name), name, spelling)
    advice = " Call its collect() first." if hasattr(table, "collect") else ""
    raise PrevisioError(
        f"Give {name} as a path, a pandas or polars DataFrame or an Arrow table, not as a "
        f"{type(table).__name__}.{advice}"
    )


def _tidy_sheet(sheet: Sheet, options: Options, earlier: Roles | None = None) -> Tidy:
    """Turn a sheet of any layout into `unique_id, ds, y` and covariates, at the file's own times.

    With `--aggregate sum` the rows may be bills, so they keep their end dates. `earlier` says what
    each column was used for in an earlier table of the same data.
    """
    tidy = tidy_with_bill_ends if options.aggregate == "sum" else tidy_history
    return tidy(sheet, options, earlier)


def _to_local_numeric_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Prepare a long table for summing by local day: `ds` loses its zone, and text covariates go.

    Columns of dates stay, such as the end of each bill.
    """
    covariates = rows.drop(columns=KEYS).select_dtypes(["number", "datetime", "datetimetz"])
    return covariates.assign(
        unique_id=rows["unique_id"].astype(str), ds=rows["ds"].dt.tz_localize(None)
    )


def _stamp_steps_by_local_start(history: Tidy, options: Options) -> pd.DataFrame:
    """Return the rows of `history` that have a value, with `ds` as each step's naive local start.

    The result has `unique_id, ds, y` and the numeric covariates. `options.freq` is the step, if the
    user gave it. Refuse steps of two days or more.
    """
    rows = history.rows.dropna(subset="y")
    rows = validate_long_table(rows, list(rows.drop(columns=KEYS).select_dtypes("number").columns))
    frequency = find_frequency(rows["unique_id"], rows["ds"], options.freq)
    if frequency.step.days > 1:
        raise PrevisioError("Savings need days, finer steps, or bills of a week or more.")
    rows = _to_local_numeric_rows(rows)
    return rows.assign(ds=rows["ds"] - frequency.step * int(history.clock.marks_ends))


def _sum_by_day(steps: pd.DataFrame, history: Tidy) -> pd.DataFrame:
    """Sum the values of `steps` and average its covariates, for each series and local day.

    `steps` and the result have `unique_id, ds, y` and numeric covariates, with no time zone. A day
    that lacks a few readings is scaled up to the series' median number a day, and one with under
    90% of that is NaN. `history`, the table that they came from, only tells whether its times had a
    zone.
    """
    groups = steps.drop(columns=KEYS).groupby([steps["unique_id"], steps["ds"].dt.normalize()])
    table = groups.mean()
    counts = groups["y"].count()
    usual_count = counts.groupby("unique_id").transform("median")
    # A day on which the clocks change is whole with an hour more or less.
    has_zone = history.rows["ds"].dt.tz is not None
    steps_per_hour = usual_count // 24
    is_whole = (counts - usual_count).abs() <= (steps_per_hour if has_zone else 0)
    table["y"] *= counts.where(is_whole, usual_count)
    return table.assign(y=table["y"].where(counts >= _MIN_COVERAGE * usual_count)).reset_index()


def _tidy_newer(earlier: Tidy, table: Table, options: Options) -> Tidy:
    """Read `table` as `unique_id, ds, y` and covariates, in the way that `earlier` was read.

    Columns that both have keep their use, and the earlier decimal mark and order of dates settle
    what is ambiguous. The times are not yet made regular.
    """
    sheet = _open_data(table, options)
    roles = earlier.roles
    earlier_targets = [sheet.find(name) for name in roles.targets] if roles else []
    if options.target and sheet.find(options.target) not in earlier_targets:
        roles = None
    if sheet.find("ds") and sheet.find("y") and not (roles and sheet.find(*roles.targets)):
        roles = _standard_roles(earlier, sheet)
        options = options.model_copy(update={"time": "ds"})
    if roles and not sheet.find(*roles.targets):
        _refuse_covariates_alone(sheet, roles)
    return _tidy_sheet(_inherit_spelling(earlier, sheet), options, roles)


def _standard_roles(earlier: Tidy, sheet: Sheet) -> Roles:
    """Return which columns of `sheet` are which, if it has previsio's own `unique_id, ds, y`.

    Its covariates are those of the `earlier` table, as numbers or as categories like there.
    """
    categories = [name for name in earlier.covariates if not is_numeric_dtype(earlier.rows[name])]
    numbers = [name for name in earlier.covariates if name not in categories]
    ids = ["unique_id"] if sheet.find("unique_id") else []
    return Roles(
        ids, targets=["y"], covariates=numbers, categories=categories, coordinates=[], unused=[]
    )


def _refuse_covariates_alone(sheet: Sheet, roles: Roles) -> None:
    """Refuse a table of newer rows that has only covariates, and nothing to forecast.

    `sheet` lacks the earlier table's column of values, and passes only if it has a new column of
    numbers. `roles` lists the earlier table's columns by their use.
    """
    known = {*map(sheet.find, [*roles.ids, *roles.covariates]), *find_time_columns(sheet)}
    if all(column in known or not sheet.is_numeric(column) for column in sheet.rows.columns):
        raise PrevisioError(
            f"{sheet.name} has no column '{roles.targets[0]}'. Add it, or if these rows hold only "
            "the future's covariates, give them as --future, or future=."
        )


def _inherit_spelling(earlier: Tidy, sheet: Sheet) -> Sheet:
    """Let an `earlier` table settle the numbers and dates that are ambiguous in `sheet`.

    Return `sheet` with that table's decimal mark and order of dates in its `spelling`, and the
    median magnitude of each column of whole numbers, which tells 1.311 from 1311.
    """
    sizes = {name: _median_whole_size(earlier.rows[name]) for name in earlier.covariates}
    values = (earlier.rows if earlier.readings.empty else earlier.readings)["y"]
    targets = [MELTED, *(earlier.roles.targets if earlier.roles else [])]
    sizes |= dict.fromkeys(targets, _median_whole_size(values))
    in_sheet = {sheet.find(name) or name: size for name, size in sizes.items() if size}
    spelling = replace(sheet.spelling, earlier=earlier.settled, earlier_sizes=in_sheet)
    return replace(sheet, spelling=spelling)


def _median_whole_size(values: pd.Series) -> float:
    """Return the median absolute value of the latest non-zero values; 0 unless all are whole.

    It shows whether a cell such as 1.311, in a later table's same column, means 1311.
    """
    if not is_numeric_dtype(values):
        return 0
    sizes = values.tail(_EXAMINED_VALUES).abs()
    sizes = sizes[sizes > 0]
    return float(sizes.median()) if len(sizes) and (sizes % 1 == 0).all() else 0
