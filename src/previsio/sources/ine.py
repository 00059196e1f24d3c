"""Catalonia's industrial production, year on year, from Spain's statistics office."""

import json
from datetime import date

import pandas as pd

from previsio.runtime.errors import PrevisioError
from previsio.sources.client import Client
from previsio.sources.settings import Services

CREDIT = "Instituto Nacional de Estadística (INE), table 70177. Its terms are unconfirmed."
_REGION = "Cataluña."
_MEASURE = "Total industria. Variación anual"


def fetch_industrial_production(client: Client[Services], first: date, last: date) -> pd.DataFrame:
    """Fetch Catalonia's monthly industrial production, for the whole years of `first` to `last`.

    Return `ds`, a month's first day, and `ipi`, the index's change on a year earlier, in percent.
    """
    query = {"date": f"{first:%Y}0101:{last:%Y}1231"}
    url = f"{client.services.ine}/DATOS_TABLA/70177"
    # A reply tagged "settled" is reused from the cache for good. With "", it is always fetched.
    version = "settled" if last.year < date.today().year - 1 else ""
    return client.fetch_table(
        "INE's industrial production", url, query, parse=parse_table, version=version, needs=["ipi"]
    )


def parse_table(body: bytes) -> pd.DataFrame:
    """Pick Catalonia's industrial production from the statistics office's JSON of all regions.

    Return `ds`, a month's first day, and `ipi`, the index's change on a year earlier, in percent.
    """
    reply = json.loads(body)
    if isinstance(reply, dict):
        raise PrevisioError(f"the service refuses: {reply['status']}. Try later.")
    for series in reply:
        if series["Nombre"].startswith(_REGION) and _MEASURE in series["Nombre"]:
            return parse_points(series["Data"])
    raise PrevisioError(f"the reply has no series '{_REGION} {_MEASURE}'. Check the dates.")


def parse_points(points: list[dict[str, float | None]]) -> pd.DataFrame:
    """Turn the points of an INE series into `ds, ipi`, in order.

    They are dated by year and period: a point's own date is Madrid's midnight, which in UTC is
    still the month before.
    """
    table = pd.DataFrame(points, columns=["Anyo", "FK_Periodo", "Valor"]).dropna()
    date_parts = pd.DataFrame({"year": table["Anyo"], "month": table["FK_Periodo"], "day": 1})
    months = pd.to_datetime(date_parts)
    return pd.DataFrame({"ds": months, "ipi": table["Valor"].astype(float)}).sort_values("ds")
