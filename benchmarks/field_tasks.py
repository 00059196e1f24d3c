"""The seven field tasks: real meters and a city's bicycle hire, as a user's own file would be."""

from functools import partial

import pandas as pd

from benchmarks import estate
from benchmarks.public_tasks import FOLDER, Task

#: The buildings whose hourly electricity is forecast: those numbered up to this one.
_LAST_HOURLY_BUILDING = 22


def melt_meters(use: pd.DataFrame, temperature: pd.Series | None = None) -> pd.DataFrame:
    """Return times x meters as a long table with no zone, and any temperature as a covariate."""
    wide = use if temperature is None else use.assign(temperature=temperature.interpolate())
    wide = wide.tz_localize(None).rename_axis("ds").reset_index()
    shared = ["ds"] if temperature is None else ["ds", "temperature"]
    return wide.melt(shared, var_name="unique_id", value_name="y")


def select_hourly_buildings(first: str, last: str) -> pd.DataFrame:
    """Return the hourly electricity of ten buildings, from the month `first` to `last`."""
    use = estate.read_hourly_electricity()[first:last]
    return use[[name for name in use.columns if int(name[1:]) <= _LAST_HOURLY_BUILDING]]


def read_buildings_hourly() -> pd.DataFrame:
    return melt_meters(
        select_hourly_buildings("2014-01", "2015-05"), estate.read_hourly_weather()["temperature"]
    )


def read_buildings_daily(since: str, with_temperature: bool = False) -> pd.DataFrame:
    temperature = estate.read_daily_temperature() if with_temperature else None
    return melt_meters(estate.read_daily_electricity()[since:], temperature)


def read_buildings_monthly() -> pd.DataFrame:
    """Return each building's electricity by month: its mean day times the month's days."""
    mean_day = estate.read_daily_electricity().resample("MS").mean()
    return melt_meters(mean_day.mul(mean_day.index.days_in_month, axis="index"))


def read_gas_daily() -> pd.DataFrame:
    return melt_meters(estate.read_daily_gas(), estate.read_daily_temperature())


def read_bicycle_hires(first: str = "2018-01-01", last: str = "2019-12-15") -> pd.DataFrame:
    """Return the daily users of Madrid's BiciMAD."""
    users = pd.read_csv(FOLDER / "bicimad_users.csv", index_col=0, parse_dates=True)
    return melt_meters(users[first:last])


FIELD_TASKS = {
    "buildings_hourly": Task(read_buildings_hourly, 168, 168, 6),
    "buildings_daily": Task(partial(read_buildings_daily, "2013", True), 28, 7, 6),
    "buildings_young": Task(partial(read_buildings_daily, "2014-03"), 28, 7, 6),
    "buildings_year": Task(partial(read_buildings_daily, "2012"), 364, 364),
    "buildings_monthly": Task(read_buildings_monthly, 12, 12, 2, refits=True),
    "gas_daily": Task(read_gas_daily, 14, 7, 8),
    "bicimad_young": Task(read_bicycle_hires, 28, 7, 6),
}
