"""A forecaster's error before the scored periods, by which a sweep chooses."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from previsio.evaluation.backtest import Backtest, backtest
from previsio.evaluation.periods import planned_origins
from previsio.evaluation.settings import Plan
from previsio.models.core.forecaster import Forecaster
from previsio.pipeline.study import Study
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Panel
from previsio.sweeps.validation import Validation

Score = Callable[[Backtest], float]


def on_warm_up(
    build: Callable[[Study[Any]], Forecaster[Any]],
    score: Score,
    panel: Panel,
    plan: Plan,
    planned: tuple[Integers, int] | None = None,
) -> Validation:
    """`planned` gives the origins and how many warm up, where they do not follow from the plan."""
    origins, warm_up = planned or planned_origins(panel, plan)
    end = int(origins[warm_up]) - plan.delay
    if not len(earlier := origins[:warm_up][origins[:warm_up] < end]):
        raise PrevisioError("A sweep needs origins before the scored ones. Raise backtest.warm_up.")
    # No value from the first scored origin on is seen.
    before = panel.history(end).extended(panel.future(end, plan.horizon + plan.delay))
    return Validation(build, partial(_error, score, before, earlier, plan))


def by(score: Callable[[Floats, Floats], float]) -> Score:
    """`score` of the forecasts whose outcome is known."""
    return partial(_of_known, score)


def _of_known(score: Callable[[Floats, Floats], float], result: Backtest) -> float:
    known = ~np.isnan(result.actuals + result.forecasts)
    return score(result.actuals[known], result.forecasts[known])


def _error(
    score: Score, panel: Panel, origins: Integers, plan: Plan, model: Forecaster[Any]
) -> float:
    return score(backtest(model, panel, origins, plan))
