"""The `annual` block of params.yaml."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from previsio.evaluation.settings import Plan
from previsio.models.core.settings import ForecasterSettings
from previsio.pipeline.entries import (
    BACKTEST,
    PAPER,
    Entry,
    Forecasters,
    Group,
    Models,
    forecaster_groups,
)
from previsio.pipeline.study import StudySettings
from previsio.runtime.settings import ModelName, Settings

CANARIES = Path("conf/tables/canaries.csv")
DRIVERS = ["population", "gdp", "cpi"]
#: The paper fits each model twice.
INPUTS = {"without_cpi": DRIVERS[:2], "with_cpi": DRIVERS}


class DriverForecasterSettings(ForecasterSettings):
    """The keys of one of the paper's regressions, used as a forecaster."""

    #: The entry of `models` that is fitted to each region.
    model: ModelName

    @model_validator(mode="after")
    def _check_drivers(self) -> Self:
        """Refuse past-only covariates, and any drivers but the paper's two sets."""
        if self.past_only or self.known_ahead not in (None, *INPUTS.values()):
            raise ValueError("known_ahead is [population, gdp], or all drivers if left out.")
        return self


class Years(Settings):
    """The years of a region that the paper's protocol uses, and which of them are the test."""

    first: int
    last: int
    test: list[int] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_test_years(self) -> Self:
        if outside := [year for year in self.test if not self.first <= year <= self.last]:
            raise ValueError(f"the test year {outside[0]} is not between first and last.")
        return self


class Drivers(Settings):
    """One year of a scenario: people, GDP in millions, and the CPI change in percent."""

    population: PositiveFloat
    gdp: PositiveFloat
    cpi: float


class Scenario(Settings):
    """The future drivers of one region, and the models that forecast its demand under them."""

    region: str
    #: Names under `forecasters`.
    models: list[ModelName] = Field(min_length=1)
    file: str
    #: Used in place of the file when it is not empty.
    years: dict[Annotated[int, Field(strict=False)], Drivers]


class Live(Settings):
    """What to fetch from the World Bank with `source: live`."""

    #: Three-letter codes; none takes every country.
    countries: list[Annotated[str, Field(pattern=r"^[A-Z]{3}$")]]
    first: int = Field(ge=1960, le=2100)
    #: null is this year.
    last: int | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.first > (self.last or date.today().year):
            raise ValueError("first is after last. Move one.")
        return self


class Annual(StudySettings):
    """The study's keys."""

    live: Live
    #: Regions that the World Bank lacks, or whose figures should replace its own.
    table: str
    #: Whether that table's GDP, and a scenario's for its regions, is at current prices.
    current_prices: bool
    years: Years
    #: Each region's own years; null takes `years`.
    regions: dict[str, Years | None] = Field(min_length=1)
    models: Models = Field(min_length=1)
    #: `auto` also learns from the countries whose real GDP a head started at this many dollars.
    pool_gdp_per_head: NonNegativeFloat
    backtest_regions: list[str] = Field(min_length=1)
    backtest: Plan
    forecasters: Forecasters
    scenario: Scenario

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in self.scenario.models:
            if not any(name in models for models in self.forecasters.values()):
                raise ValueError(f"scenario.models: forecasters has no {name}.")
        return self

    @property
    def table_name(self) -> str:
        """The origin of the figures in `table`, as the results word it."""
        is_ours = Path(self.table) == CANARIES
        return "ISTAC's and Eurostat's figures (model-transcribed)" if is_ours else "your own table"

    def name_unit(self) -> str:
        """Return the unit of the backtest's values."""
        return "MWh"

    def name_steps(self) -> str:
        """Return what the backtest's steps are."""
        return "Years"

    def groups(self) -> list[Group]:
        """List the study's models, in a group for each table of results and family of models.

        They are the paper's regressions of demand on its drivers, and the backtest's `forecasters`,
        of which the family "regression" refits one of the former.
        """
        regression = {
            "registered": "driver_regression",
            "schema": f"{__name__}:DriverForecasterSettings",
        }
        return [
            Group(PAPER, "regression", ("models",), self.models, "driver_regression"),
            *forecaster_groups(self.forecasters, regression=regression),
        ]

    def check_entry(self, entry: Entry) -> None:
        """Refuse a forecaster that names a regression which `models` lacks."""
        if _names_a_model(entry) and entry.settings.model not in self.models:
            raise entry.error(f"models has no {entry.settings.model}.")

    def collect_borrowed_keys(self, entry: Entry) -> Any:
        """Return the settings of the regression under `models` that the forecaster `entry` refits.

        They are only hashed or compared, to tell when a stored result is outdated. A hyperparameter
        sweep gets those of all regressions, and an entry that names none gets None.
        """
        if not _names_a_model(entry):
            return None
        return self.models if entry.sweep else self.models[entry.settings.model]


def _names_a_model(entry: Entry) -> bool:
    """Say whether an entry is a backtest's regression, whose `model` key refers to `models`."""
    return (entry.table, entry.family) == (BACKTEST, "regression")
