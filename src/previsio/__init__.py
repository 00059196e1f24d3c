"""Forecasts that are tested on the future, with intervals that cover."""

from typing import TYPE_CHECKING, Any

from previsio.runtime.errors import PrevisioError

if TYPE_CHECKING:
    from previsio.api.functions import backtest, forecast

__all__ = ["PrevisioError", "backtest", "forecast"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `previsio --help` and light stages start at once.
    if name not in __all__:
        raise AttributeError(f"module 'previsio' has no attribute '{name}'")
    from previsio.api import functions

    return getattr(functions, name)
