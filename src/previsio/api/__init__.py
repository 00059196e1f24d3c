"""`previsio.forecast` and `previsio.backtest`: a `Predictor` in one call, with its files."""

from typing import Any

import previsio


def __getattr__(name: str) -> Any:
    # On first use only, so that a stage which needs a part of this package does not load it all.
    if name not in ("backtest", "forecast"):
        raise AttributeError(f"module 'previsio.api' has no attribute '{name}'")
    return getattr(previsio, name)
