"""The forecast of the real future, with intervals from a backtest that leads up to it."""

from typing import Any

import numpy as np

from previsio.arrays import Integers
from previsio.forecasting.backtest import Backtest, backtest
from previsio.forecasting.base import Forecaster
from previsio.forecasting.panel import Future, Panel
from previsio.forecasting.settings import Protocol


def outlook(
    model: Forecaster[Any], panel: Panel, future: Future, protocol: Protocol, rehearsals: int
) -> Backtest:
    """Up to `rehearsals` past origins, then the one after the data, fitted on all of it."""
    end = len(panel.times) + protocol.delay
    earlier = end - protocol.step * np.arange(rehearsals, 0, -1)
    earlier = earlier[earlier - protocol.delay >= max(len(panel.times) // 2, 1)]
    return outlook_after(model, panel, future, protocol, earlier)


def outlook_after(
    model: Forecaster[Any], panel: Panel, future: Future, protocol: Protocol, earlier: Integers
) -> Backtest:
    """The same, from the given past origins."""
    whole, end = panel.extended(future), len(panel.times) + protocol.delay
    past = backtest(model, whole, earlier, protocol) if len(earlier) else None
    last = backtest(model, whole, np.array([end]), protocol)
    return past.followed_by(last) if past else last
