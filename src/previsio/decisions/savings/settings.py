"""The dates and the columns of a savings estimate."""

import re
from typing import Any, Self

import pandas as pd
from pydantic import Field, ValidationInfo, field_validator, model_validator

from previsio.decisions.prices import parse_price
from previsio.runtime.settings import Settings

#: The table always has the bounds at this level, in percent.
DEFAULT_LEVEL = 95.0
_DATE = r"\d{4}-\d\d-\d\d"
#: What may follow a date: nothing, or the time that a timestamp prints.
_TIME = re.compile(r"([ T]\d\d:\d\d[\d:.+Z-]*)?")
_PERIOD = re.compile(rf"(?:(.+?):)??({_DATE})(?:\s*(?:\.\.|/|:|to)\s*({_DATE}))?")


class SavingsSettings(Settings):
    """The periods that a savings estimate compares, its weather, its controls and its price."""

    #: The first day that counts as after the change, or a column with each series' own.
    since: str
    #: The last day to compare.
    until: str | None = None
    #: The last day of the baseline, or a column of them. By default, the day before `since`.
    baseline_until: str | None = None
    temperature: str | None = None
    #: Untreated series to compare with.
    control: list[str] = Field(default=[])
    #: Periods to leave out, as `parse_period` reads them.
    exclude: list[str] = Field(default=[])
    #: The intervals' levels, in percent. The verdict uses the highest.
    level: list[float] = Field(default=[DEFAULT_LEVEL], min_length=1)
    #: The price of one unit, or a column of prices.
    price: float | str | None = None
    #: A file of the temperatures of a normal year. By default, those of all the table's days.
    normal_weather: str | None = None

    @field_validator("since", "until", "baseline_until", mode="before")
    @classmethod
    def _parse_date(cls, given: Any, field: ValidationInfo) -> str | None:
        """Return a date as "YYYY-MM-DD", dropping any time of day.

        `since` and `baseline_until` may instead name a column with each series' own date. For
        those, text that starts with a letter is returned as it is.
        """
        if given is None:
            return None
        if field.field_name != "until" and isinstance(given, str) and given[:1].isalpha():
            return given
        if not is_date(str(given)[:10]) or not _TIME.fullmatch(str(given)[10:]):
            raise ValueError(
                f"'{given}' is not a date with the year first. Write one such as 2024-03-31."
            )
        return str(given)[:10]

    @field_validator("exclude", mode="before")
    @classmethod
    def _check_periods(cls, given: Any) -> list[str]:
        periods = [str(period) for period in (given if isinstance(given, list) else [given])]
        for period in periods:
            parse_period(period)
        return periods

    @field_validator("level", mode="before")
    @classmethod
    def _check_levels(cls, given: Any) -> list[float]:
        levels = given if isinstance(given, list) else [given]
        if not all(isinstance(level, int | float) and 1 <= level < 100 for level in levels):
            raise ValueError("a level is a percentage from 1 to below 100, such as 90.")
        return sorted(set(map(float, levels)))

    @field_validator("price", mode="before")
    @classmethod
    def _parse_price(cls, given: Any) -> Any:
        return parse_price(given)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        """Refuse dates unless `baseline_until` < `since` <= `until`.

        They are the baseline's last day, and the first and last day over which savings are
        measured. One that names a column of dates is not checked.
        """
        if not is_date(self.since):
            return self
        if self.until and self.until < self.since:
            raise ValueError(f"--until {self.until} must not be before --since {self.since}.")
        last_learnt = self.baseline_until
        if last_learnt and is_date(last_learnt) and last_learnt >= self.since:
            raise ValueError(
                f"--baseline-until {self.baseline_until} must be before --since {self.since}."
            )
        return self

    def describe_since(self) -> str:
        """Return the date of the works, or words for the column of them."""
        return self.since if is_date(self.since) else f"the date in '{self.since}'"


def is_date(text: str) -> bool:
    """Tell whether `text` is a day that exists, written as "YYYY-MM-DD"."""
    return bool(re.fullmatch(_DATE, text)) and not pd.isna(pd.to_datetime(text, errors="coerce"))


def parse_period(text: str) -> tuple[str | None, str, str]:
    """Split `[SERIES:]FIRST[..LAST]` into its series, or None for all, and its two days."""
    if match := _PERIOD.fullmatch(text.strip()):
        series, first, last = match[1], match[2], match[3] or match[2]
        if is_date(first) and is_date(last) and first <= last:
            return series, first, last
    raise ValueError(
        f"'{text}' is not a period. Write its first and last day, as 2024-07-01..2024-07-31, or "
        "for one series as hall:2024-07-01..2024-07-31."
    )
