"""Forecasts that are tested on the future, with intervals that cover.

`forecast` forecasts a table in one call, `backtest` ranks models on it, and `savings` estimates
what was saved since a date. A `Predictor` is a model that is kept and given newer data. `help()`
on each gives its parameters and an example.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from previsio.runtime.errors import PrevisioError

if TYPE_CHECKING:
    from previsio.api.functions import backtest, forecast, savings
    from previsio.models.core.forecaster import Forecaster
    from previsio.predictor.predictor import Predictor
    from previsio.predictor.result import Result
    from previsio.series.forecast import Forecast

__all__ = [
    "Forecast",
    "Forecaster",
    "Predictor",
    "PrevisioError",
    "Result",
    "backtest",
    "forecast",
    "savings",
]

#: Each is imported on first use, so that `previsio --help` and light stages start at once.
_MODULES = {
    "Forecast": "previsio.series.forecast",
    "Forecaster": "previsio.models.core.forecaster",
    "Predictor": "previsio.predictor.predictor",
    "Result": "previsio.predictor.result",
    "backtest": "previsio.api.functions",
    "forecast": "previsio.api.functions",
    "savings": "previsio.api.functions",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'previsio' has no attribute '{name}'")
    return resolve_name(f"{_MODULES[name]}:{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
