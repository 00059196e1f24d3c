"""The `barcelona` block of params.yaml."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from previsio.evaluation.settings import Plan
from previsio.models.core.settings import ForecasterSettings
from previsio.models.tabular.settings import (
    DropoutSettings,
    EnsembleSettings,
    ForestSettings,
    LstmSettings,
    XGBoostParams,
    XGBoostSettings,
)
from previsio.pipeline.entries import Families, Forecasters, with_common
from previsio.pipeline.study import StudySettings
from previsio.runtime.settings import ModelName, Seed, Settings
from previsio.series.calendars import HOLIDAY_COLUMNS
from previsio.sources.settings import Dates
from previsio.studies.barcelona.raw import WEATHER

COVARIATES = [*HOLIDAY_COLUMNS, *WEATHER]


class Split(Settings):
    test_size: float = Field(gt=0, lt=1)
    seed: Seed


class Models(Families):
    """The thesis's models, by family."""

    forest: dict[ModelName, ForestSettings]
    xgboost: dict[ModelName, XGBoostSettings]
    ensemble: dict[ModelName, EnsembleSettings]
    lstm: dict[ModelName, LstmSettings]
    dropout: dict[ModelName, DropoutSettings]

    @model_validator(mode="after")
    def _check_networks(self) -> Self:
        for name, model in self.dropout.items():
            if model.network not in self.lstm:
                raise ValueError(
                    f"dropout.{name}.network is {model.network}, which is not under lstm. "
                    f"Choose from: {', '.join(self.lstm)}."
                )
        return self


class ThesisSettings(ForecasterSettings):
    params: XGBoostParams = XGBoostParams()


class BarcelonaForecasters(Forecasters):
    thesis: dict[ModelName, ThesisSettings]


class ForecastModels(Settings):
    """Which `auto` forecasts the days after the data, by whether their weather is at hand."""

    with_weather: ModelName
    without_weather: ModelName


class Live(Dates):
    #: Where the weather is taken.
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    #: Files downloaded by hand, by year.
    files: dict[Annotated[int, Field(strict=False)], str]


class Barcelona(StudySettings):
    live: Live
    split: Split
    lstm_common: LstmSettings
    models: Models
    backtest: Plan
    forecasters: BarcelonaForecasters
    forecast: ForecastModels

    @model_validator(mode="before")
    @classmethod
    def _share_lstm_settings(cls, block: Any) -> Any:
        return with_common(block, "lstm_common", "models", "lstm")

    @model_validator(mode="after")
    def _check_forecast_models(self) -> Self:
        for key, name in self.forecast:
            if name not in self.forecasters.auto:
                raise ValueError(
                    f"forecast.{key} is {name}, which is not under forecasters.auto. "
                    f"Choose from: {', '.join(self.forecasters.auto)}."
                )
        return self

    @model_validator(mode="after")
    def _check_covariates(self) -> Self:
        for name in self.forecasters.families():
            entry = self.forecasters.entry(name)[1]
            for covariate in {*(entry.known_ahead or ()), *entry.past_only} - {*COVARIATES}:
                choices = ", ".join(COVARIATES)
                raise ValueError(f"{name} has the covariate {covariate}. Choose from: {choices}.")
        return self

    def models_by_table(self) -> dict[str, list[str]]:
        return {
            "paper": list(self.models.families()),
            "backtest": list(self.forecasters.families()),
        }
