"""The `services` block of params.yaml."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from previsio.runtime.settings import Settings

Url = Annotated[str, Field(pattern=r"^https?://")]


class WeatherServices(Settings):
    """The part that the command needs too."""

    open_meteo_archive: Url
    open_meteo_forecast: Url
    #: Null takes Open-Meteo's own, or `open_meteo_forecast` if that is another server.
    open_meteo_previous_runs: Url | None = None
    timeout_seconds: PositiveFloat = 60
    retries: int = Field(default=4, ge=0, le=10)
    #: The first wait before a retry. Each later one is twice as long.
    backoff_seconds: NonNegativeFloat = 2
    max_megabytes: PositiveInt = 200


class Services(WeatherServices):
    open_data_bcn: Url
    ine: Url
    xema: Url
    world_bank: Url
