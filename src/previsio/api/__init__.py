"""`previsio.forecast` and `previsio.backtest`: from a user's table to a result."""

from typing import Any

import previsio


def __getattr__(name: str) -> Any:
    # On first use only, so that a stage which needs a part of this package does not load it all.
    if name not in ("backtest", "forecast"):
        raise AttributeError(f"module 'previsio.api' has no attribute '{name}'")
    return getattr(previsio, name)
