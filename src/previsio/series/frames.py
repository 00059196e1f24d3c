"""Panels from long tables of `unique_id, ds, y` and covariates, and the checks on those tables.

The checks refuse repeated rows, times off the grid, tables too large to hold and mistyped dates.
Past forecasts of a covariate are read from columns such as `temperature@2`.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series import keys
from previsio.series.frequency import Frequency, convert_to_zone, find_frequency, has_no_usual_step
from previsio.series.panel import Future, Panel

KEYS = ["unique_id", "ds"]
#: The most times x series of a panel: 800 MB an array.
MAX_CELLS = 100_000_000
#: The most times of one series, which cannot be split into blocks.
MAX_TIMES = 50_000_000
#: If a smaller share of the rows is off the grid, they are slips and not another layout.
_SLIP_SHARE = 0.02
#: With a larger share of exact repeats, all of one value, the rows are events such as sales.
_EVENT_REPEAT_SHARE = 0.05
#: If a smaller share of the rows repeat a series and time, they may be corrections.
_CORRECTION_SHARE = 0.2
_AGGREGATE_ADVICE = (
    "Say which step you want, and how to get there: --aggregate sum --freq D adds up each day, "
    "and --aggregate mean --freq h averages each hour."
)


def to_panel(
    table: pd.DataFrame,
    freq: str | None = None,
    known: Sequence[str] = (),
    past: Sequence[str] = (),
    static: Sequence[str] = (),
) -> Panel:
    """Put the series of a long table on one full time grid. A time that a series lacks is NaN.

    Parameters
    ----------
    table
        The columns `unique_id`, `ds` (times) and `y`, and the covariates named below.
    freq
        A pandas frequency such as "h", which must agree with the data. None infers it.
    known, past, static
        The covariates that are known ahead, known only up to the origin, and constant in a series.
    """
    table = validate_long_table(table, ["y", *known, *past, *static])
    frequency = find_frequency(table["unique_id"], table["ds"], freq)
    ids = sorted(table["unique_id"].unique())
    distinct_times = pd.DatetimeIndex(table["ds"].unique())
    _refuse_events(table, frequency)
    require_room(distinct_times, frequency, len(ids))
    times = frequency.build_covering_grid(distinct_times)
    rows = keys.locate_in_index(times, table["ds"])
    is_off_grid = rows < 0
    if is_off_grid.any():
        raise PrevisioError(
            f"{is_off_grid.sum():,} times are off the '{frequency.offset.freqstr}' grid that "
            f"starts at {times[0]}: {_describe_first_rows(table[is_off_grid])}. "
            + _suggest_off_grid_fix(distinct_times, frequency, float(np.mean(is_off_grid)))
        )
    cells = (rows, keys.locate_in_index(pd.Index(ids), table["unique_id"]))
    shape = (len(times), len(ids))
    return Panel(
        ids,
        times,
        frequency,
        _pivot_values(table["y"], cells, shape),
        known={name: _collapse_shared(_pivot_values(table[name], cells, shape)) for name in known},
        past={name: _collapse_shared(_pivot_values(table[name], cells, shape)) for name in past},
        static={name: _extract_static(table, name) for name in static},
    )


def to_future(panel: Panel, steps: int, table: pd.DataFrame | None = None) -> Future:
    """Return the `steps` times after `panel`, with its known-ahead covariates from `table`.

    Without a `unique_id` column, the table's values hold for every series. A missing value raises
    a PrevisioError.
    """
    times = panel.next_times(steps)
    names = list(panel.known)
    if not names:
        return Future(times)
    if table is None or table.empty:
        raise PrevisioError(f"Give the future values of {', '.join(names)}, from {times[0]} on.")
    if "unique_id" not in table:
        table = table.merge(pd.DataFrame({"unique_id": panel.ids}), how="cross")
    table = validate_long_table(table, names)
    if (table["ds"].dt.tz is None) != (times.tz is None):
        raise PrevisioError("Give the history and the future a time zone, or give neither one.")
    wanted = pd.MultiIndex.from_product([times, panel.ids], names=["ds", "unique_id"])
    covariates = table.set_index(["ds", "unique_id"])[names]
    # A table with 24 rows a day has the repeated hour once, and that serves for both.
    first_pass_times = convert_to_zone(times.tz_localize(None), times.tz)
    first_pass = pd.MultiIndex.from_product([first_pass_times, panel.ids])
    values = covariates.reindex(wanted).fillna(covariates.reindex(first_pass).set_axis(wanted))
    incomplete = values[values.isna().any(axis="columns")]
    if len(incomplete):
        columns = ", ".join(incomplete.columns[incomplete.isna().any()])
        raise PrevisioError(
            f"The future values of {columns} are missing in {len(incomplete):,} of {len(wanted):,} "
            f"rows: {_describe_first_rows(incomplete.reset_index())}. Give them from {times[0]} "
            f"to {times[-1]}."
        )
    wide = {name: values[name].to_numpy(float).reshape(steps, -1) for name in names}
    return Future(times, {name: _collapse_shared(columns) for name, columns in wide.items()})


def validate_long_table(table: pd.DataFrame, numbers: list[str]) -> pd.DataFrame:
    """Return `unique_id` as text, `ds`, and the columns `numbers` as floats, without exact repeats.

    Raise a PrevisioError for a missing column or key, a value that is no finite number, or two rows
    of one series and time that differ.
    """
    if absent := [name for name in [*KEYS, *numbers] if name not in table]:
        raise PrevisioError(
            f"The table lacks {', '.join(absent)}. It has: {', '.join(map(str, table.columns))}."
        )
    if table.empty:
        raise PrevisioError("The table has no rows.")
    if not pd.api.types.is_datetime64_any_dtype(table["ds"]):
        raise PrevisioError("The column ds does not hold times. Convert it with pd.to_datetime.")
    lacks_key = table[KEYS].isna().any(axis="columns")
    if lacks_key.any():
        raise PrevisioError(f"Row {lacks_key.idxmax()} has no unique_id or ds. Fill or remove it.")
    table = convert_ids_to_text(table[[*KEYS, *numbers]])
    for name in numbers:
        values = pd.to_numeric(table[name], errors="coerce").astype(float)
        is_invalid = table[name].notna() & ~np.isfinite(values)
        if is_invalid.any():
            raise PrevisioError(
                f"{name} is not a finite number in {_describe_first_rows(table[is_invalid])}. "
                "Correct those values, or leave them empty."
            )
        table[name] = values
    return _drop_exact_repeats(table) if keys.flag_repeated_rows(table[KEYS]).any() else table


def convert_ids_to_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with `unique_id` as text. In a very long one, categories of text stay."""
    dtype = table["unique_id"].dtype
    has_text_categories = isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype == "str"
    if has_text_categories and len(table) > keys.MANY_ROWS:
        return table
    return table.astype({"unique_id": str})


