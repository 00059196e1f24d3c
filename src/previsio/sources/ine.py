"""Catalonia's industrial production, year on year, from Spain's statistics office."""

import json
from datetime import date

import pandas as pd

from previsio.runtime.errors import PrevisioError
from previsio.sources.client import Client
from previsio.sources.settings import Services

CREDIT = "Instituto Nacional de Estadística (INE), table 70177. Its terms are unconfirmed."
_REGION, _MEASURE = "Cataluña.", "Total industria. Variación anual"


def industrial_production(client: Client[Services], first: date, last: date) -> pd.DataFrame:
    """`ds`, the first day of each month, and `ipi` in percent."""
    query = {"date": f"{first:%Y}0101:{last:%Y}1231"}
    url = f"{client.services.ine}/DATOS_TABLA/70177"
    settled = "settled" if last.year < date.today().year - 1 else ""
    return client.table(
        "INE's industrial production", url, query, parse_table, settled, needs=["ipi"]
    )


def parse_table(body: bytes) -> pd.DataFrame:
    reply = json.loads(body)
    if isinstance(reply, dict):
        raise PrevisioError(f"the service refuses: {reply['status']}. Try later.")
    for series in reply:
        if series["Nombre"].startswith(_REGION) and _MEASURE in series["Nombre"]:
            return parse_points(series["Data"])
    raise PrevisioError(f"the reply has no series '{_REGION} {_MEASURE}'. Check the dates.")


def parse_points(points: list[dict[str, float | None]]) -> pd.DataFrame:
    """By year and period: a point's date is Madrid's midnight, in UTC still the month before."""
    table = pd.DataFrame(points, columns=["Anyo", "FK_Periodo", "Valor"]).dropna()
    months = pd.to_datetime(
        table.rename(columns={"Anyo": "year", "FK_Periodo": "month"}).assign(day=1)[
            ["year", "month", "day"]
        ]
    )
    return pd.DataFrame({"ds": months, "ipi": table["Valor"].astype(float)}).sort_values("ds")
