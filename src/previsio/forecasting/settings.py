"""The keys of the backtest and of each forecaster. Free of heavy imports."""

from typing import Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from previsio.settings import Settings, Share


class Protocol(Settings):
    """How a backtest rolls forward."""

    #: Steps to forecast from each origin.
    horizon: PositiveInt
    #: Steps from one origin to the next.
    step: PositiveInt = 1
    #: Origins from one fit to the next; null fits once.
    refit: PositiveInt | None = None
    #: Steps before the origin whose values have not been reported yet.
    delay: NonNegativeInt = 0


class ForecasterSettings(Settings):
    #: The covariates whose future values the model sees; null takes all that are known ahead.
    known_ahead: list[str] | None = None
    #: Further covariates, which it sees only up to the origin.
    past_only: list[str] = Field(default=[])


class BaselineSettings(ForecasterSettings):
    method: Literal["last_value", "drift", "seasonal_naive", "seasonal_profile"]
    #: In steps; null takes the week, or the year for data coarser than days.
    season: PositiveInt | None = None
    #: How many seasons the profile averages, or how many steps the drift does.
    window: PositiveInt = 4


class AutoSettings(ForecasterSettings):
    trees: PositiveInt = 160
    learning_rate: Share = 0.12
    max_depth: PositiveInt = 6
    #: The most training rows for each of its two boosters.
    rows: int = Field(default=120_000, ge=100)
    #: Errors beyond this many typical errors count linearly. Small suits MAE; large, RMSE.
    huber: PositiveFloat = 0.7
    #: The share of the history over which a row's weight halves; null weighs all alike.
    half_life: PositiveFloat | None = 0.33
