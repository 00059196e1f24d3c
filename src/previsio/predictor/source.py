"""A user's data as it was read and fetched. A `Predictor` keeps it, and adds newer rows to it.

Adding newer rows, or the future's, to a tidy table.
"""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.predictor.build_task import build_task
from previsio.predictor.covariates import Inputs, with_weather
from previsio.predictor.findings import listed
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.reading.roles import Roles
from previsio.reading.steps import Merge
from previsio.reading.tidy import Tidy
from previsio.reading.zones import Clock
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_json, read_parquet, reading, write_json, write_parquet
from previsio.series.frames import KEYS, checked
from previsio.series.frequency import find_frequency, in_zone

#: Fewer times than this do not show their step.
_TIMES_FOR_A_STEP = 3


def with_future(history: Tidy, future: Tidy | None) -> Tidy:
    """With the covariates of `future` in rows of their own, after the last value."""
    if future is None:
        return history
    rows = history.rows
    ahead = future.rows[future.rows["ds"] > rows["ds"][rows["y"].notna()].max()]
    ids = pd.DataFrame({"unique_id": rows["unique_id"].unique()}).astype(str)
    ahead = ahead.merge(ids, how="inner" if "unique_id" in ahead else "cross")
    return replace(history, rows=_overlaid(rows, ahead))


def merged(earlier: Tidy, newer: Tidy, inputs: Inputs, merge: Merge) -> Tidy:
    """Return one table with the rows of both."""
    with newer.naming_errors():
        _require_same_target(earlier, newer)
        rows, new = earlier.rows, newer.rows
        # Months whose days vary have lost their zone, and a few more rows cannot show that.
        new = new.assign(ds=in_zone(pd.DatetimeIndex(new["ds"]), rows["ds"].dt.tz))
        _require_same_step(rows, new, replaces=merge == "replace")
        require_columns(rows, new, inputs)
        if merge == "replace":
            rows = rows[rows["unique_id"].isin(new["unique_id"].unique())]
            rows = rows.assign(y=rows["y"].where(rows["ds"] < new["ds"].min()))
        rows = _overlaid(rows, new)
        # Steps that are made of readings have been made again, from the known readings too.
        if merge == "fill" and earlier.readings.empty:
            rows = _overlaid(rows, earlier.rows.dropna(subset="y"))
    levels, places = (
        pd.concat([old, own[~own.index.isin(old.index)]])
        for old, own in ((earlier.levels, newer.levels), (earlier.places, newer.places))
    )
    joined = replace(newer, rows=rows, levels=levels, places=places, clock=earlier.clock)
    return replace(
        joined, ids=earlier.ids, roles=earlier.roles, settled=newer.settled | earlier.settled
    )


