"""Panels from long tables: `unique_id, ds, y`, then covariates.

A few rows far from the rest are a mistyped date, and would move the whole forecast.

Past forecasts of covariates, as the columns of a table.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series import keys
from previsio.series.frequency import Frequency, find_frequency, has_no_usual_step, in_zone
from previsio.series.panel import Future, Panel

KEYS = ["unique_id", "ds"]
MAX_CELLS, MAX_TIMES = 100_000_000, 50_000_000
_AGGREGATE = (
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
    """Put the series on one full grid. A time that a series lacks becomes NaN."""
    table = checked(table, ["y", *known, *past, *static])
    frequency = find_frequency(table["unique_id"], table["ds"], freq)
    ids = sorted(table["unique_id"].unique())
    stamps = pd.DatetimeIndex(table["ds"].unique())
    _refuse_events(table, frequency)
    require_room(stamps, frequency, len(ids))
    times = frequency.span(stamps)
    rows = keys.positions(times, table["ds"])
    if (rows < 0).any():
        raise PrevisioError(
            f"{(rows < 0).sum():,} times are off the '{frequency.offset.freqstr}' grid that starts "
            f"at {times[0]}: {_first_keys(table[rows < 0])}. "
            + _off_grid_fix(stamps, frequency, float(np.mean(rows < 0)))
        )
    cells, shape = (rows, keys.positions(pd.Index(ids), table["unique_id"])), (len(times), len(ids))
    return Panel(
        ids,
        times,
        frequency,
        _spread(table["y"], cells, shape),
        known={name: _shared(_spread(table[name], cells, shape)) for name in known},
        past={name: _shared(_spread(table[name], cells, shape)) for name in past},
        static={name: _per_series(table, name) for name in static},
    )


def to_future(panel: Panel, steps: int, table: pd.DataFrame | None = None) -> Future:
    """The `steps` times after `panel`, with its known-ahead covariates from `table`.

    Without a `unique_id` column, the table's values hold for every series.
    """
    times, names = panel.next_times(steps), list(panel.known)
    if not names:
        return Future(times)
    if table is None or table.empty:
        raise PrevisioError(f"Give the future values of {', '.join(names)}, from {times[0]} on.")
    if "unique_id" not in table:
        table = table.merge(pd.DataFrame({"unique_id": panel.ids}), how="cross")
    table = checked(table, names)
    if (table["ds"].dt.tz is None) != (times.tz is None):
        raise PrevisioError("Give the history and the future a time zone, or give neither one.")
    wanted = pd.MultiIndex.from_product([times, panel.ids], names=["ds", "unique_id"])
    given = table.set_index(["ds", "unique_id"])[names]
    # A table with 24 rows a day has the repeated hour once, and that serves for both.
    first_pass = pd.MultiIndex.from_product([in_zone(times.tz_localize(None), times.tz), panel.ids])
    values = given.reindex(wanted).fillna(given.reindex(first_pass).set_axis(wanted))
    if len(lacking := values[values.isna().any(axis="columns")]):
        columns = ", ".join(lacking.columns[lacking.isna().any()])
        raise PrevisioError(
            f"The future values of {columns} are missing in {len(lacking):,} of {len(wanted):,} "
            f"rows: {_first_keys(lacking.reset_index())}. Give them from {times[0]} to {times[-1]}."
        )
    wide = {name: values[name].to_numpy(float).reshape(steps, -1) for name in names}
    return Future(times, {name: _shared(columns) for name, columns in wide.items()})


def require_room(times: pd.DatetimeIndex, frequency: Frequency, series: int) -> None:
    steps = (times.max() - times.min()) / frequency.step
    if steps * series > MAX_CELLS or steps > MAX_TIMES:
        raise PrevisioError(
            f"{series:,} series from {times.min()} to {times.max()} make more than "
            f"{MAX_CELLS:,} values, or {MAX_TIMES:,} in a series. Check those two times for a "
            "typing slip, use less data, or take longer steps with --aggregate and --freq."
        )


def with_text_ids(table: pd.DataFrame) -> pd.DataFrame:
    kind = table["unique_id"].dtype
    is_text = isinstance(kind, pd.CategoricalDtype) and kind.categories.dtype == "str"
    return table if is_text and len(table) > keys.MANY_ROWS else table.astype({"unique_id": str})


def _refuse_events(table: pd.DataFrame, frequency: Frequency) -> None:
    """Times to the second or minute all lie on some grid, which they leave nearly empty."""
    if frequency.step < pd.Timedelta(hours=1) and has_no_usual_step(table["ds"]):
        raise PrevisioError(f"Its times come at no regular step. {_AGGREGATE}")


def _off_grid_fix(times: pd.DatetimeIndex, frequency: Frequency, share: float) -> str:
    clocks = (times - times.normalize()).unique()
    is_in_utc = times.tz is not None and times[0].utcoffset() == pd.Timedelta(0)
    if frequency.step > pd.Timedelta(hours=1) and (is_in_utc or times.tz is None):
        moved = set(clocks % frequency.step) if frequency.cycle > 1 else set(clocks)
        if len(moved) == 2 and (max(moved) - min(moved)).seconds in (3600, 23 * 3600):
            marked = "" if is_in_utc else ", and UTC in the name of the time column"
            return (
                "They move by an hour, as local times do when written in UTC. Name the local zone "
                f"with --tz, such as --tz Europe/Madrid{marked}."
            )
    if frequency.step >= pd.Timedelta(days=20) and share >= 0.02:
        return (
            "If they are bills, --aggregate sum --freq D shares each over its own days, and "
            "--freq MS then adds those up by month."
        )
    if share < 0.02:
        return "Correct or remove those rows, or give --aggregate and --freq."
    return f"{_AGGREGATE} If rows of zero are left out, give --absent zero."


def checked(table: pd.DataFrame, numbers: list[str]) -> pd.DataFrame:
    """The wanted columns, with text identifiers and each exact repeat of a row left out."""
    if absent := [name for name in [*KEYS, *numbers] if name not in table]:
        raise PrevisioError(
            f"The table lacks {', '.join(absent)}. It has: {', '.join(map(str, table.columns))}."
        )
    if table.empty:
        raise PrevisioError("The table has no rows.")
    if not pd.api.types.is_datetime64_any_dtype(table["ds"]):
        raise PrevisioError("The column ds does not hold times. Convert it with pd.to_datetime.")
    if (blank := table[KEYS].isna().any(axis="columns")).any():
        raise PrevisioError(f"Row {blank.idxmax()} has no unique_id or ds. Fill or remove it.")
    table = with_text_ids(table[[*KEYS, *numbers]])
    for name in numbers:
        values = pd.to_numeric(table[name], errors="coerce").astype(float)
        if (bad := table[name].notna() & ~np.isfinite(values)).any():
            raise PrevisioError(
                f"{name} is not a finite number in {_first_keys(table[bad])}. "
                "Correct those values, or leave them empty."
            )
        table[name] = values
    if keys.repeated(table[KEYS]).any():
        # Equal sales would pass for repeated rows, and be counted once.
        if "y" in numbers and table.duplicated().mean() > 0.05 and table["y"].nunique() == 1:
            raise PrevisioError(f"Its rows look like events, many at one time. {_AGGREGATE}")
        table = table.drop_duplicates()
        if (clash := table.duplicated(KEYS)).any():
            raise PrevisioError(
                f"Some rows repeat a series and time with other values ({clash.sum():,} in all): "
                f"{_first_keys(table[clash].drop_duplicates(KEYS))}. Name the column that tells "
                f"their series apart with --id, {_way_with_repeats(table, clash)}, or keep one row "
                "for each."
            )
    return table


def _way_with_repeats(table: pd.DataFrame, clash: pd.Series) -> str:
    """A few repeats among regular times are corrections, and their sum would count twice."""
    if (
        clash.mean() < 0.2
        and table["ds"].nunique() > 20
        and not has_no_usual_step(table["ds"], 0.7)
    ):
        offset = find_frequency(table["unique_id"], table["ds"]).offset
        return f"take the later row of each with --aggregate last --freq {offset.freqstr}"
    return "add them up with --aggregate sum and a --freq such as D"


def _first_keys(rows: pd.DataFrame) -> str:
    shown = [f"{series} at {time}" for series, time in rows[KEYS].head(3).to_numpy()]
    return "; ".join(shown) + ("; ..." if len(rows) > len(shown) else "")


def _spread(values: pd.Series, cells: tuple[Integers, Integers], shape: tuple[int, int]) -> Floats:
    wide = np.full(shape, np.nan)
    wide[cells] = values.to_numpy()
    return wide


def _shared(wide: Floats) -> Floats:
    """A single column, if the series agree wherever they have a value."""
    highest = np.fmax.reduce(wide, axis=1, keepdims=True)
    agree = np.array_equal(highest, np.fmin.reduce(wide, axis=1, keepdims=True), equal_nan=True)
    return highest if agree else wide


def _per_series(table: pd.DataFrame, name: str) -> Floats:
    values = table.groupby("unique_id")[name]
    if (varies := values.nunique() > 1).any():
        raise PrevisioError(
            f"{name} is declared static, but it varies in the series {varies.idxmax()}. "
            "Declare it known-ahead or past-only."
        )
    return values.first().to_numpy(float)


#: More times than this, on one side of a gap, are taken as real.
MOST_STRAYS = 2
#: A slip in the year leaves a gap of at least about the first, and one in the month of the second.
_NEARLY_A_YEAR, _NEARLY_A_MONTH = pd.Timedelta(days=300), pd.Timedelta(days=21)
#: In coarse data such a gap is only a few steps, so it must also be this many.
_STEPS_FOR_A_YEAR, _STEPS_FOR_A_MONTH = 20, 10
#: Among fewer times a wide gap may be chance, unless it is so many times the span of the others.
_MANY_TIMES, _FAR_IN_SPANS = 20, 10


def refuse_strays(times: pd.DatetimeIndex, step: pd.Timedelta | None = None) -> None:
    """Raise if one or two of the sorted `times` lie beyond a gap that dwarfs all the others.

    The bound is lower at the end, as the forecast starts from there. `step` is that of regular
    data. Events, which come at no step, have none.
    """
    if len(times) <= 2 * MOST_STRAYS:
        return
    gaps: Floats = ((times[1:] - times[:-1]) / (step or _NEARLY_A_YEAR)).to_numpy()
    widest, others = gaps.max(), np.delete(gaps, gaps.argmax())
    before = int(gaps.argmax()) + 1
    is_at_end = len(times) - before <= MOST_STRAYS
    if before > MOST_STRAYS and not is_at_end:
        return
    if step is None:
        far = max(gaps.sum() / 2, 1)
    else:
        far = min(len(times), max(_NEARLY_A_YEAR / step, _STEPS_FOR_A_YEAR))
    if len(times) < _MANY_TIMES:
        far = max(far, _FAR_IN_SPANS * others.sum())
    elif is_at_end:
        a_month = _NEARLY_A_MONTH / (step or _NEARLY_A_YEAR)
        far = min(far, max(a_month, _STEPS_FOR_A_MONTH * np.median(others), 3 * others.max()))
    if widest > far:
        stray, neighbour = times[[before, before - 1] if is_at_end else [before - 1, before]]
        raise PrevisioError(
            f"The time {stray} lies far from all others: the nearest is {neighbour}. Correct or "
            f"remove its row. If it is right, it is read once {MOST_STRAYS + 1} times lie beyond "
            "that gap."
        )


def lead_column(name: str, days: int) -> str:
    """The column of what was forecast for `name` so many days before."""
    return f"{name}@{days}"


def issued_in(tables: Sequence[pd.DataFrame], names: Iterable[str]) -> dict[str, Floats]:
    """`Panel.issued`, from a table by time for each series, or one for them all."""
    longest = max(
        (int(name.partition("@")[2]) for name in tables[0].columns if "@" in name), default=0
    )
    leads = {name: [lead_column(name, day + 1) for day in range(longest)] for name in names}
    return {
        name: np.stack([table.reindex(columns=columns).to_numpy(float) for table in tables], axis=1)
        for name, columns in leads.items()
        if columns
    }
