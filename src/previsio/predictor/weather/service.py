"""Where the command and the API ask for weather, and where they keep it."""

import os
from pathlib import Path

from previsio.runtime.errors import PrevisioError
from previsio.sources import geocoding, open_meteo
from previsio.sources.client import Client
from previsio.sources.settings import WeatherServices


def weather_client() -> Client[WeatherServices]:
    services = WeatherServices(
        open_meteo_archive=_address("archive", open_meteo.ARCHIVE_URL),
        open_meteo_forecast=_address("forecast", open_meteo.FORECAST_URL),
    )
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    cache = Path(os.environ.get("PREVISIO_CACHE") or caches / "previsio")
    return Client(services, cache, waits_for_network=False)


def geocoding_url() -> str:
    return _address("search", _address("search", geocoding.URL), "PREVISIO_GEOCODING")


def _address(service: str, otherwise: str, variable: str = "PREVISIO_OPEN_METEO") -> str:
    if not (server := os.environ.get(variable)):
        return otherwise
    if not server.startswith(("http://", "https://")):
        raise PrevisioError(f"{variable} must be an address, such as http://127.0.0.1:8080.")
    return f"{server.rstrip('/')}/v1/{service}"
