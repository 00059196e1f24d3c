"""Forecasts that are tested on the future, with intervals that cover."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from previsio.legacy.paths import keep_old_paths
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

keep_old_paths()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'previsio' has no attribute '{name}'")
    return resolve_name(f"{_MODULES[name]}:{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
