"""An entry of the `own` block of params.yaml."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from previsio.models.auto.settings import AutoSettings
from previsio.models.neural.window_settings import LstmForecasterSettings
from previsio.models.statistical.sarima.settings import SarimaSettings
from previsio.pipeline.entries import Families
from previsio.pipeline.study import StudySettings
from previsio.reading.options import Options
from previsio.runtime.settings import ModelName


class OwnForecasters(Families):
    """The baselines that suit the file's frequency are always added."""

    auto: dict[ModelName, AutoSettings] = Field(default={"auto": AutoSettings()})
    sarima: dict[ModelName, SarimaSettings] = Field(default={})
    lstm: dict[ModelName, LstmForecasterSettings] = Field(default={})


class Own(StudySettings, Options):
    file: str
    horizon: int | str
    #: The entry of `forecasters` that makes the forecast.
    model: ModelName = "auto"
    forecasters: OwnForecasters = OwnForecasters()
    #: Labels every result as generated.
    generated: bool = False

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.model not in (names := self.forecasters.families()):
            raise ValueError(f"model is {self.model}. Choose from: {', '.join(names)}.")
        return self

    def own_file(self) -> Path:
        return Path(self.file)

    def models_by_table(self) -> dict[str, list[str]]:
        return {"backtest": list(self.forecasters.families())}
