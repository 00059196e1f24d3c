"""The `services` block of params.yaml, and the span of days that a service is asked for."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from previsio.runtime.settings import Settings

Url = Annotated[str, Field(pattern=r"^https?://")]
#: A date, which may be written as text.
Day = Annotated[date, Field(strict=False)]


class WeatherServices(Settings):
    """The weather services' addresses, and the limits on requests. The command needs only these."""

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
    """The addresses of all the services that the studies use."""

    open_data_bcn: Url
    ine: Url
    xema: Url
    world_bank: Url


class Dates(Settings):
    """A span of days, with both ends included."""

    start: Day
    #: null is today.
    end: Day | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.start > self.last:
            raise ValueError(f"start, {self.start}, is after the end, {self.last}. Move one.")
        return self

    @property
    def last(self) -> date:
        """The last day to ask for: `end`, but no later than today."""
        return min(self.end or date.max, date.today())


def split_by_year(first: date, last: date) -> list[tuple[date, date]]:
    """Split the days from `first` to `last` at each new year, into (first day, last day) pairs.

    The earlier pairs stay the same as `last` moves on, so that a cache can keep their replies.
    """
    return [
        (max(first, date(year, 1, 1)), min(last, date(year, 12, 31)))
        for year in range(first.year, last.year + 1)
        if first <= last
    ]