def _drop_exact_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """Return a long table without the rows that repeat another exactly.

    Raise a PrevisioError if two rows of one series and time differ, or if the repeats look like
    separate events: there are many, and every `y` is the same.
    """
    # Equal sales would pass for repeated rows, and be counted once.
    has_many_repeats = "y" in table and table.duplicated().mean() > _EVENT_REPEAT_SHARE
    if has_many_repeats and table["y"].nunique() == 1:
        raise PrevisioError(f"Its rows look like events, many at one time. {_AGGREGATE_ADVICE}")
    table = table.drop_duplicates()
    is_clash = table.duplicated(KEYS)
    if is_clash.any():
        raise PrevisioError(
            f"Some rows repeat a series and time with other values ({is_clash.sum():,} in all): "
            f"{_describe_first_rows(table[is_clash].drop_duplicates(KEYS))}. Name the column that "
            f"tells their series apart with --id, {_suggest_repeat_fix(table, is_clash)}, or keep "
            "one row for each."
        )
    return table


def _suggest_repeat_fix(table: pd.DataFrame, is_clash: pd.Series) -> str:
    """Advise how to aggregate rows that repeat a series and time.

    `is_clash` flags the rows of `table` that repeat an earlier one's series and time. A few among
    regular times are corrections, whose sum would count twice, so the advice is to keep the last.
    Otherwise it is to add them up.
    """
    are_few = is_clash.mean() < _CORRECTION_SHARE
    if are_few and table["ds"].nunique() > 20 and not has_no_usual_step(table["ds"], 0.7):
        offset = find_frequency(table["unique_id"], table["ds"]).offset
        return f"take the later row of each with --aggregate last --freq {offset.freqstr}"
    return "add them up with --aggregate sum and a --freq such as D"


def _describe_first_rows(rows: pd.DataFrame) -> str:
    """Name the series and time of the first three rows, for a message."""
    examples = [f"{series} at {time}" for series, time in rows[KEYS].head(3).to_numpy()]
    return "; ".join(examples) + ("; ..." if len(rows) > len(examples) else "")


