"""The keys that every forecaster has."""

from typing import Self

from pydantic import Field

from previsio.runtime.settings import Settings
from previsio.series.frequency import Frequency


class ForecasterSettings(Settings):
    #: The covariates whose future values the model sees; null takes all that are known ahead.
    known_ahead: list[str] | None = None
    #: Further covariates, which it sees only up to the origin.
    past_only: list[str] = Field(default=[])

    @classmethod
    def suited_to(cls, frequency: Frequency) -> Self:
        """The settings that the command uses, where the user gives only a model's name."""
        return cls()
