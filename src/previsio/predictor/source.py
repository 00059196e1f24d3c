"""A user's data as it was read and fetched, which a `Predictor` keeps, saves and adds rows to."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.predictor.build_task import build_task
from previsio.predictor.covariates import Inputs, add_weather
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.reading.roles import Roles
from previsio.reading.tidy import Tidy
from previsio.reading.zones import Clock
from previsio.runtime.files import (
    explain_read_errors,
    read_json,
    read_parquet,
    write_json,
    write_parquet,
)
from previsio.series.frames import KEYS, validate_long_table
from previsio.series.frequency import convert_to_zone

_FORMAT = 3
_METADATA = "notes.json"
_ROWS = "series.parquet"
_READINGS = "readings.parquet"
_WEATHER = "weather.parquet"


@dataclass(frozen=True)
class Source:
    """The tidy table and the weather from which a task can be built again."""

    history: Tidy
    #: The future values of its covariates, if they came in a table of their own.
    future: Tidy | None = None
    #: A row for each `site` and step.
    weather: pd.DataFrame | None = None
    #: The number of each series' site.
    site_of: dict[str, int] = field(default_factory=dict)
    weather_notes: list[str] = field(default_factory=list)

    @classmethod
    def from_task(cls, task: Task) -> "Source":
        """Build the table that a study's task could have been read from."""
        ids = pd.Index(task.panel.ids)
        levels = pd.DataFrame({"unique_id": ids}, ids)
        return cls(Tidy("the data", task.extended.to_frame(), [], ["unique_id"], levels))

    def to_task(
        self,
        horizon: int | str | None,
        options: Options,
        inputs: Inputs | None = None,
        checks: bool = True,
    ) -> Task:
        """Build the task of forecasting this data, with any weather that was fetched for it.

        With the `inputs` of a fitted model, each column keeps its role. Without `checks`, the
        notes say nothing of the data's quality.
        """
        task = build_task(self.history, horizon, options, self.future, inputs, checks)
        return self.add_weather_to(task)

    def add_weather_to(self, task: Task) -> Task:
        """Return `task` with this source's weather and its notes, if it has any."""
        if self.weather is None:
            return task
        task = replace(task, notes=[*task.notes, *self.weather_notes])
        return add_weather(task, self.weather, self.site_of)

    def find_values_missing_from(self, other: "Source") -> pd.DataFrame:
        """Return the rows that have a value for a series and time where `other` has none."""
        return _find_rows_missing_from(self.history.rows, other.history.rows)

    def is_within(self, other: "Source") -> bool:
        """Tell whether the data `other` covers all of this data.

        It must have a value at each series and time that this has one, also among the raw readings
        from before any aggregation. The values need not be equal.
        """
        readings = self.history.readings
        other_readings = other.history.readings
        has_all_readings = readings.empty or (
            len(readings) <= len(other_readings)
            and _find_rows_missing_from(readings, other_readings).empty
        )
        return has_all_readings and self.find_values_missing_from(other).empty

    def save(self, folder: Path) -> None:
        """Write the tables to `folder` as Parquet, and how they were read as JSON."""
        history = append_future(self.history, self.future)
        write_parquet(history.rows, folder / _ROWS)
        for name, table in {_READINGS: history.readings, _WEATHER: self.weather}.items():
            if table is not None and len(table):
                write_parquet(table, folder / name)
        metadata = {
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
        write_json(metadata, folder / _METADATA, _FORMAT)

    @classmethod
    def load(cls, folder: Path) -> "Source":
        """Read what `save` wrote to `folder`."""
        metadata = read_json(folder / _METADATA, _FORMAT, oldest=2)
        with explain_read_errors(folder / _METADATA):
            weather_metadata = metadata.pop("weather")
            has_readings = metadata.pop("has_readings")
            metadata |= {name: pd.DataFrame(**metadata[name]) for name in ("levels", "places")}
            metadata |= {name: Clock(**metadata[name]) for name in ("clock", "readings_clock")}
            metadata["roles"] = metadata["roles"] and Roles(**metadata["roles"])
            readings = read_parquet(folder / _READINGS) if has_readings else pd.DataFrame()
            history = Tidy(rows=read_parquet(folder / _ROWS), readings=readings, **metadata)
        if not weather_metadata:
            return cls(history)
        site_of, weather_notes = weather_metadata
        return cls(history, None, read_parquet(folder / _WEATHER), site_of, weather_notes)


def append_future(history: Tidy, future: Tidy | None) -> Tidy:
    """Return `history` with the covariates of `future` in rows after its last value.

    A future that names no series holds for all of them.
    """
    if future is None:
        return history
    rows = history.rows
    future_rows = future.rows[future.rows["ds"] > rows["ds"][rows["y"].notna()].max()]
    ids = pd.DataFrame({"unique_id": rows["unique_id"].unique()}).astype(str)
    future_rows = future_rows.merge(ids, how="inner" if "unique_id" in future_rows else "cross")
    return replace(history, rows=overlay_rows(rows, future_rows))


def overlay_rows(rows: pd.DataFrame, new_rows: pd.DataFrame) -> pd.DataFrame:
    """Return `rows` with `new_rows` added, whose cells replace those of the same series and time.

    Both are long tables, keyed by `unique_id` and `ds`. A blank number leaves the earlier one, but
    a blank word means that there is none, and replaces it. Columns that `rows` lacks are ignored.
    """
    new_rows = new_rows[[name for name in rows.columns if name in new_rows]]
    numeric = [name for name in new_rows.columns.drop(KEYS) if is_numeric_dtype(rows[name])]
    if new_rows.empty:
        return rows
    validate_long_table(new_rows, numeric)
    # Only the rows from the first new time on are compared, so a long history costs little.
    is_late = (rows["ds"] >= new_rows["ds"].min()).to_numpy()
    old = _index_by_keys(rows[is_late])
    new = _index_by_keys(new_rows.assign(ds=new_rows["ds"].dt.as_unit(rows["ds"].dt.unit)))
    late = old.reindex(old.index.union(new.index))
    has_new_row = late.index.isin(new.index)
    new = new.reindex(late.index)
    for name in new.columns:
        is_replaced = new[name].notna() if name in numeric else has_new_row
        late[name] = late[name].mask(is_replaced, new[name])
    early = rows[~is_late].astype({"unique_id": str})
    return pd.concat([early, late.reset_index()], ignore_index=True)


def _index_by_keys(rows: pd.DataFrame) -> pd.DataFrame:
    """Index rows by series and time, keeping the last of any that repeat."""
    return rows.astype({"unique_id": str}).drop_duplicates(KEYS, keep="last").set_index(KEYS)


def _find_rows_missing_from(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Return the `rows` with a value whose series and time have no value in `others`.

    Both are long tables with `unique_id, ds, y`.
    """
    rows = rows.dropna(subset="y")
    others = others.dropna(subset="y")
    times = convert_to_zone(pd.DatetimeIndex(rows["ds"]), others["ds"].dt.tz)
    keys = pd.MultiIndex.from_arrays([rows["unique_id"], times])
    return rows[~keys.isin(pd.MultiIndex.from_frame(others[KEYS]))]
