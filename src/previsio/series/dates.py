"""A span of days in params.yaml, such as those that a study asks a service for."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from previsio.runtime.settings import Settings

Day = Annotated[date, Field(strict=False)]


class Dates(Settings):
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
        return min(self.end or date.max, date.today())


def by_year(first: date, last: date) -> list[tuple[date, date]]:
    """Pieces whose bounds stay the same as `last` moves on, so that a cache can keep them."""
    return [
        (max(first, date(year, 1, 1)), min(last, date(year, 12, 31)))
        for year in range(first.year, last.year + 1)
        if first <= last
    ]
