"""`previsio.forecast` and `previsio.backtest`: from a user's table to a result."""

from previsio.api.functions import backtest, forecast

__all__ = ["backtest", "forecast"]
