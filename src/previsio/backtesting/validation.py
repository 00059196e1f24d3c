"""A forecaster's error before the scored periods, by which a sweep chooses."""

from typing import Any

import numpy as np

from previsio.arrays import Floats, Integers
from previsio.errors import PrevisioError
from previsio.forecasting.backtest import backtest
from previsio.forecasting.base import Forecaster
from previsio.forecasting.panel import Panel
from previsio.forecasting.settings import Protocol


def warm_up_pairs(
    model: Forecaster[Any], panel: Panel, origins: Integers, warm_up: int, protocol: Protocol
) -> tuple[Floats, Floats]:
    """Outcomes and forecasts of the warm-up. No value from the first scored origin on is seen."""
    end = int(origins[warm_up]) - protocol.delay
    if not len(earlier := origins[:warm_up][origins[:warm_up] < end]):
        raise PrevisioError("A sweep needs origins before the scored ones. Raise backtest.warm_up.")
    before = panel.history(end).extended(panel.future(end, protocol.horizon + protocol.delay))
    result = backtest(model, before, earlier, protocol)
    known = ~np.isnan(result.actuals + result.forecasts)
    return result.actuals[known], result.forecasts[known]
