"""A user's data as it was read and fetched. A `Predictor` keeps it, and adds newer rows to it."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd

from previsio.predictor.task.build import build_task
from previsio.predictor.task.inputs import Inputs
from previsio.predictor.task.merging import with_future
from previsio.predictor.task.task import Task
from previsio.predictor.task.weather_inputs import with_weather
from previsio.reading.columns.assignment import Roles
from previsio.reading.columns.zones import Clock
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.runtime.files import read_json, read_parquet, reading, write_json, write_parquet
from previsio.series.frames import KEYS
from previsio.series.frequency import in_zone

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
