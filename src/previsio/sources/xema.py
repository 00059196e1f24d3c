"""Temperatures of any station of Meteocat's XEMA network, from Catalonia's open-data portal."""

import json
import os
from datetime import date, timedelta

import pandas as pd

from previsio.runtime.errors import PrevisioError, warn
from previsio.sources.client import Client, are_fill_values
from previsio.sources.settings import Dates, Services, by_year

CREDIT = "Servei Meteorològic de Catalunya (XEMA). See meteo.cat/wpweb/avis-legal for its terms."
_TEMPERATURE, _SETTLED_DAYS, _MOST_PAGES = "32", 60, 200
_FIELDS = ["codi_estacio", "codi_variable", "data_lectura", "valor_lectura", "codi_estat"]


def temperatures(
    client: Client[Services], station: str, dates: Dates, page_rows: int = 50_000
) -> pd.DataFrame:
    """`station, data, valor`: every reading in °C, with its time in UTC."""
    # Asking to the end of the year keeps the address, and so the cached copy, from day to day.
    spans = by_year(dates.start, dates.last if dates.end else date(dates.last.year, 12, 31))
    years = [_year(client, station, *span, page_rows) for span in spans]
    rows = pd.concat(years, ignore_index=True)
    rows = rows[(rows["station"] == station) & (rows["variable"] == _TEMPERATURE)]
    if invalid := (rows["state"] == "N").sum():
        warn(f"XEMA marks {invalid:,} readings as invalid. They are left out.")
    rows = rows[rows["state"] != "N"].dropna(subset="valor").drop_duplicates("data", keep="last")
    if rows.empty:
        raise PrevisioError(
            f"XEMA has no temperature of the station {station} from {dates.start} to {dates.last}. "
            "Check temperature.live in params.yaml."
        )
    return rows[["station", "data", "valor"]].sort_values("data", ignore_index=True)


def parse_readings(body: bytes) -> pd.DataFrame:
    reply = json.loads(body)
    if not isinstance(reply, list):
        raise PrevisioError(f"the service refuses: {reply['message']}. Try later.")
    table = pd.DataFrame(reply, columns=_FIELDS).set_axis(
        ["station", "variable", "data", "valor", "state"], axis="columns"
    )
    values = table["valor"].astype(float)
    return table.assign(
        data=pd.to_datetime(table["data"], format="ISO8601", utc=True),
        valor=values.mask(are_fill_values(values)),
    )


def _year(
    client: Client[Services], station: str, first: date, last: date, page_rows: int
) -> pd.DataFrame:
    """Pages until an empty one: a short page may only mean that the service capped it."""
    after = last + timedelta(days=1)
    where = (
        f"codi_estacio = '{station}' AND codi_variable = '{_TEMPERATURE}' AND "
        f"data_lectura >= '{first}T00:00:00' AND data_lectura < '{after}T00:00:00'"
    )
    query = {"$where": where, "$select": ",".join(_FIELDS), "$order": ":id", "$limit": page_rows}
    token = os.environ.get("SOCRATA_APP_TOKEN")
    settled, pages = (date.today() - last).days > _SETTLED_DAYS, list[pd.DataFrame]()
    while not pages or len(pages[-1]):
        if len(pages) == _MOST_PAGES:
            raise PrevisioError(f"XEMA's pages of {first.year} never end. Check services.xema.")
        pages.append(
            client.table(
                f"XEMA {station} {first.year}, page {len(pages) + 1}",
                client.services.xema,
                query | {"$offset": sum(map(len, pages))},
                parse_readings,
                # An empty first page may be a passing fault, so it is asked for again next time.
                lambda page: "settled" if settled and (len(page) or pages) else "",
                headers={"X-App-Token": token} if token else None,
            )
        )
    if len(pages) == 1:
        warn(f"XEMA has no temperature of {station} in {first.year}.")
    return pd.concat(pages)
