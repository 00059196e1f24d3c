"""Now `previsio.models.core.forecaster`."""

from previsio.models.core.forecaster import Forecast, Forecaster

__all__ = ["Forecast", "Forecaster"]
