"""The `temperature` block of params.yaml."""

from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from previsio.evaluation.settings import Plan
from previsio.models.neural.window_settings import LstmForecasterSettings, WindowSettings
from previsio.models.statistical.sarima.settings import SarimaSettings
from previsio.pipeline.entries import Forecasters, with_common
from previsio.pipeline.study import StudySettings
from previsio.runtime.settings import ModelName, Settings
from previsio.sources.settings import Dates


class Markov(Settings):
    #: The highest temperature of each state; above both is rain.
    snow: float
    sleet: float
    months: list[Annotated[int, Field(ge=1, le=12)]] = Field(min_length=1)
    #: The year in which the tested winter starts. Only earlier ones train.
    test_winter: int

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.snow >= self.sleet:
            raise ValueError("snow must be below sleet.")
        return self


class Split(Settings):
    """The thesis's split for its LSTMs: the last months test, and those before them validate."""

    first_year: int
    validation_months: PositiveInt
    test_months: PositiveInt
    #: Steps after which reinjection goes back to observed values.
    reinjection: PositiveInt


class ThesisLstm(WindowSettings):
    outputs: PositiveInt = 1
    #: Steps between the window and the first output.
    lookahead: NonNegativeInt = 0
    #: Other ids that the thesis gave to these same settings. They share this training.
    also: list[ModelName] = Field(default=[])


class TemperatureForecasters(Forecasters):
    sarima: dict[ModelName, SarimaSettings]
    lstm: dict[ModelName, LstmForecasterSettings]


class Live(Dates):
    station: str = Field(pattern=r"^[A-Z0-9]{2,4}$")


class Temperature(StudySettings):
    live: Live
    markov: Markov
    #: The period of `backtest` on which the ARIMA table is scored.
    arima_period: str
    arima_common: SarimaSettings
    arima: dict[ModelName, SarimaSettings] = Field(min_length=1)
    split: Split
    lstm_common: ThesisLstm
    lstm: dict[ModelName, ThesisLstm] = Field(min_length=1)
    backtest: Plan
    forecasters: TemperatureForecasters

    @model_validator(mode="before")
    @classmethod
    def _share_settings(cls, block: Any) -> Any:
        return with_common(with_common(block, "arima_common", "arima"), "lstm_common", "lstm")

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.arima_period not in self.backtest.periods:
            choices = ", ".join(self.backtest.periods)
            raise ValueError(f"arima_period is {self.arima_period}. Choose from: {choices}.")
        ids = [*self.lstm, *(other for model in self.lstm.values() for other in model.also)]
        if repeated := [name for name in ids if ids.count(name) > 1]:
            raise ValueError(f"lstm has {repeated[0]} twice, once under also. Keep one of them.")
        return self

    def models_by_table(self) -> dict[str, list[str]]:
        return {
            "markov": ["markov"],
            "arima": list(self.arima),
            "lstm": list(self.lstm),
            "backtest": list(self.forecasters.families()),
        }
