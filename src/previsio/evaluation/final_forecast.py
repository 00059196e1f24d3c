"""The forecast of the real future, with intervals from a backtest that leads up to it."""

from typing import Any

import numpy as np

from previsio.evaluation.backtest import Backtest, backtest
from previsio.evaluation.settings import Protocol
from previsio.models.core.forecaster import Forecaster
from previsio.series.panel import Future, Panel


def final_forecast(
    model: Forecaster[Any], panel: Panel, future: Future, protocol: Protocol, past_origins: int
) -> Backtest:
    """Up to `past_origins` past origins, then the one after the data, fitted on all of it."""
    end = len(panel.times) + protocol.delay
    earlier = end - protocol.step * np.arange(past_origins, 0, -1)
    earlier = earlier[earlier - protocol.delay >= max(len(panel.times) // 2, 1)]
    past = backtest(model, panel.extended(future), earlier, protocol) if len(earlier) else None
    model.fit(model.visible(panel), protocol.delay + protocol.horizon, protocol.step)
    return with_final_forecast(past, model, panel, future, protocol)


def with_final_forecast(
    past: Backtest | None, model: Forecaster[Any], panel: Panel, future: Future, protocol: Protocol
) -> Backtest:
    """`past`, then the forecast from the end of the data, on which `model` has been fitted."""
    end = np.array([len(panel.times) + protocol.delay])
    last = backtest(model, panel.extended(future), end, protocol, fit=False)
    return past.followed_by(last) if past else last
