"""Temperatures of any station of Meteocat's XEMA network, from Catalonia's open-data portal."""

import json
import os
from datetime import date, timedelta

import pandas as pd

from previsio.runtime.errors import PrevisioError, warn
from previsio.sources.client import Client, flag_fill_values
from previsio.sources.settings import Dates, Services, split_by_year

CREDIT = "Servei Meteorològic de Catalunya (XEMA). See meteo.cat/wpweb/avis-legal for its terms."
#: XEMA's code of the variable.
_TEMPERATURE = "32"
#: Readings are validated for some weeks. After these days a cached reply is kept for good.
_SETTLED_DAYS = 60
#: Far more than a year has, so only a service that ignores the offset reaches it.
_MOST_PAGES = 200
_FIELDS = ["codi_estacio", "codi_variable", "data_lectura", "valor_lectura", "codi_estat"]


def fetch_temperatures(
    client: Client[Services], station: str, dates: Dates, page_rows: int = 50_000
) -> pd.DataFrame:
    """Return a station's valid readings: `station`, `data` (the time in UTC) and `valor` (°C).

    `station` is XEMA's code of it, and `page_rows` the most rows to ask for in one request.
    Readings marked invalid are dropped with a warning, and having none at all raises a
    PrevisioError.
    """
    # Asking to the end of the year keeps the address, and so the cached copy, from day to day.
    last = dates.last if dates.end else date(dates.last.year, 12, 31)
    spans = split_by_year(dates.start, last)
    years = [_fetch_year(client, station, *span, page_rows) for span in spans]
    rows = pd.concat(years, ignore_index=True)
    rows = rows[(rows["station"] == station) & (rows["variable"] == _TEMPERATURE)]
    is_invalid = rows["state"] == "N"
    if is_invalid.any():
        warn(f"XEMA marks {is_invalid.sum():,} readings as invalid. They are left out.")
    rows = rows[rows["state"] != "N"].dropna(subset="valor").drop_duplicates("data", keep="last")
    if rows.empty:
        raise PrevisioError(
            f"XEMA has no temperature of the station {station} from {dates.start} to {dates.last}. "
            "Check temperature.live in params.yaml."
        )
    return rows[["station", "data", "valor"]].sort_values("data", ignore_index=True)


def parse_readings(body: bytes) -> pd.DataFrame:
    """Parse a page into `station, variable, data, valor, state`. Fill values become NaN.

    `data` is the time in UTC, `valor` the reading, and `state` its validation code, "N" if invalid.
    Fill values are the numbers that stand for no reading, such as -999.
    """
    reply = json.loads(body)
    if not isinstance(reply, list):
        raise PrevisioError(f"the service refuses: {reply['message']}. Try later.")
    table = pd.DataFrame(reply, columns=_FIELDS).set_axis(
        ["station", "variable", "data", "valor", "state"], axis="columns"
    )
    values = table["valor"].astype(float)
    return table.assign(
        data=pd.to_datetime(table["data"], format="ISO8601", utc=True),
        valor=values.mask(flag_fill_values(values)),
    )


def _fetch_year(
    client: Client[Services], station: str, first: date, last: date, page_rows: int
) -> pd.DataFrame:
    """Fetch a station's readings from `first` to `last`, within one year, `page_rows` at a time.

    Return `station, variable, data, valor, state`, where `data` is the time in UTC and `valor` the
    temperature in °C. Only an empty page ends the paging: a short one may just mean that the
    service capped it.

    Each page is cached under a version tag. "settled", for a span that ended over 60 days ago,
    means that the cached page is reused for good. The empty tag "" means that it is requested again
    on every run.
    """
    day_after = last + timedelta(days=1)
    where = (
        f"codi_estacio = '{station}' AND codi_variable = '{_TEMPERATURE}' AND "
        f"data_lectura >= '{first}T00:00:00' AND data_lectura < '{day_after}T00:00:00'"
    )
    query = {"$where": where, "$select": ",".join(_FIELDS), "$order": ":id", "$limit": page_rows}
    token = os.environ.get("SOCRATA_APP_TOKEN")
    is_settled = (date.today() - last).days > _SETTLED_DAYS
    pages: list[pd.DataFrame] = []
    while not pages or len(pages[-1]):
        if len(pages) == _MOST_PAGES:
            raise PrevisioError(f"XEMA's pages of {first.year} never end. Check services.xema.")
        pages.append(
            client.fetch_table(
                f"XEMA {station} {first.year}, page {len(pages) + 1}",
                url=client.services.xema,
                query=query | {"$offset": sum(map(len, pages))},
                parse=parse_readings,
                # The version tag. An empty first page may be a passing fault, so it never settles.
                version=lambda page: "settled" if is_settled and (len(page) or pages) else "",
                headers={"X-App-Token": token} if token else None,
            )
        )
    if len(pages) == 1:
        warn(f"XEMA has no temperature of {station} in {first.year}.")
    return pd.concat(pages)
