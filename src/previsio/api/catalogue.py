"""The core's forecasters by name, with settings that suit any table."""

from typing import Any

from previsio.models.auto.settings import AutoSettings
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.core.forecaster import Forecaster
from previsio.models.neural.window_settings import LstmForecasterSettings
from previsio.models.statistical.sarima.settings import SarimaSettings
from previsio.runtime.errors import PrevisioError
from previsio.series.frequency import Frequency

LEARNERS = ["auto", "sarima", "lstm"]


def baselines(frequency: Frequency) -> dict[str, BaselineSettings]:
    found = {"last_value": BaselineSettings(method="last_value")}
    if frequency.season > 1:
        found["seasonal_naive"] = BaselineSettings(method="seasonal_naive")
        found["seasonal_profile"] = BaselineSettings(method="seasonal_profile")
    if frequency.cycle > 1:
        found["seasonal_naive_day"] = BaselineSettings(
            method="seasonal_naive", season=frequency.cycle
        )
    else:
        found["drift"] = BaselineSettings(method="drift", window=max(frequency.season, 5))
    return found


def build_model(name: str, frequency: Frequency, seed: int = 0) -> Forecaster[Any]:
    """Each model's library is imported only when it is asked for."""
    if name == "auto":
        from previsio.models.auto.model import Auto

        return Auto(AutoSettings(), seed)
    if name == "sarima":
        from previsio.models.statistical.sarima.forecaster import Sarima

        return Sarima(SarimaSettings(), seed)
    if name == "lstm":
        from previsio.models.neural.forecaster import LstmForecaster

        season = frequency.cycle if frequency.cycle > 1 else frequency.season
        window = min(max(2 * season, 8), 96)
        return LstmForecaster(
            LstmForecasterSettings(window=window, calendar=True, relative=True), seed
        )
    plain = baselines(frequency)
    if name == "seasonal_naive" and frequency.season == 1:
        name = "last_value"
    if name not in plain:
        raise PrevisioError(
            f"There is no model '{name}' here. Choose from: {', '.join([*LEARNERS, *plain])}."
        )
    return Baseline(plain[name])
