"""Reading a user's tables and fetching their weather: the first table, and newer rows after it."""

from dataclasses import replace

import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.predictor.covariates import Inputs
from previsio.predictor.findings import format_names
from previsio.predictor.source import Source, append_future, overlay_rows
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.reading.steps import Merge
from previsio.reading.table import Table, read_future, read_history, read_newer
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS
from previsio.series.frequency import convert_to_zone, find_frequency

#: Fewer times than this do not show their step.
_MIN_TIMES_FOR_A_STEP = 3
#: The latest rows, which are enough to find the step of a long history.
_ROWS_FOR_A_STEP = 100_000


def read_task(
    data: Table,
    horizon: int | str | None,
    options: Options,
    future: Table | None = None,
    inputs: Inputs | None = None,
    settled: dict[str, str] | None = None,
) -> tuple[Source, Task]:
    """Read a table and any `future` covariates, fetch any weather, and return (source, task).

    With the `inputs` of a fitted model, each column keeps its role. `settled` is the order of dates
    and the decimal mark of an earlier table, which decide where this one is ambiguous.
    """

    def read_with(options: Options) -> tuple[Source, Task]:
        source = Source(read_history(data, options, settled))
        if future is not None:
            source = Source(*read_future(future, source.history, options))
        return source, source.to_task(horizon, options, inputs)

    source, task = read_with(options)
    if not options.weather:
        return source, task
    from previsio.predictor import weather  # Slow to import.

    places = weather.locate_places(options.weather, source.history)
    if zone := weather.choose_zone(task, places):
        try:
            source, task = read_with(options.model_copy(update={"tz": zone}))
            places.notes.append(f"The table names no zone, so its times are {zone}'s.")
        except PrevisioError:
            places.notes.append(
                f"Its times do not follow the clock changes of {zone}, so they are taken as "
                "standard time there. If they are UTC, give --tz UTC."
            )
    return weather.fetch_weather(source, task, places)


def read_update(
    source: Source,
    data: Table | None,
    future: Table | None,
    horizon: int | str,
    options: Options,
    inputs: Inputs,
    merge: Merge,
) -> tuple[Source, Task]:
    """Merge newer `data` and `future` covariates into a fitted model's stored data, `source`.

    Return the merged data and the task of forecasting it, with any weather fetched anew. `inputs`
    names the covariates of the fit. `merge` says what happens to known values: "replace" drops them
    from the first new time on, "correct" overwrites those given again, and "fill" keeps them all.
    """
    history = append_future(source.history, source.future)
    if data is not None:
        history, newer = read_newer(data, history, options, merge)
        history = _merge_tables(history, newer, inputs, merge)
    if future is not None:
        history, future_table = read_future(future, history, options)
        with future_table.prefix_errors():
            _require_covariates(history.rows, future_table.rows, inputs)
        history = append_future(history, future_table)
    source = replace(source, history=history, future=None)
    if not options.weather:
        source = replace(source, weather=None)
    if not options.weather or (data is None and future is None):
        return source, source.to_task(horizon, options, inputs)
    from previsio.predictor import weather  # Slow to import.

    task = Source(history).to_task(horizon, options, inputs)
    return weather.fetch_weather(source, task, weather.locate_places(options.weather, history))


def _merge_tables(earlier: Tidy, newer: Tidy, inputs: Inputs, merge: Merge) -> Tidy:
    """Return one table with the rows of a model's stored table, `earlier`, and of a `newer` one.

    `merge` "replace" keeps only the newer table's series, and drops their stored values from its
    first time on. "correct" overwrites the values that are given again, and "fill" keeps them. A
    table with another target or step, or without a covariate of the fit's `inputs`, is refused.
    """
    with newer.prefix_errors():
        _require_same_target(earlier, newer)
        rows = earlier.rows
        # Months whose days vary have lost their zone, and a few more rows cannot show that.
        new_times = convert_to_zone(pd.DatetimeIndex(newer.rows["ds"]), rows["ds"].dt.tz)
        new_rows = newer.rows.assign(ds=new_times)
        _require_same_step(rows, new_rows, replaces=merge == "replace")
        _require_covariates(rows, new_rows, inputs)
        if merge == "replace":
            rows = rows[rows["unique_id"].isin(new_rows["unique_id"].unique())]
            is_before = rows["ds"] < new_rows["ds"].min()
            rows = rows.assign(y=rows["y"].where(is_before))
            # Emptied rows would look like a table whose last rows are blank.
            rows = rows[is_before | rows.drop(columns=KEYS).notna().any(axis="columns")]
        rows = overlay_rows(rows, new_rows)
        # Steps that are made of readings have been made again, from the known readings too.
        if merge == "fill" and earlier.readings.empty:
            rows = overlay_rows(rows, earlier.rows.dropna(subset="y"))
    return replace(
        newer,
        rows=rows,
        levels=_append_new_series(earlier.levels, newer.levels),
        places=_append_new_series(earlier.places, newer.places),
        clock=earlier.clock,
        ids=earlier.ids,
        roles=earlier.roles,
        settled=newer.settled | earlier.settled,
    )


