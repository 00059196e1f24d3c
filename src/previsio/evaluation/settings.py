"""A study's `backtest` block of params.yaml: how it rolls forward, and what is scored."""

from typing import Annotated, Self

import pandas as pd
from pydantic import AfterValidator, Field, NonNegativeInt, PositiveInt, model_validator

from previsio.runtime.settings import Settings


def parse_period(period: list[str]) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first instant of `period[0]` and the last instant of `period[1]`.

    Each is a year, month, day or hour, such as "2023" or "2023-01-31".
    """
    return pd.Period(period[0]).start_time, pd.Period(period[1]).end_time


def _validate_period(period: list[str]) -> list[str]:
    """Return `period` if it is two dates in order, and else raise a ValueError."""
    try:
        first, last = parse_period(period)
    except (ValueError, AttributeError) as error:
        raise ValueError(f'{period} must be two dates, such as "2023" or "2023-01-31".') from error
    if first > last:
        raise ValueError(f"{period} ends before it starts. Swap the two dates.")
    return period


Period = Annotated[list[str], Field(min_length=2, max_length=2), AfterValidator(_validate_period)]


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


class Plan(Protocol):
    """A backtest's protocol, with the periods and the horizons that it scores."""

    #: Origins before the first period. They calibrate the intervals and are not scored.
    warm_up: NonNegativeInt
    #: The first and last origin of each period that is scored.
    periods: dict[str, Period] = Field(min_length=1)
    #: Each is scored over its first so many steps.
    horizons: dict[str, PositiveInt] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_horizons(self) -> Self:
        """Raise a ValueError if a scored horizon is longer than the forecasts."""
        for name, steps in self.horizons.items():
            if steps > self.horizon:
                raise ValueError(
                    f"horizons.{name} is {steps}. Lower it to horizon, {self.horizon}."
                )
        return self
