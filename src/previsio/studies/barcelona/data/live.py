"""Barcelona's tidy tables from the publishers' services."""

from datetime import timedelta
from pathlib import Path

import pandas as pd

from previsio.pipeline.study import Study
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.files import read_parquet, write_parquet
from previsio.sources import ine, open_data_bcn, open_meteo
from previsio.sources.client import Client
from previsio.studies.barcelona.data.holidays import barcelona_holidays
from previsio.studies.barcelona.settings import SLOT_HOURS, WEATHER, Barcelona

_ZONE = "Europe/Madrid"


def fetch(study: Study[Barcelona], client: Client, folder: Path) -> dict[Path, str]:
    live = study.settings.live
    consumption = open_data_bcn.consumption(client, live, live.files)
    first, last = consumption["ds"].min().date(), consumption["ds"].max().date()
    _report_absences(consumption)
    # A spare day at each end covers the shift from GMT.
    ahead = timedelta(days=1, hours=SLOT_HOURS * study.settings.backtest.horizon + 23)
    place = (live.latitude, live.longitude)
    hours = open_meteo.hourly_weather(client, *place, first - timedelta(days=1), last + ahead)
    if not hours["ds"].dt.date.between(first, last).any():
        raise PrevisioError(f"Open-Meteo has no weather from {first} to {last}. Try later.")
    try:
        ipi = ine.industrial_production(client, first, last)
    except PrevisioError as error:
        warn(f"{error}\nGoing on without it: only the table of correlations uses it.")
        ipi = ine.parse_points([])
    tables = {
        "consumption": (consumption, open_data_bcn.CREDIT),
        "hourly_weather": (hours, open_meteo.CREDIT),
        "ipi": (ipi, ine.CREDIT),
    }
    for name, (table, _) in tables.items():
        write_parquet(table, folder / f"{name}.parquet")
    return {folder / f"{name}.parquet": credit for name, (_, credit) in tables.items()}


def tidy_tables(folder: Path) -> dict[str, pd.DataFrame]:
    consumption, hours, ipi = (
        read_parquet(folder / f"{name}.parquet")
        for name in ("consumption", "hourly_weather", "ipi")
    )
    days = pd.date_range(consumption["ds"].min().normalize(), consumption["ds"].max())
    holidays = pd.DatetimeIndex(list(barcelona_holidays(set(days.year))))
    return {
        "consumption": consumption,
        "weather": open_meteo.slot_weather(hours, _ZONE, SLOT_HOURS)[["ds", *WEATHER, "kind"]],
        "calendar": pd.DataFrame({"ds": days, "holiday": days.isin(holidays)}),
        "ipi": ipi,
    }


def _report_absences(consumption: pd.DataFrame) -> None:
    days = pd.DatetimeIndex(consumption["ds"].dt.normalize().unique())
    if len(absent := pd.date_range(days.min(), days.max()).difference(days)):
        warn(
            f"Days without any reading: {len(absent)}, first {absent[0]:%Y-%m-%d}. They stay gaps."
        )
    ends = consumption.groupby("unique_id")["ds"].max()
    for code, end in ends[ends < days.max()].items():
        warn(f"The postal code {code} has no reading after {end:%Y-%m-%d}.")
