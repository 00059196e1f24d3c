"""Hourly weather from Open-Meteo: its archive, then its forecast.

Times are asked for in GMT. In a named zone the service applies today's offset to every date.
"""

import json
from datetime import UTC, date, datetime
from functools import partial

import pandas as pd

from previsio.runtime.errors import PrevisioError, warn
from previsio.series.dates import by_year
from previsio.sources.client import Client

CREDIT = "Weather data by Open-Meteo.com (CC BY 4.0)."
#: Values at their stamp, and values of the hour that ends at it; with our names.
INSTANTS = {
    "temperature_2m": "temperature",
    "apparent_temperature": "apparent_temperature",
    "dew_point_2m": "dew_point",
    "wind_speed_10m": "wind",
    "is_day": "is_day",
}
SPANS = {"rain": "rain", "sunshine_duration": "sunshine", "direct_radiation": "radiation"}
_VARIABLES = [*INSTANTS, *SPANS]
_PAST_DAYS, _FORECAST_DAYS, _SETTLED_DAYS = 14, 16, 7


def hourly_weather(
    client: Client, latitude: float, longitude: float, first: date, last: date
) -> pd.DataFrame:
    """`ds` in UTC, the variables, and `kind`: archive, or forecast for the hours after it."""
    place = {"latitude": latitude, "longitude": longitude, "timezone": "GMT"}
    today, tables = datetime.now(UTC).date(), []
    for start, end in by_year(first, min(last, today)):
        days = (end - start).days + 1
        table = client.table(
            f"Open-Meteo's archive of {start.year}",
            client.services.open_meteo_archive,
            place | {"start_date": start, "end_date": end, "hourly": ",".join(_VARIABLES)},
            _complete_hours,
            partial(_settled, 24 * days, (today - end).days),
            cost=max(1, len(_VARIABLES) / 10 * days / 14),
        )
        tables.append(table.assign(kind="archive"))
    if (today - last).days < _SETTLED_DAYS:
        reach = {"past_days": _PAST_DAYS, "forecast_days": _FORECAST_DAYS}
        query = place | reach | {"hourly": ",".join([*_VARIABLES, "showers"])}
        try:
            url = client.services.open_meteo_forecast
            table = client.table("Open-Meteo's forecast", url, query, _complete_hours, cost=2)
        except PrevisioError as error:
            warn(f"{error}\nGoing on without forecast weather.")
        else:
            # The archive counts showers as rain; the forecast keeps them apart.
            table = table.assign(rain=table["rain"] + table["showers"], kind="forecast")
            tables.append(table.drop(columns="showers"))
    hours = pd.concat(tables).drop_duplicates("ds").sort_values("ds", ignore_index=True)
    return hours[hours["ds"].dt.date >= first].rename(columns=INSTANTS | SPANS)


def parse_hourly(body: bytes) -> pd.DataFrame:
    """`ds` in UTC, and each variable of the reply."""
    reply = json.loads(body)
    table = pd.DataFrame(reply["hourly"])
    shift = pd.Timedelta(seconds=reply["utc_offset_seconds"])
    times = pd.to_datetime(table.pop("time"), format="ISO8601", utc=True) - shift
    return table.astype(float).assign(ds=times)


def slot_weather(hours: pd.DataFrame, zone: str, slot_hours: int) -> pd.DataFrame:
    """The weather of each whole slot of the local clock, which a clock change stretches or cuts."""
    hour = pd.Timedelta(hours=1)
    grid = pd.date_range(
        hours["ds"].min().floor("D") - 24 * hour, hours["ds"].max() + 24 * hour, freq="h"
    )
    known = hours.set_index("ds").reindex(grid)
    spans = list(SPANS.values())
    known[spans] = known[spans].shift(-1)
    slots = known.groupby(grid.tz_convert(zone).tz_localize(None).floor(f"{slot_hours}h"))
    values = [*INSTANTS.values(), *spans]
    table = slots[values].mean().assign(sunshine=slots["sunshine"].sum(), kind=slots["kind"].max())
    table = table.assign(rain=table["rain"] > 0, is_day=table["is_day"] >= 0.5)
    whole = slots[values].count().min(axis="columns") == slots.size()
    return table[whole].reset_index(names="ds")


def _complete_hours(body: bytes) -> pd.DataFrame:
    """The archive's last days are often null."""
    return parse_hourly(body).dropna(subset=_VARIABLES).fillna({"showers": 0})


def _settled(hours: int, age: int, table: pd.DataFrame) -> str:
    return "settled" if len(table) == hours and age >= _SETTLED_DAYS else ""