def _append_new_series(earlier: pd.DataFrame, newer: pd.DataFrame) -> pd.DataFrame:
    """Join two tables that are indexed by series. The earlier row of a series in both is kept."""
    return pd.concat([earlier, newer[~newer.index.isin(earlier.index)]])


def _require_same_target(earlier: Tidy, newer: Tidy) -> None:
    """Raise if the `newer` table seems to measure something else than the `earlier` one.

    It does if the two share series, its column of values has another name (other than `y`), and it
    does not repeat most of the values at the times that both have.
    """
    old_targets, new_targets = (
        table.roles.targets if table.roles and table.ids else [] for table in (earlier, newer)
    )
    if len(old_targets) != 1 or len(new_targets) != 1 or new_targets in (old_targets, ["y"]):
        return
    old = earlier.rows[[*KEYS, "y"]].astype({"unique_id": str})
    new = newer.rows[[*KEYS, "y"]].astype({"unique_id": str})
    shares_series = old["unique_id"].isin(new["unique_id"].unique()).any()
    new = new.assign(ds=convert_to_zone(pd.DatetimeIndex(new["ds"]), old["ds"].dt.tz))
    overlap = old.merge(new, on=KEYS, suffixes=("_old", "_new")).dropna()
    repeats_values = (overlap["y_old"] == overlap["y_new"]).mean() > 0.5
    if shares_series and not repeats_values:
        raise PrevisioError(
            f"Its values are in '{new_targets[0]}', and the model was fitted on "
            f"'{old_targets[0]}'. Give that column, or fit anew."
        )


def _require_same_step(rows: pd.DataFrame, new_rows: pd.DataFrame, replaces: bool) -> None:
    """Raise a PrevisioError if `new_rows` are at another frequency than the stored `rows`.

    Both are long tables with `unique_id, ds, y`. Corrections may be scattered, so unless the new
    table `replaces` the old, only its rows after the last known value are judged.
    """
    new_rows = new_rows.dropna(subset="y")
    if not replaces:
        new_rows = new_rows[new_rows["ds"] > rows["ds"][rows["y"].notna()].max()]
    times = pd.Series(new_rows["ds"].unique()).sort_values()
    if len(times) < _MIN_TIMES_FOR_A_STEP:
        return
    latest = rows.tail(_ROWS_FOR_A_STEP)
    old_frequency = find_frequency(latest["unique_id"], latest["ds"])
    shortest_gap_in_steps = times.diff().min() / old_frequency.step
    # Between a few times, some rows may just be missing.
    longest_allowed = 1.5 if len(times) > 2 * _MIN_TIMES_FOR_A_STEP else 5
    if not 0.5 < shortest_gap_in_steps < longest_allowed:
        new_frequency = find_frequency(pd.Series("", times.index), times)
        raise PrevisioError(
            f"Its rows are {new_frequency.name}, and the model was fitted on data that is "
            f"{old_frequency.name}. Give rows at the same step, or fit anew."
        )


def _require_covariates(rows: pd.DataFrame, new_rows: pd.DataFrame, inputs: Inputs) -> None:
    """Refuse `new_rows` that leave out a covariate of the fit, unless `rows` have it already.

    `rows` is the stored long table, and `new_rows` newer data or future covariates, with `ds`.
    `inputs` names the covariates of the fit.
    """
    columns = inputs.find_columns(rows)
    absent = [name for name in [*columns.known, *columns.past] if name not in new_rows]
    if not absent:
        return
    keys = [name for name in KEYS if name in new_rows]
    stored = rows[rows["ds"] >= new_rows["ds"].min()].drop(columns="y").drop_duplicates(keys)
    matched = new_rows.filter([*keys, "y"]).merge(stored, "left", keys, indicator="_from")
    has_value = matched["y"].notna() if "y" in matched else False
    is_new_row = matched["_from"] == "left_only"

    def is_needed(name: str) -> bool:
        """Tell whether the new rows must have the covariate `name`, which they leave out.

        Text is needed in any row that is not stored yet, where a blank would pass for no category.
        A number is needed only beside a value of `y`, since a future that lacks it is refused
        later. A covariate that is not known ahead may stay blank in a stored row.
        """
        if not is_numeric_dtype(rows[name]):
            return bool(is_new_row.any())
        is_blank = matched[name].isna() & has_value
        return bool((is_blank & (is_new_row | (name in columns.known))).any())

    if missing := [name for name in absent if is_needed(name)]:
        raise PrevisioError(
            f"It lacks {format_names(missing)}, which the model was fitted with. Give the same "
            "columns, or fit anew."
        )
