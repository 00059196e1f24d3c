"""What `--weather` names: a place, its coordinates, or two columns with each series' own."""

import re
from dataclasses import dataclass

import pandas as pd

from previsio.predictor.weather.service import geocoding_url
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.sources import geocoding
from previsio.sources.client import Client
from previsio.sources.open_meteo import Site
from previsio.sources.settings import WeatherServices

VARIABLES = ("temperature", "apparent_temperature", "radiation", "rain")
_COORDINATES = re.compile(r"\s*([-+]?\d+(?:\.\d+)?)\s*[,; ]\s*([-+]?\d+(?:\.\d+)?)\s*")
#: More places than these are rounded to a tenth of a degree, the size of the weather's own grid.
_FEW_PLACES = 10


@dataclass(frozen=True)
class Places:
    sites: list[Site]
    #: The number of each series' site. Empty if there is one for all.
    site_of: dict[str, int]
    notes: list[str]
    named_zone: str = ""

    def zone(self, number: int) -> str:
        return self.named_zone or self.sites[number].zone()


def find_places(client: Client[WeatherServices], given: str, history: Tidy) -> Places:
    if len(history.places.columns):
        return _of_each_series(client, history.places)
    if found := _COORDINATES.fullmatch(given):
        site = _site(client, float(found[1]), float(found[2]), "--weather")
        return Places([site], {}, [f"The weather is that at {site.latitude}, {site.longitude}."])
    best, *others = geocoding.find_places(client, geocoding_url(), given).to_dict("records")
    note = f"The weather is that of {best['label']} ({best['latitude']}, {best['longitude']})."
    if others:
        labels = "; ".join(dict.fromkeys(place["label"] for place in others[:9]))
        note += f" Other matches: {labels}. To choose one, add its region or country after a comma."
    site = _site(client, best["latitude"], best["longitude"], "--weather")
    return Places([site], {}, [note, geocoding.CREDIT], best["timezone"])


def _of_each_series(client: Client[WeatherServices], table: pd.DataFrame) -> Places:
    is_many = len(table.drop_duplicates()) > _FEW_PLACES
    table = table.round(1) if is_many else table
    sites = [
        _site(client, place.iloc[0], place.iloc[1], f"The series {name}")
        for name, place in table.drop_duplicates().iterrows()
    ]
    numbers = table.groupby(list(table.columns), sort=False).ngroup()
    rounded = ", to a tenth of a degree" * is_many
    note = f"The weather is each series' own, from {' and '.join(table.columns)}{rounded}."
    return Places(sites, dict(zip(table.index, numbers.tolist(), strict=True)), [note])


def _site(client: Client[WeatherServices], latitude: float, longitude: float, whose: str) -> Site:
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise PrevisioError(
            f"{whose} has the latitude {latitude} and the longitude {longitude}. Give degrees, "
            "the latitude first, such as 41.98,2.82."
        )
    return Site(client, latitude, longitude, VARIABLES)
