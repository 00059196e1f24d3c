"""The `activity` block of params.yaml."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from previsio.evaluation.settings import Plan
from previsio.pipeline.entries import (
    BACKTEST,
    PAPER,
    Entry,
    Forecasters,
    Group,
    Keys,
    Models,
    forecaster_groups,
)
from previsio.pipeline.study import StudySettings
from previsio.runtime.settings import Settings

#: In minutes.
DAY, WINDOW, AHEAD = 1440, 1440, 120
#: The minutes that each point of a horizon sums.
HORIZONS = {"minutes": 1, "hours": 60}
#: The name of the sum of all people.
POPULATION = "population"


class Cohort(Settings):
    people: PositiveInt
    folds: int = Field(ge=3)
    days_per_fold: int = Field(ge=2)
    #: The share of a person's minutes that may be missing. Those repeat the minute before.
    most_missing: float = Field(ge=0, lt=1)


class ThesisModels(Settings):
    """By family. Each family has its stages in pipelines/activity/dvc.yaml."""

    network: Models
    rule: Models


class Activity(StudySettings):
    file: str
    #: The METs of each activity label; null ignores that label's rows.
    mets: dict[str, PositiveFloat | None]
    #: The minutes that a label lasts at most. Later ones, up to the next label, are missing.
    longest_hold: PositiveInt
    date_order: Literal["dmy", "mdy"] | None
    cohort: Cohort
    network_common: Keys
    models: ThesisModels
    #: The minutes that each step of the backtest sums.
    resolution: Literal[1, 2, 5, 10, 15, 20, 30, 60]
    backtest: Plan
    forecasters: Forecasters

    @model_validator(mode="after")
    def _check_backtest(self) -> Self:
        if self.backtest.horizon * self.resolution != AHEAD:
            raise ValueError(
                f"backtest.horizon x resolution must be {AHEAD} minutes. The baselines' seasons "
                "are in steps too: change them with it."
            )
        return self

    @property
    def data_name(self) -> str:
        return "your own file" if self.own_file() else "the open Fitbit set (Furberg et al. 2016)"

    def own_file(self) -> Path | None:
        return None if Path(self.file).is_relative_to("data/raw/activity") else Path(self.file)

    def groups(self) -> list[Group]:
        network = {"registered": "relu_lstm", "common": "network_common"}
        return [
            Group(PAPER, "network", ("models", "network"), self.models.network, **network),
            Group(PAPER, "rule", ("models", "rule"), self.models.rule, "daily_rule"),
            *forecaster_groups(self.forecasters, network=network),
        ]

    def check_entry(self, entry: Entry) -> None:
        is_network = (entry.table, entry.family) == (BACKTEST, "network")
        if is_network and entry.settings.framework != "aggregate":
            raise entry.error("the backtest sees only the sum: use framework aggregate.")
