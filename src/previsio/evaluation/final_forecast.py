"""The forecast of the real future, with intervals from a backtest that leads up to it."""

from typing import Any

import numpy as np

from previsio.evaluation.backtest import Backtest, backtest
from previsio.evaluation.settings import Protocol
from previsio.models.core.forecaster import Forecaster
from previsio.runtime.arrays import Integers
from previsio.series.panel import Future, Panel


def final_forecast(
    model: Forecaster[Any], panel: Panel, future: Future, protocol: Protocol, past_origins: int
) -> Backtest:
    """Up to `past_origins` past origins, then the one after the data, fitted on all of it."""
    end = len(panel.times) + protocol.delay
    earlier = end - protocol.step * np.arange(past_origins, 0, -1)
    earlier = earlier[earlier - protocol.delay >= max(len(panel.times) // 2, 1)]
    return final_forecast_after(model, panel, future, protocol, earlier)


def final_forecast_after(
    model: Forecaster[Any], panel: Panel, future: Future, protocol: Protocol, earlier: Integers
) -> Backtest:
    """The same, from the given past origins."""
    whole, end = panel.extended(future), len(panel.times) + protocol.delay
    past = backtest(model, whole, earlier, protocol) if len(earlier) else None
    last = backtest(model, whole, np.array([end]), protocol)
    return past.followed_by(last) if past else last
