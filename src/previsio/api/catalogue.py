"""A forecaster from its name alone, with settings that suit a table's frequency."""

from typing import Any

from previsio.models.baselines import Baseline, baselines_for
from previsio.models.core.adapter import RegressorForecaster
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.registry import FAMILIES, Use, families
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.errors import PrevisioError
from previsio.series.frequency import Frequency


def build_model(name: str, frequency: Frequency) -> Forecaster[Any]:
    if name in families(Use.COMMAND):
        model_class = FAMILIES[name].model_class
        if issubclass(model_class, Forecaster):
            return model_class(model_class.schema.suited_to(frequency))
        return RegressorForecaster(ForecasterSettings(), model_class(model_class.schema()))
    baselines = baselines_for(frequency)
    if name == "seasonal_naive" and frequency.season == 1:
        name = "last_value"
    if name not in baselines:
        choices = ", ".join([*families(Use.COMMAND), *baselines])
        raise PrevisioError(f"There is no model '{name}' here. Choose from: {choices}.")
    return Baseline(baselines[name])