def _refuse_events(table: pd.DataFrame, frequency: Frequency) -> None:
    """Raise a PrevisioError if the step is under an hour and the times are irregular.

    Such rows are single events, which would leave a regular grid nearly empty.
    """
    if frequency.step < pd.Timedelta(hours=1) and has_no_usual_step(table["ds"]):
        raise PrevisioError(f"Its times come at no regular step. {_AGGREGATE_ADVICE}")


def require_room(times: pd.DatetimeIndex, frequency: Frequency, series: int) -> None:
    """Raise a PrevisioError if so many `series`, on a grid that covers `times`, are too large."""
    steps = (times.max() - times.min()) / frequency.step
    if steps * series > MAX_CELLS or steps > MAX_TIMES:
        raise PrevisioError(
            f"{series:,} series from {times.min()} to {times.max()} make more than "
            f"{MAX_CELLS:,} values, or {MAX_TIMES:,} in a series. Check those two times for a "
            "typing slip, use less data, or take longer steps with --aggregate and --freq."
        )


def _suggest_off_grid_fix(
    times: pd.DatetimeIndex, frequency: Frequency, off_grid_share: float
) -> str:
    """Advise on times off the grid, by their likely cause: a time zone, bills, typos or events.

    `times` are all the table's distinct times, and `off_grid_share` is the fraction of its rows
    that miss the grid of `frequency`.
    """
    times_of_day = (times - times.normalize()).unique()
    is_in_utc = times.tz is not None and times[0].utcoffset() == pd.Timedelta(0)
    if frequency.step > pd.Timedelta(hours=1) and (is_in_utc or times.tz is None):
        phases = set(times_of_day % frequency.step) if frequency.cycle > 1 else set(times_of_day)
        if len(phases) == 2 and (max(phases) - min(phases)).seconds in (3600, 23 * 3600):
            column_advice = "" if is_in_utc else ", and UTC in the name of the time column"
            return (
                "They move by an hour, as local times do when written in UTC. Name the local zone "
                f"with --tz, such as --tz Europe/Madrid{column_advice}."
            )
    if off_grid_share < _SLIP_SHARE:
        return "Correct or remove those rows, or give --aggregate and --freq."
    if frequency.step >= pd.Timedelta(days=20):
        return (
            "If they are bills, --aggregate sum --freq D shares each over its own days, and "
            "--freq MS then adds those up by month."
        )
    return f"{_AGGREGATE_ADVICE} If rows of zero are left out, give --absent zero."


def _pivot_values(
    values: pd.Series, cells: tuple[Integers, Integers], shape: tuple[int, int]
) -> Floats:
    """Return times x series, with each value at its (row, column) of `cells`, and NaN elsewhere."""
    wide = np.full(shape, np.nan)
    wide[cells] = values.to_numpy()
    return wide


def _collapse_shared(wide: Floats) -> Floats:
    """Reduce times x series to one column, if the series agree wherever they have a value."""
    highest = np.fmax.reduce(wide, axis=1, keepdims=True)
    lowest = np.fmin.reduce(wide, axis=1, keepdims=True)
    return highest if np.array_equal(highest, lowest, equal_nan=True) else wide


def _extract_static(table: pd.DataFrame, name: str) -> Floats:
    """Return each series' one value of the column `name`. Raise if it varies within a series."""
    values = table.groupby("unique_id")[name]
    varies = values.nunique() > 1
    if varies.any():
        raise PrevisioError(
            f"{name} is declared static, but it varies in the series {varies.idxmax()}. "
            "Declare it known-ahead or past-only."
        )
    return values.first().to_numpy(float)


def name_lead_column(name: str, days: int) -> str:
    """Return the column of what was forecast for the covariate `name` so many `days` before."""
    return f"{name}@{days}"


def stack_issued_forecasts(
    tables: Sequence[pd.DataFrame], names: Iterable[str]
) -> dict[str, Floats]:
    """Return `Panel.issued`: each named covariate's past forecasts, as times x series x lead days.

    `tables` has one table for each series, or one for all, with a row for each time and columns
    such as `temperature@2`. The result is empty if there are no such columns.
    """
    leads = [int(column.partition("@")[2]) for column in tables[0].columns if "@" in column]
    longest_lead = max(leads, default=0)
    if longest_lead < 1:
        return {}
    issued = {}
    for name in names:
        columns = [name_lead_column(name, days) for days in range(1, longest_lead + 1)]
        by_series = [table.reindex(columns=columns).to_numpy(float) for table in tables]
        issued[name] = np.stack(by_series, axis=1)
    return issued
