"""The keys that every forecaster has."""

from pydantic import Field

from previsio.runtime.settings import Settings


class ForecasterSettings(Settings):
    #: The covariates whose future values the model sees; null takes all that are known ahead.
    known_ahead: list[str] | None = None
    #: Further covariates, which it sees only up to the origin.
    past_only: list[str] = Field(default=[])
