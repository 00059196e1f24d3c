"""The dates and the columns of a savings estimate."""

import re
from typing import Any, Self

import pandas as pd
from pydantic import Field, field_validator, model_validator

from previsio.runtime.settings import Settings


class SavingsSettings(Settings):
    """The periods that a savings estimate compares, its temperature and its controls."""

    #: The first day that counts as after the change, and the last.
    since: str
    until: str | None = None
    #: The last day of the baseline. By default, the day before `since`.
    baseline_until: str | None = None
    temperature: str | None = None
    #: Untreated series to compare with.
    control: list[str] = Field(default=[])

    @field_validator("since", "until", "baseline_until", mode="before")
    @classmethod
    def _parse_date(cls, given: Any) -> str | None:
        """Return a date as "YYYY-MM-DD", and refuse any that does not start that way."""
        if given is None:
            return None
        if not re.match(r"\d{4}-\d\d-\d\d", str(given)) or pd.isna(
            pd.to_datetime(str(given)[:10], errors="coerce")
        ):
            raise ValueError(
                f"'{given}' is not a date with the year first. Write one such as 2024-03-31."
            )
        return str(given)[:10]

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        """Refuse dates unless `baseline_until` < `since` <= `until`."""
        if self.until and self.until < self.since:
            raise ValueError(f"--until {self.until} must not be before --since {self.since}.")
        if self.baseline_until and self.baseline_until >= self.since:
            raise ValueError(
                f"--baseline-until {self.baseline_until} must be before --since {self.since}."
            )
        return self
