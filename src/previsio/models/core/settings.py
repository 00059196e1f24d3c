"""The keys that every forecaster has."""

from typing import Self

from pydantic import Field

from previsio.runtime.settings import Settings
from previsio.series.frequency import Frequency


class ForecasterSettings(Settings):
    """The base of every forecaster's settings: which covariates it sees."""

    #: The covariates whose future values the model sees; null takes all that are known ahead.
    known_ahead: list[str] | None = None
    #: Further covariates, which it sees only up to the origin.
    past_only: list[str] = Field(default=[])

    @classmethod
    def for_frequency(cls, frequency: Frequency) -> Self:
        """Return the default settings for data of `frequency`, as `--model NAME` uses them."""
        return cls()
