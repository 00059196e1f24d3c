"""Every family of models, by the name that params.yaml and the command know it by.

Classes are named as text, so that a model's library is imported only when the model is used.
"""

from dataclasses import dataclass
from enum import IntEnum
from pkgutil import resolve_name
from typing import Any


class Use(IntEnum):
    """Where a family can be chosen. Each also allows those before it."""

    #: Only in the study that supplies what it needs.
    STUDY = 1
    #: Under any `forecasters` block of params.yaml.
    PARAMS = 2
    #: By its name alone, as `--model`. All its keys need defaults.
    COMMAND = 3
    #: `previsio backtest` ranks it without being asked.
    RANKED = 4


@dataclass(frozen=True)
class Family:
    """One kind of model: where its classes are, and where it can be chosen."""

    #: Its `Forecaster` or `Regressor`, as `module:Class`: in full, or within `previsio.models`.
    model: str
    #: That class's `schema`, where it can be imported without the model's slow library.
    settings: str | None = None
    use: Use = Use.COMMAND
    #: Whether a fit gains nothing from more cores. A stage then trains several side by side.
    uses_one_core: bool = False

    @property
    def classes(self) -> list[str]:
        """The full `module:Class` names of the model, and of its settings if they are given."""
        names = filter(None, (self.model, self.settings))
        return [
            name if name.startswith("previsio.") else f"previsio.models.{name}" for name in names
        ]

    @property
    def model_class(self) -> Any:
        """The model's class. Reading this imports its module and its library."""
        return resolve_name(self.classes[0])

    @property
    def schema(self) -> Any:
        """The class of the model's settings, imported without the model where that is possible."""
        return resolve_name(self.classes[1]) if self.settings else self.model_class.schema


FAMILIES = {
    # Forecasters
    "auto": Family(
        "previsio.ensemble.auto:Auto", "previsio.ensemble.settings:AutoSettings", Use.RANKED
    ),
    "sarima": Family(
        "statistical.sarima:Sarima",
        "statistical.sarima_settings:SarimaSettings",
        Use.RANKED,
    ),
    "lstm": Family(
        "neural.forecaster:LstmForecaster",
        "neural.settings:LstmForecasterSettings",
        Use.RANKED,
        uses_one_core=True,
    ),
    "additive": Family("additive:Additive"),
    "ets": Family("statistical.local:Ets"),
    "theta": Family("statistical.local:Theta"),
    "chronos": Family("pretrained.forecaster:Chronos", "pretrained.settings:ChronosSettings"),
    "baseline": Family("baselines:Baseline", use=Use.PARAMS, uses_one_core=True),
    "daily_rule": Family("statistical.daily_rule:DailyRule", use=Use.PARAMS, uses_one_core=True),
    "window_lstm": Family(
        "neural.window_lstm:WindowLstm",
        "neural.settings:WindowLstmSettings",
        Use.PARAMS,
        uses_one_core=True,
    ),
    "relu_lstm": Family(
        "neural.relu_lstm:ReluLstm",
        "neural.settings:ReluLstmSettings",
        Use.PARAMS,
        uses_one_core=True,
    ),
    "custom": Family("custom.model:Custom", "custom.settings:CustomSettings", Use.PARAMS),
    # Regressors
    "forest": Family("tabular.forest:Forest", "tabular.settings:ForestSettings"),
    "xgboost": Family("tabular.boosting:XGBoost", "tabular.settings:XGBoostSettings"),
    "ensemble": Family(
        "tabular.ensemble:Ensemble", "tabular.settings:EnsembleSettings", Use.PARAMS
    ),
    "row_lstm": Family(
        "neural.row_lstm:Lstm", "neural.settings:RowLstmSettings", Use.PARAMS, uses_one_core=True
    ),
    "dropout": Family("neural.row_lstm:McDropout", "neural.settings:DropoutSettings", Use.STUDY),
    "driver_regression": Family(
        "drivers.regression:DriverRegression", "drivers.settings:RegressionSettings", Use.STUDY
    ),
}


def list_families(use: Use) -> list[str]:
    """Return the names of the model families whose `Use` is `use` or a wider one."""
    return [name for name, family in FAMILIES.items() if family.use >= use]
