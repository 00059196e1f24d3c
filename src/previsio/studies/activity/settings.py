"""The `activity` block of params.yaml."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from previsio.evaluation.settings import Plan
from previsio.pipeline.entries import (
    PAPER,
    Group,
    Keys,
    Models,
    forecaster_groups,
)
from previsio.pipeline.study import ThesisSettings
from previsio.runtime.settings import Settings
from previsio.sources.settings import Day

#: The minutes in a day.
DAY = 1440
#: The minutes that a model reads before each origin.
WINDOW = 1440
#: The minutes that it forecasts.
AHEAD = 120
#: The minutes that each point of a horizon sums.
HORIZONS = {"minutes": 1, "hours": 60}
#: The name of the sum of all people.
POPULATION = "population"
#: The name of the table of totals over more than two hours.
LONGER = "backtest_longer"
#: In a run's record, the curve of a forecast's sensitivity to each block of its window.
LEANING = "leaning"
#: The blocks of the window that the curve has a point for, as minutes before the origin.
BLOCK_EDGES = [0, 5, 15, 30, *range(60, WINDOW + 1, 60)]
_NETWORK: dict[str, Any] = {"registered": "relu_lstm", "common": "network_common"}


class Cohort(Settings):
    """Which people and days the study keeps, and how they are cut into folds."""

    people: PositiveInt
    folds: int = Field(ge=3)
    days_per_fold: int = Field(ge=2)
    #: The share of a person's minutes that may be missing. Those repeat the minute before.
    most_missing: float = Field(ge=0, lt=1)
    #: Where the folds start. Without it, or if nobody is whole from then, where most people are.
    first_day: Day | None = None


class ActivityPlan(Plan):
    """The backtest's plan, with the longer totals to test."""

    #: Totals over so many hours are tested too, from fewer origins.
    longer_hours: list[Annotated[int, Field(gt=2, le=48)]] = Field(default=[])


class ThesisModels(Settings):
    """The thesis's models by family. Each has its stages in pipelines/activity/dvc.yaml."""

    network: Models
    rule: Models


class Activity(ThesisSettings):
    """The study's keys."""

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
    backtest: ActivityPlan

    @model_validator(mode="after")
    def _check_backtest(self) -> Self:
        """Refuse a backtest whose horizon, in steps of `resolution` minutes, is not two hours."""
        if self.backtest.horizon * self.resolution != AHEAD:
            raise ValueError(
                f"backtest.horizon x resolution must be {AHEAD} minutes. The baselines' seasons "
                "are in steps too: change them with it."
            )
        return self

    @property
    def data_name(self) -> str:
        """The data's origin, as the tables and the report word it."""
        return "your own file" if self.own_file() else "the open Fitbit set (Furberg et al. 2016)"

    def own_file(self) -> Path | None:
        """Return the user's own file, or None if `file` is the pinned one."""
        return None if Path(self.file).is_relative_to("data/raw/activity") else Path(self.file)

    def name_unit(self) -> str:
        """Return the unit of the backtest's values."""
        return "MET-minutes in two hours"

    def groups(self) -> list[Group]:
        """List the study's models, in a group for each table and family."""
        forecasters = forecaster_groups(self.forecasters, network=_NETWORK)
        return [*self.list_thesis_groups()[""], *forecasters, *self.list_thesis_backtest_groups()]

    def list_thesis_groups(self) -> dict[str, list[Group]]:
        """Return the thesis's networks and rules, keyed by their names' prefix in the backtest.

        The only key is "", as they need no prefix.
        """
        network = Group(PAPER, "network", ("models", "network"), self.models.network, **_NETWORK)
        rule = Group(PAPER, "rule", ("models", "rule"), self.models.rule, "daily_rule")
        return {"": [network, rule]}