def _overlaid(rows: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """A blank number of `new` leaves the one before. A blank word means that there is none."""
    new = new[[name for name in rows.columns if name in new]]
    numbers = [name for name in new.columns.drop(KEYS) if is_numeric_dtype(rows[name])]
    if new.empty:
        return rows
    checked(new, numbers)
    # Only the rows from the first new time on are compared, so a long history costs little.
    is_late = (rows["ds"] >= new["ds"].min()).to_numpy()
    old, fresh = (
        table.astype({"unique_id": str}).drop_duplicates(KEYS, keep="last").set_index(KEYS)
        for table in (rows[is_late], new.assign(ds=new["ds"].dt.as_unit(rows["ds"].dt.unit)))
    )
    late = old.reindex(old.index.union(fresh.index))
    fresh, is_given = fresh.reindex(late.index), late.index.isin(fresh.index)
    for name in fresh.columns:
        is_new = fresh[name].notna() if name in numbers else is_given
        late[name] = late[name].mask(is_new, fresh[name])
    early = rows[~is_late].astype({"unique_id": str})
    return pd.concat([early, late.reset_index()], ignore_index=True)


def _require_same_step(rows: pd.DataFrame, new: pd.DataFrame, replaces: bool) -> None:
    """Corrections may be scattered, so only the rows that go on from the last value count."""
    new = new.dropna(subset="y")
    new = new if replaces else new[new["ds"] > rows["ds"][rows["y"].notna()].max()]
    times = pd.Series(new["ds"].unique()).sort_values()
    if len(times) < _TIMES_FOR_A_STEP:
        return
    latest = rows.tail(100_000)
    fitted = find_frequency(latest["unique_id"], latest["ds"])
    # Between a few times, some rows may just be missing.
    shortest = times.diff().min() / fitted.step
    if not 0.5 < shortest < (1.5 if len(times) > 2 * _TIMES_FOR_A_STEP else 5):
        found = find_frequency(pd.Series("", times.index), times)
        raise PrevisioError(
            f"Its rows are {found.name}, and the model was fitted on data that is {fitted.name}. "
            "Give rows at the same step, or fit anew."
        )


def _require_same_target(earlier: Tidy, newer: Tidy) -> None:
    """A column of values with another name must repeat some earlier values, to show that it is."""
    names = [own.roles.targets if own.roles and own.ids else [] for own in (earlier, newer)]
    if [len(own) for own in names] != [1, 1] or names[1] in (names[0], ["y"]):
        return
    old, new = (own.rows[[*KEYS, "y"]].astype({"unique_id": str}) for own in (earlier, newer))
    shared = old["unique_id"].isin(new["unique_id"].unique()).any()
    new = new.assign(ds=in_zone(pd.DatetimeIndex(new["ds"]), old["ds"].dt.tz))
    both = old.merge(new, on=KEYS).dropna()
    if shared and not (both["y_x"] == both["y_y"]).mean() > 0.5:
        raise PrevisioError(
            f"Its values are in '{names[1][0]}', and the model was fitted on '{names[0][0]}'. "
            "Give that column, or fit anew."
        )


def require_columns(rows: pd.DataFrame, new: pd.DataFrame, inputs: Inputs) -> None:
    """`new` may leave out a covariate only where `rows` have it already."""
    columns = inputs.among(rows)
    if not (absent := [name for name in [*columns.known, *columns.past] if name not in new]):
        return
    keys = [name for name in KEYS if name in new]
    known = rows[rows["ds"] >= new["ds"].min()].drop(columns="y").drop_duplicates(keys)
    both = new.filter([*keys, "y"]).merge(known, "left", keys, indicator="_from")
    has_value = both["y"].notna() if "y" in both else False

    def is_lacking(name: str) -> bool:
        # A future that lacks a number is refused later. One that lacks a word would mean none.
        is_new = both["_from"] == "left_only"
        if is_numeric_dtype(rows[name]):
            return bool((both[name].isna() & has_value & (is_new | (name in columns.known))).any())
        return bool(is_new.any())

    if lacking := [*filter(is_lacking, absent)]:
        raise PrevisioError(
            f"It lacks {listed(lacking)}, which the model was fitted with. Give the same columns, "
            "or fit anew."
        )


_ROWS, _READINGS, _WEATHER = "series.parquet", "readings.parquet", "weather.parquet"
_FOUND, _FORMAT = "notes.json", 3


@dataclass(frozen=True)
class Source:
    history: Tidy
    #: The future values of its covariates, if they came in a table of their own.
    future: Tidy | None = None
    #: A row for each `site` and step, and the number of each series' site.
    weather: pd.DataFrame | None = None
    site_of: dict[str, int] = field(default_factory=dict)
    weather_notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, task: Task) -> "Source":
        """The table that a study's task could have been read from."""
        ids = pd.Index(task.panel.ids)
        levels = pd.DataFrame({"unique_id": ids}, ids)
        return cls(Tidy("the data", task.extended.to_frame(), [], ["unique_id"], levels))

    def task(
        self,
        horizon: int | str | None,
        options: Options,
        inputs: Inputs | None = None,
        checks: bool = True,
    ) -> Task:
        """The arguments are those of `build_task`."""
        task = build_task(self.history, horizon, options, self.future, inputs, checks)
        return self.with_its_weather(task)

    def with_its_weather(self, task: Task) -> Task:
        if self.weather is None:
            return task
        task = replace(task, notes=[*task.notes, *self.weather_notes])
        return with_weather(task, self.weather, self.site_of)

    def values_not_in(self, other: "Source") -> pd.DataFrame:
        """Return the rows that have a value for a series and time where `other` has none."""
        return _rows_not_in(self.history.rows, other.history.rows)

    def is_within(self, other: "Source") -> bool:
        """Say whether `other` has a value wherever this has one, and as many readings."""
        has_all_readings = self.history.readings.empty or (
            len(self.history.readings) <= len(other.history.readings)
            and _rows_not_in(self.history.readings, other.history.readings).empty
        )
        return has_all_readings and self.values_not_in(other).empty

    def save(self, folder: Path) -> None:
        history = with_future(self.history, self.future)
        write_parquet(history.rows, folder / _ROWS)
        for name, table in {_READINGS: history.readings, _WEATHER: self.weather}.items():
            if table is not None and len(table):
                write_parquet(table, folder / name)
        found = {
            "name": Path(history.name).name,
            "notes": history.notes,
            "ids": history.ids,
            "levels": history.levels.to_dict("split"),
            "clock": asdict(history.clock),
            "readings_clock": asdict(history.readings_clock),
            "holds_states": history.holds_states,
            "places": history.places.to_dict("split"),
            "roles": history.roles and asdict(history.roles),
            "settled": history.settled,
            "has_readings": bool(len(history.readings)),
            "weather": self.weather is not None and [self.site_of, self.weather_notes],
        }
        write_json(found, folder / _FOUND, _FORMAT)

    @classmethod
    def load(cls, folder: Path) -> "Source":
        found = read_json(folder / _FOUND, _FORMAT, oldest=2)
        with reading(folder / _FOUND):
            weather, has_readings = found.pop("weather"), found.pop("has_readings")
            found |= {name: pd.DataFrame(**found[name]) for name in ("levels", "places")}
            found |= {name: Clock(**found[name]) for name in ("clock", "readings_clock")}
            found["roles"] = found["roles"] and Roles(**found["roles"])
            readings = read_parquet(folder / _READINGS) if has_readings else pd.DataFrame()
            history = Tidy(rows=read_parquet(folder / _ROWS), readings=readings, **found)
        if not weather:
            return cls(history)
        return cls(history, None, read_parquet(folder / _WEATHER), *weather)


def _rows_not_in(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    rows, others = rows.dropna(subset="y"), others.dropna(subset="y")
    times = in_zone(pd.DatetimeIndex(rows["ds"]), others["ds"].dt.tz)
    keys = pd.MultiIndex.from_arrays([rows["unique_id"], times])
    return rows[~keys.isin(pd.MultiIndex.from_frame(others[KEYS]))]
