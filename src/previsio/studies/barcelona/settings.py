"""The `barcelona` block of params.yaml, and the study's fixed names."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from previsio.evaluation.settings import Plan
from previsio.pipeline.entries import (
    PAPER,
    Entry,
    Group,
    Keys,
    Models,
    forecaster_groups,
)
from previsio.pipeline.study import ThesisSettings
from previsio.runtime.settings import ModelName, Seed, Settings
from previsio.series.calendars import HOLIDAY_COLUMNS
from previsio.sources.settings import Dates, Day

TABLE_FILE = "barcelona_thesis_table.zip"
SHAPES_FILE = "barcelona_postcodes.zip"
SLOT_HOURS = 6
#: The name of the sum of all postal codes.
CITY = "city"
#: The thesis's columns, in its order, and our names for them.
COLUMNS = {
    "Any": "year",
    "Mes": "month",
    "Dia": "day",
    "Tram_Horari": "slot",
    "Codi_Postal": "postal_code",
    "Valor": "y",
    "temperature_2m": "temperature",
    "apparent_temperature": "apparent_temperature",
    "rain": "rain",
    "wind_speed_10m": "wind",
    "is_day": "is_day",
    "sunshine_duration": "sunshine",
    "direct_radiation": "radiation",
    "Dia_Setmana": "weekday",
    "Festiu": "holiday",
    "Tasa interanual del IPI": "ipi",
    "dew_point_2m": "dew_point",
}
WEATHER = [
    "temperature",
    "apparent_temperature",
    "dew_point",
    "rain",
    "wind",
    "is_day",
    "sunshine",
    "radiation",
]
VARIABLES = [name for name in COLUMNS.values() if name != "y"]
#: What the thesis's models read.
INPUTS = [name for name in VARIABLES if name != "ipi"]
COVARIATES = [*HOLIDAY_COLUMNS, *WEATHER]


class Split(Settings):
    """The thesis's random split of its rows."""

    test_size: float = Field(gt=0, lt=1)
    seed: Seed


class ThesisModels(Settings):
    """The thesis's models by family. Each has its stages in pipelines/barcelona/dvc.yaml."""

    forest: Models
    xgboost: Models
    ensemble: Models
    lstm: Models
    dropout: Models


class ForecastModels(Settings):
    """Which `auto` forecasts the days after the data, by whether their weather is at hand."""

    with_weather: ModelName
    without_weather: ModelName


class Holidays(Settings):
    """Changes to the city's usual holidays."""

    add: list[Day] = Field(default=[])
    remove: list[Day] = Field(default=[])


class Live(Dates):
    """What to fetch with `source: live`."""

    #: Where the weather is taken.
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    #: Files downloaded by hand, by year.
    files: dict[Annotated[int, Field(strict=False)], str]
    holidays: Holidays = Holidays()


class Barcelona(ThesisSettings):
    """The study's keys."""

    live: Live
    split: Split
    lstm_common: Keys
    models: ThesisModels
    backtest: Plan
    forecast: ForecastModels

    @model_validator(mode="after")
    def _check_forecast_models(self) -> Self:
        """Refuse a model under `forecast` that is no entry of `forecasters.auto`."""
        choices = self.forecasters.get("auto", {})
        for key, name in self.forecast:
            if name not in choices:
                raise ValueError(
                    f"forecast.{key} is {name}, which is not under forecasters.auto. "
                    f"Choose from: {', '.join(choices) or 'none'}."
                )
        return self

    def name_unit(self) -> str:
        """Return the unit of the backtest's values."""
        return "kWh"

    def name_steps(self) -> str:
        """Return what the backtest's steps are."""
        return "Six-hour slots"

    def groups(self) -> list[Group]:
        """List the study's models, in a group for each table and family."""
        forecasters = forecaster_groups(self.forecasters, thesis={"registered": "xgboost"})
        return [*self.list_thesis_groups()[""], *forecasters, *self.list_thesis_backtest_groups()]

    def list_thesis_groups(self) -> dict[str, list[Group]]:
        """Return `{"": groups}`, with the thesis's models grouped by family, such as "lstm".

        The key is the prefix that their names get in the backtest, and these need none.
        """
        # The LSTMs have another name in the registry, and take defaults from `lstm_common`.
        registered, common = {"lstm": "row_lstm"}, {"lstm": "lstm_common"}
        thesis = [
            Group(
                PAPER,
                family,
                ("models", family),
                models,
                registered.get(family, family),
                common=common.get(family),
            )
            for family, models in self.models
        ]
        return {"": thesis}

    def collect_borrowed_keys(self, entry: Entry) -> Any:
        """Return the settings in params.yaml of the LSTM that an MC dropout entry wraps.

        They are a pair: `lstm_common`, and that network's settings, or every network's in a sweep.
        They are only hashed, to tell when a stored result is outdated. Other families get None.
        """
        if entry.family != "dropout":
            return None
        networks = self.models.lstm
        return self.lstm_common, networks if entry.sweep else networks.get(entry.settings.network)

    def check_entry(self, entry: Entry) -> None:
        """Refuse an entry that names an unknown network, input or covariate."""
        if entry.family == "dropout" and entry.settings.network not in self.models.lstm:
            raise entry.error(
                f"network is {entry.settings.network}, which is not under lstm. "
                f"Choose from: {', '.join(self.models.lstm)}."
            )
        for name in entry.settings.ignored_inputs if entry.family == "ensemble" else ():
            if name not in INPUTS:
                raise entry.error(
                    f"ignored_inputs has {name}, which is no input. "
                    f"Choose from: {', '.join(INPUTS)}."
                )
        for name in [*(entry.covariates.known_ahead or ()), *entry.covariates.past_only]:
            if name not in COVARIATES:
                raise entry.error(
                    f"there is no covariate {name}. Choose from: {', '.join(COVARIATES)}."
                )
