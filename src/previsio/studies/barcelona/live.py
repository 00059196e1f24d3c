"""Barcelona's tidy tables from the publishers' services, and its public holidays."""

from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
from dateutil.easter import easter
from holidays import country_holidays

from previsio.pipeline.study import Study
from previsio.reading.barcelona_layout import sum_by_postal_code
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.files import read_parquet, write_parquet
from previsio.series.quality import describe_reassigned_use
from previsio.sources import ine, open_data_bcn, open_meteo
from previsio.sources.client import Client
from previsio.sources.settings import Services
from previsio.studies.barcelona.settings import SLOT_HOURS, WEATHER, Barcelona, Holidays

# The holidays package leaves these out in the years when they fall on a Sunday.
_FIXED_DATE_HOLIDAYS = (
    "01-01 01-06 05-01 06-24 08-15 09-11 09-24 10-12 11-01 12-06 12-08 12-25 12-26"
)
#: The city sets its two holidays each year. These are the known departures from the usual ones.
_ADDED_HOLIDAYS = {date(2022, 9, 26), date(2023, 6, 5)}
_DROPPED_HOLIDAYS = {date(2023, 5, 29)}
_ZONE = "Europe/Madrid"


def barcelona_holidays(years: Iterable[int]) -> set[date]:
    """Return Catalonia's holidays, and the city's usual two: Whit Monday and La Mercè."""
    years = list(years)
    days = set(country_holidays("ES", subdiv="CT", years=years))
    for year in years:
        days |= {date.fromisoformat(f"{year}-{day}") for day in _FIXED_DATE_HOLIDAYS.split()}
        days.add(easter(year) + timedelta(days=50))
        if date(year, 9, 24).weekday() == 6:
            days.add(date(year, 9, 25))
    return (days | {day for day in _ADDED_HOLIDAYS if day.year in years}) - _DROPPED_HOLIDAYS


def fetch(study: Study[Barcelona], client: Client[Services], folder: Path) -> dict[Path, str]:
    """Download use, weather and industrial production to `folder`, and return {path: credit}."""
    live = study.settings.live
    sectors = open_data_bcn.fetch_sector_use(client, live, live.files)
    consumption = _sum_sectors_by_code(sectors)
    first, last = consumption["ds"].min().date(), consumption["ds"].max().date()
    _report_absences(consumption)
    # A spare day at each end covers the shift from GMT.
    ahead = timedelta(days=1, hours=SLOT_HOURS * study.settings.backtest.horizon + 23)
    site = open_meteo.Site(client, live.latitude, live.longitude)
    hours = site.fetch_hours(first - timedelta(days=1), last + ahead, needs_forecast=False)
    if not hours["ds"].dt.date.between(first, last).any():
        raise PrevisioError(f"Open-Meteo has no weather from {first} to {last}. Try later.")
    try:
        ipi = ine.fetch_industrial_production(client, first, last)
    except PrevisioError as error:
        warn(f"{error}\nGoing on without it: only the table of correlations uses it.")
        ipi = ine.parse_points([])
    tested = hours[hours["ds"].dt.date <= last + timedelta(days=1)]
    tables = {
        "consumption": (consumption, open_data_bcn.CREDIT),
        "sectors": (sectors, open_data_bcn.CREDIT),
        "hourly_weather": (hours, open_meteo.CREDIT),
        "issued_weather": (
            site.fetch_past_forecasts(tested, open_meteo.LONGEST_LEAD_DAYS),
            open_meteo.CREDIT,
        ),
        "ipi": (ipi, ine.CREDIT),
    }
    for name, (table, _) in tables.items():
        write_parquet(table, folder / f"{name}.parquet")
    return {folder / f"{name}.parquet": credit for name, (_, credit) in tables.items()}


def tidy_fetched_tables(folder: Path, changes: Holidays) -> dict[str, pd.DataFrame]:
    """Read the downloads in `folder`, and return tidy tables by name, in six-hour slots or coarser.

    They are "consumption", "weather", "calendar" and "ipi" (industrial production), and any
    "sectors" and "issued_weather" (archived forecasts, by lead). `changes` has the days that the
    user adds to the holidays, or removes.
    """
    consumption, hours, ipi = (
        read_parquet(folder / f"{name}.parquet")
        for name in ("consumption", "hourly_weather", "ipi")
    )
    # Into the next year, so that the days to forecast have the user's changes too.
    days = pd.date_range(
        consumption["ds"].min().date(), f"{consumption['ds'].max().year + 1}-12-31"
    )
    holidays = (barcelona_holidays(set(days.year)) | set(changes.add)) - set(changes.remove)
    tables = {
        "consumption": consumption,
        "weather": _weather_by_slot(hours)[["ds", *WEATHER, "kind"]],
        "calendar": pd.DataFrame(
            {"ds": days, "holiday": days.isin(pd.to_datetime(list(holidays)))}
        ),
        "ipi": ipi,
    }
    if (folder / "sectors.parquet").exists():  # Downloads of release 0.1 lack both files.
        tables["sectors"] = read_parquet(folder / "sectors.parquet")
        by_lead = read_parquet(folder / "issued_weather.parquet").groupby("lead")
        issued = [
            _weather_by_slot(hours_at_lead)[["ds", *WEATHER]].assign(lead=lead)
            for lead, hours_at_lead in by_lead
        ]
        if issued:
            tables["issued_weather"] = pd.concat(issued, ignore_index=True)
    return tables


def _weather_by_slot(hours: pd.DataFrame) -> pd.DataFrame:
    """Aggregate hourly weather into six-hour slots of Barcelona's local time."""
    return open_meteo.aggregate_to_slots(hours, _ZONE, SLOT_HOURS)


def _sum_sectors_by_code(sectors: pd.DataFrame) -> pd.DataFrame:
    """Sum the sectors of each postal code and slot, as `unique_id, ds, y`.

    Warn of slots that lack a sector, which become gaps, and of use reassigned between codes.
    """
    notes: list[str] = []
    consumption = sum_by_postal_code(sectors, notes)
    for note in [*notes, *describe_reassigned_use(consumption)]:
        warn(note.removeprefix("WARNING: "))
    return consumption


def _report_absences(consumption: pd.DataFrame) -> None:
    """Warn of days with no reading, and of postal codes that have stopped reporting.

    `consumption` has `unique_id`, the postal code, and `ds`.
    """
    days = pd.DatetimeIndex(consumption["ds"].dt.normalize().unique())
    if len(absent := pd.date_range(days.min(), days.max()).difference(days)):
        warn(
            f"Days without any reading: {len(absent)}, first {absent[0]:%Y-%m-%d}. They stay gaps."
        )
    ends = consumption.groupby("unique_id")["ds"].max()
    for code, end in ends[ends < days.max()].items():
        warn(f"The postal code {code} has no reading after {end:%Y-%m-%d}.")
