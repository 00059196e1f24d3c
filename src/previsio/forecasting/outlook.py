"""The forecast of the real future, with intervals from a backtest that leads up to it."""

from typing import Any

import numpy as np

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
    past = backtest(model, panel.extended(future), earlier, protocol) if len(earlier) else None
    last = backtest(model, panel.extended(future), np.array([end]), protocol)
    return past.followed_by(last) if past else last
