"""The `annual` block of params.yaml."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from previsio.evaluation.settings import Plan
from previsio.models.core.settings import ForecasterSettings
from previsio.pipeline.entries import Forecasters
from previsio.pipeline.study import StudySettings
from previsio.runtime.settings import ModelName, Settings, Share

CANARIES = Path("conf/tables/canaries.csv")
DRIVERS = ["population", "gdp", "cpi"]
#: The paper fits each model twice.
INPUTS = {"without_cpi": DRIVERS[:2], "with_cpi": DRIVERS}


class Svr(Settings):
    epsilon: PositiveFloat = 0.1
    c: list[PositiveFloat] = Field(default=[3, 5, 10, 15, 20, 25, 30], min_length=1)
    sigma: list[PositiveFloat] = Field(default=[0.01, 0.05, 0.1, 0.2, 0.5, 0.7, 0.9], min_length=1)
    folds: int = Field(default=4, ge=2)


class Genetic(Settings):
    candidates: int = Field(default=100, ge=4, multiple_of=2)
    generations: PositiveInt = 80
    runs: PositiveInt = 20
    tournament: int = Field(default=3, ge=2)
    crossover: Share = 0.55
    mutation: Share = 0.45
    sigma_share: PositiveFloat = 10


class Mlp(Settings):
    units: PositiveInt = 7
    epochs: PositiveInt = 200
    starts: PositiveInt = 30


class RegressionSettings(Settings):
    method: Literal["linear", "log_linear", "svr_linear", "svr_gaussian", "genetic", "mlp"]
    svr: Svr = Svr()
    genetic: Genetic = Genetic()
    mlp: Mlp = Mlp()


class DriverForecasterSettings(ForecasterSettings):
    #: The entry of `models` that is fitted to each region.
    model: ModelName

    @model_validator(mode="after")
    def _check_drivers(self) -> Self:
        if self.past_only or self.known_ahead not in (None, *INPUTS.values()):
            raise ValueError("known_ahead is [population, gdp], or all drivers if left out.")
        return self


class AnnualForecasters(Forecasters):
    regression: dict[ModelName, DriverForecasterSettings]


class Years(Settings):
    first: int
    last: int
    test: list[int] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_test_years(self) -> Self:
        if outside := [year for year in self.test if not self.first <= year <= self.last]:
            raise ValueError(f"the test year {outside[0]} is not between first and last.")
        return self


class Drivers(Settings):
    population: PositiveFloat
    gdp: PositiveFloat
    cpi: float


class Scenario(Settings):
    region: str
    #: Names under `forecasters`.
    models: list[ModelName] = Field(min_length=1)
    file: str
    #: Used in place of the file when it is not empty.
    years: dict[Annotated[int, Field(strict=False)], Drivers]


class Live(Settings):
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
    live: Live
    #: Regions that the World Bank lacks, or whose figures should replace its own.
    table: str
    #: Whether that table's GDP, and a scenario's for its regions, is at current prices.
    current_prices: bool
    years: Years
    #: Each region's own years; null takes `years`.
    regions: dict[str, Years | None] = Field(min_length=1)
    models: dict[ModelName, RegressionSettings] = Field(min_length=1)
    #: `auto` also learns from the countries whose real GDP a head started at this many dollars.
    pool_gdp_per_head: NonNegativeFloat
    backtest_regions: list[str] = Field(min_length=1)
    backtest: Plan
    forecasters: AnnualForecasters
    scenario: Scenario

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name, entry in self.forecasters.regression.items():
            if entry.model not in self.models:
                raise ValueError(f"forecasters.regression.{name}: models has no {entry.model}.")
        for name in self.scenario.models:
            if name not in self.forecasters.families():
                raise ValueError(f"scenario.models: forecasters has no {name}.")
        return self

    @property
    def table_name(self) -> str:
        is_ours = Path(self.table) == CANARIES
        return "ISTAC's and Eurostat's figures (model-transcribed)" if is_ours else "your own table"

    def models_by_table(self) -> dict[str, list[str]]:
        return {"paper": list(self.models), "backtest": list(self.forecasters.families())}
