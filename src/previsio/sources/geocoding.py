"""Places by name, from Open-Meteo's geocoding."""

import json

import pandas as pd

from previsio.reading.cells.text import folded
from previsio.runtime.errors import PrevisioError
from previsio.sources.client import Client
from previsio.sources.settings import WeatherServices

URL = "https://geocoding-api.open-meteo.com/v1/search"
CREDIT = "Place names by GeoNames (CC BY 4.0)."
_FIELDS = ["name", "latitude", "longitude", "timezone", "admin1", "country", "country_code"]


def find_places(client: Client[WeatherServices], url: str, text: str) -> pd.DataFrame:
    """`label, latitude, longitude, timezone` of each match, the likeliest first.

    A region, a country or its code may follow the name, after commas.
    """
    name, *within = (part.strip() for part in text.split(","))
    query = {"name": name, "count": 100 if within else 10}
    places = client.table("Open-Meteo's places", url, query, parse_places, "settled", cost=1)
    areas = places[["admin1", "country", "country_code"]].map(folded)
    inside = [set(map(folded, within)) <= set(row) for row in areas.to_numpy()]
    if not any(inside):
        others = f" These have that name: {'; '.join(places['label'][:5])}." * (not places.empty)
        raise PrevisioError(
            f"No place matches '{text}'.{others} Give --weather another spelling, coordinates such "
            "as 41.98,2.82, or the names of a latitude and a longitude column."
        )
    return places[inside].reset_index(drop=True)


def parse_places(body: bytes) -> pd.DataFrame:
    places = pd.DataFrame(json.loads(body).get("results", []), columns=_FIELDS)
    words = places.drop(columns=["latitude", "longitude"]).astype(object).fillna("")
    country = words["country"].where(words["country"] != "", words["country_code"])
    parts = zip(words["name"], words["admin1"], country, strict=True)
    labels = pd.Series([", ".join(filter(None, own)) for own in parts], dtype=str)
    return words.join(places[["latitude", "longitude"]].astype(float)).assign(label=labels)
