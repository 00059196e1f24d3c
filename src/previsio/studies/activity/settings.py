"""The `activity` block of params.yaml."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from previsio.evaluation.settings import Plan
from previsio.models.core.settings import ForecasterSettings
from previsio.models.neural.settings import Training
from previsio.pipeline.entries import Families, Forecasters, with_common
from previsio.pipeline.study import StudySettings
from previsio.reading.cells.spelling import Order
from previsio.runtime.settings import ModelName, Settings

#: In minutes.
DAY, WINDOW, AHEAD = 1440, 1440, 120
#: The minutes that each point of a horizon sums.
HORIZONS = {"minutes": 1, "hours": 60}


class Cohort(Settings):
    people: PositiveInt
    folds: int = Field(ge=3)
    days_per_fold: int = Field(ge=2)
    #: The share of a person's minutes that may be missing. Those repeat the minute before.
    most_missing: float = Field(ge=0, lt=1)


class NetworkSettings(ForecasterSettings):
    framework: Literal["aggregate", "individual", "matrix"] = "aggregate"
    units: PositiveInt
    #: Standardise inputs and targets, which the thesis did not.
    scale: bool
    training: Training


class RuleSettings(Settings):
    method: Literal["last_two_hours", "yesterday", "profile", "profile_ridge", "profile_robust"]


class Models(Families):
    network: dict[ModelName, NetworkSettings]
    rule: dict[ModelName, RuleSettings]


class ActivityForecasters(Forecasters):
    network: dict[ModelName, NetworkSettings]


class Activity(StudySettings):
    file: str
    #: The METs of each activity label; null ignores that label's rows.
    mets: dict[str, PositiveFloat | None]
    #: The minutes that a label lasts at most. Later ones, up to the next label, are missing.
    longest_hold: PositiveInt
    date_order: Order | None
    cohort: Cohort
    network_common: NetworkSettings
    models: Models
    #: The minutes that each step of the backtest sums.
    resolution: Literal[1, 2, 5, 10, 15, 20, 30, 60]
    backtest: Plan
    forecasters: ActivityForecasters

    @model_validator(mode="before")
    @classmethod
    def _share_network_settings(cls, block: Any) -> Any:
        block = with_common(block, "network_common", "models", "network")
        return with_common(block, "network_common", "forecasters", "network")

    @model_validator(mode="after")
    def _check_backtest(self) -> Self:
        if self.backtest.horizon * self.resolution != AHEAD:
            raise ValueError(
                f"backtest.horizon x resolution must be {AHEAD} minutes. The baselines' seasons "
                "are in steps too: change them with it."
            )
        for name, network in self.forecasters.network.items():
            if network.framework != "aggregate":
                raise ValueError(f"forecasters.network.{name} sees only the sum: use aggregate.")
        return self

    @property
    def data_name(self) -> str:
        return "your own file" if self.own_file() else "the open Fitbit set (Furberg et al. 2016)"

    def own_file(self) -> Path | None:
        return None if Path(self.file).is_relative_to("data/raw/activity") else Path(self.file)

    def models_by_table(self) -> dict[str, list[str]]:
        return {
            "paper": list(self.models.families()),
            "backtest": list(self.forecasters.families()),
        }
