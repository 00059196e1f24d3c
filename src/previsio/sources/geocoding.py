"""Places by name, from Open-Meteo's geocoding."""

import json
from zoneinfo import available_timezones

import pandas as pd

from previsio.reading.cells.text import folded
from previsio.runtime.errors import PrevisioError
from previsio.sources.client import Client
from previsio.sources.day_spans import this_hour
from previsio.sources.settings import WeatherServices

URL = "https://geocoding-api.open-meteo.com/v1/search"
CREDIT = "Place names by GeoNames (CC BY 4.0)."
_FIELDS = ["name", "latitude", "longitude", "timezone", "admin1", "country", "country_code"]


def find_places(client: Client[WeatherServices], url: str, text: str) -> pd.DataFrame:
    """`label, latitude, longitude, timezone` of each match, the likeliest first.

    A region, a country or its code may follow the name, after commas.
    """
    name, *within = (part.strip() for part in text.split(","))
    # The service knows the abbreviations of states, so it gets the first try.
    if len(places := _search(client, url, ", ".join([name, *within]), 10)):
        return places
    places = _search(client, url, name, 100) if within else places
    areas = places[["admin1", "country", "country_code"]].map(folded)
    inside = [set(map(folded, within)) <= set(row) for row in areas.to_numpy()]
    if not any(inside):
        others = f" These have that name: {'; '.join(places['label'][:5])}." * (not places.empty)
        raise PrevisioError(
            f"No place matches '{text}'.{others} Give --weather another spelling, coordinates such "
            "as 41.98,2.82, or the names of a latitude and a longitude column."
        )
    return places[inside].reset_index(drop=True)


def _search(client: Client[WeatherServices], url: str, name: str, count: int) -> pd.DataFrame:
    def version(places: pd.DataFrame) -> str:
        return "settled" if len(places) else this_hour()

    query = {"name": name, "count": count}
    try:
        return client.table("Open-Meteo's places", url, query, parse_places, version, cost=1)
    except PrevisioError as error:
        if "HTTP 404" not in str(error):
            raise
        raise PrevisioError(
            f"{url} cannot search for places. Give --weather coordinates such as 41.98,2.82, or "
            "name a server that can in PREVISIO_GEOCODING."
        ) from error


def parse_places(body: bytes) -> pd.DataFrame:
    places = pd.DataFrame(json.loads(body).get("results", []), columns=_FIELDS)
    coordinates = places[["latitude", "longitude"]].astype(float)
    is_usable = (coordinates.abs() <= [90, 180]).all(axis="columns")
    is_usable &= places["timezone"].isna() | places["timezone"].isin(["", *available_timezones()])
    if not is_usable[:1].all():
        raise PrevisioError(
            "its best match has no coordinates, or an unknown time zone. Try later, or give "
            "--weather coordinates such as 41.98,2.82."
        )
    words = places.drop(columns=["latitude", "longitude"]).astype(object).fillna("")
    country = words["country"].where(words["country"] != "", words["country_code"])
    parts = zip(words["name"], words["admin1"], country, strict=True)
    labels = pd.Series([", ".join(filter(None, own)) for own in parts], dtype=str)
    return words.join(coordinates).assign(label=labels)[is_usable].reset_index(drop=True)
