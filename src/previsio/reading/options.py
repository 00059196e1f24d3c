"""What a user can say about a table. Whatever is left out is found from the table itself."""

from dataclasses import dataclass, field
from typing import Literal, Self

from pydantic import field_validator, model_validator

from previsio.runtime.settings import Settings

Order = Literal["dmy", "mdy"]
Decimal = Literal[".", ","]


@dataclass(frozen=True)
class Spelling:
    """How a file is written: what the user has said, and what earlier tables have shown."""

    date_order: Order | None = None
    decimal: Decimal | None = None
    sheet: str | None = None
    encoding: str | None = None
    #: In a file with several tables, a column of the one to read.
    target: str | None = None
    #: The zone whose abbreviations the times may carry.
    zone: str | None = None
    #: What an earlier table of the same data settled. It decides where this one is ambiguous.
    earlier: dict[str, str] = field(default_factory=dict)
    #: The median of each of that table's columns that held only whole numbers.
    earlier_sizes: dict[str, float] = field(default_factory=dict)


class Options(Settings):
    """The user's options for reading a table and forecasting it, named as on the command line."""

    time: str | None = None
    target: str | None = None
    #: One column, or several separated by commas.
    id: str | None = None
    #: Whether every column of numbers is a series of its own.
    wide: bool = False
    freq: str | None = None
    #: How the rows within a step of `freq` become one value.
    aggregate: Literal["sum", "count", "mean", "last"] | None = None
    #: What a row that the table lacks means. Left out, it is a gap unless zeros seem to be missing.
    absent: Literal["gap", "zero"] | None = None
    #: Whether the values are a meter's running total.
    cumulative: bool = False
    tz: str | None = None
    #: A country, such as ES, or a region, such as ES-CT.
    holidays: str | None = None
    #: A place, a latitude and a longitude, or the names of their two columns.
    weather: str | None = None
    #: Whether to add the sums of the series, for each level and for all.
    totals: bool = False
    #: Whether to add each series' sum up to each step.
    running_total: bool = False
    #: Percentages, each of which adds a column such as q_90.
    quantile: list[float] | None = None
    #: The least and the most that a forecast or a bound can be.
    min: float | None = None
    max: float | None = None
    date_order: Order | None = None
    decimal: Decimal | None = None
    sheet: str | None = None
    encoding: str | None = None

    @field_validator("quantile")
    @classmethod
    def _check_percentages(cls, values: list[float] | None) -> list[float] | None:
        if values and (max(values) < 1 or not all(0 < value < 100 for value in values)):
            raise ValueError("give percentages above 0 and below 100, such as 10, 50 or 90.")
        return values

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min, {self.min:g}, must be below max, {self.max:g}.")
        return self

    @model_validator(mode="after")
    def _check_aggregate(self) -> Self:
        if self.aggregate and not self.freq:
            raise ValueError("--aggregate needs the step to make. Add --freq, such as h, D or MS.")
        if self.cumulative and self.aggregate in ("mean", "count"):
            raise ValueError("a running total's use adds up. Give --aggregate sum.")
        return self

    @property
    def adds_up(self) -> bool:
        """Whether the values are amounts, whose sum over time has a meaning."""
        return self.cumulative or self.aggregate not in ("mean", "last")

    @property
    def spelling(self) -> Spelling:
        """The options that say how the file is written."""
        return Spelling(
            date_order=self.date_order,
            decimal=self.decimal,
            sheet=self.sheet,
            encoding=self.encoding,
            target=self.target,
            zone=self.tz,
        )
