"""A forecaster's error before the scored periods, by which a sweep chooses."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from previsio.arrays import Floats, Integers
from previsio.backtesting.periods import planned_origins
from previsio.backtesting.settings import Plan
from previsio.errors import PrevisioError
from previsio.forecasting.backtest import backtest
from previsio.forecasting.base import Forecaster
from previsio.forecasting.panel import Panel
from previsio.forecasting.settings import Protocol
from previsio.study import Study
from previsio.sweeps.validation import Validation

Score = Callable[[Floats, Floats], float]


def on_warm_up(
    build: Callable[[Study[Any]], Forecaster[Any]],
    score: Score,
    panel: Panel,
    plan: Plan,
    planned: tuple[Integers, int] | None = None,
) -> Validation:
    """`planned` gives the origins and how many warm up, where they do not follow from the plan."""
    origins, warm_up = planned or planned_origins(panel, plan)
    return Validation(build, partial(_error, score, panel, origins, warm_up, plan))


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


def _error(
    score: Score, panel: Panel, origins: Integers, warm_up: int, plan: Plan, model: Forecaster[Any]
) -> float:
    return score(*warm_up_pairs(model, panel, origins, warm_up, plan))
