"""Forecasts that are tested on the future, with intervals that cover."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from previsio.runtime.errors import PrevisioError

if TYPE_CHECKING:
    from previsio.api.functions import backtest, forecast
    from previsio.models.core.forecaster import Forecaster

__all__ = ["Forecaster", "PrevisioError", "backtest", "forecast"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `previsio --help` and light stages start at once.
    if name not in __all__:
        raise AttributeError(f"module 'previsio' has no attribute '{name}'")
    module = "models.core.forecaster" if name == "Forecaster" else "api.functions"
    return getattr(import_module(f"previsio.{module}"), name)
