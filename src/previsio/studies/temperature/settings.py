"""The `temperature` block of params.yaml."""

from typing import Annotated, Self

from pydantic import Field, PositiveInt, model_validator

from previsio.evaluation.settings import Plan
from previsio.pipeline.entries import Entry, Group, Keys, Models, forecaster_groups
from previsio.pipeline.study import ThesisSettings
from previsio.runtime.settings import Settings
from previsio.sources.settings import Dates

_THESIS_LSTM = "previsio.studies.temperature.lstm_settings:ThesisLstm"


class Markov(Settings):
    """The Markov chain's states, and the months and the winter that it is tested on."""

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


class Live(Dates):
    """What to fetch with `source: live`."""

    station: str = Field(pattern=r"^[A-Z0-9]{2,4}$")


class Temperature(ThesisSettings):
    """The study's keys."""

    live: Live
    markov: Markov
    #: The period of `backtest` on which the ARIMA table is scored.
    arima_period: str
    arima_common: Keys
    arima: Models = Field(min_length=1)
    split: Split
    lstm_common: Keys
    lstm: Models = Field(min_length=1)
    backtest: Plan

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.arima_period not in self.backtest.periods:
            choices = ", ".join(self.backtest.periods)
            raise ValueError(f"arima_period is {self.arima_period}. Choose from: {choices}.")
        return self

    def name_unit(self) -> str:
        """Return the unit of the backtest's values."""
        return "°C"

    def name_steps(self) -> str:
        """Return what the backtest's steps are."""
        return "Hours"

    def groups(self) -> list[Group]:
        """List the study's models, in a group for each table of results and family of models.

        They are the thesis's Markov chain, ARIMAs and LSTMs in its own tests, and then the
        backtest's: the `forecasters`, and those of the thesis's models that it borrows.
        """
        chain = {"markov": self.markov.model_dump()}
        return [
            Group("markov", "markov", (), chain, schema=f"{__name__}:Markov"),
            *(group for groups in self.list_thesis_groups().values() for group in groups),
            *forecaster_groups(self.forecasters),
            *self.list_thesis_backtest_groups(),
        ]

    def list_thesis_groups(self) -> dict[str, list[Group]]:
        """Return the thesis's models, keyed by the prefix that their names get in the backtest.

        The thesis gives its ARIMAs and LSTMs the same ids, so ARIMAs get "arima_" and LSTMs ""
        (none).
        """
        lstm = Group(
            "lstm", "lstm", ("lstm",), self.lstm, "window_lstm", _THESIS_LSTM, "lstm_common"
        )
        arima = Group("arima", "sarima", ("arima",), self.arima, common="arima_common")
        return {"arima_": [arima], "": [lstm]}

    def check_entry(self, entry: Entry) -> None:
        """Refuse an LSTM's `entry` in params.yaml if one of its aliases is already in use.

        The thesis gives some identical networks several ids. They are trained once, and the key
        `also` lists the other ids.
        """
        if entry.table != "lstm":
            return
        others = [
            keys.get("also") for name, keys in self.lstm.items() if keys and name != entry.name
        ]
        taken = [*self.lstm, *(name for also in others if isinstance(also, list) for name in also)]
        for name in entry.settings.also:
            if name in taken or entry.settings.also.count(name) > 1:
                raise entry.error(f"lstm has {name} twice, once under also. Keep one of them.")
