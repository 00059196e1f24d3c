"""A backtest sized to the table: the latest origins, after one fit on what came before them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from previsio.api.problem import Problem
from previsio.evaluation.backtest import Backtest, backtest
from previsio.evaluation.leaderboard import leaderboard, scored_rows
from previsio.evaluation.periods import LATEST
from previsio.evaluation.settings import Plan
from previsio.models.baselines import Baseline, baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.runtime.arrays import Integers
from previsio.series.panel import Panel

#: The latest share of the data that the origins lie in.
_TESTED_SHARE = 0.4
#: One origin in so many only calibrates the intervals.
_WARM_UP_PART = 4
_ALL_TIME = ["1000", "9998"]
_MOST_ORIGINS, _ENOUGH_ORIGINS, _FEWEST_ORIGINS = 180, 40, 6
_MOST_FORECASTS, _MOST_SERIES_ORIGINS = 3_000_000, 6000
_FIRST = ["model", "wape", "mae", "rmse", "mase", "bias"]


@dataclass(frozen=True)
class Holdout:
    problem: Problem
    plan: Plan
    origins: Integers
    levels: Sequence[float]

    @classmethod
    def of(cls, problem: Problem, levels: Sequence[float]) -> "Holdout":
        length, horizon = len(problem.panel.times), problem.horizon
        count, step = _count_and_spacing(problem.panel, horizon)
        plan = Plan(
            horizon=horizon,
            step=step,
            warm_up=count // _WARM_UP_PART,
            periods={LATEST: _ALL_TIME},
            horizons={"all": horizon},
        )
        return cls(problem, plan, length - step * np.arange(count, 0, -1), levels)

    def at(self, origins: Integers) -> "Holdout":
        plan = self.plan.model_copy(update={"warm_up": len(origins) // _WARM_UP_PART})
        return replace(self, origins=origins, plan=plan)

    def run(self, model: Forecaster[Any]) -> Backtest:
        panel = self.problem.panel.extended(self.problem.future)
        return backtest(model, panel, self.origins, self.plan)

    def scored(self, result: Backtest) -> pd.DataFrame:
        return scored_rows(result, self.plan.warm_up, self.levels)

    def baseline_forecasts(self) -> dict[str, pd.DataFrame]:
        plain = baselines_for(self.problem.panel.frequency)
        return {name: self.scored(self.run(Baseline(own))) for name, own in plain.items()}

    def leaderboard(self, forecasts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        plain = [name for name in baselines_for(self.problem.panel.frequency) if name in forecasts]
        table = leaderboard(forecasts, self.plan, plain, "wape").drop(columns=["period", "horizon"])
        ordered = table[[*_FIRST, *table.columns.drop(_FIRST)]]
        return ordered.sort_values("mae", kind="stable", ignore_index=True)


def _count_and_spacing(panel: Panel, horizon: int) -> tuple[int, int]:
    """How many origins to test from, and the steps from one to the next."""
    (length, series), cycle = panel.y.shape, panel.frequency.cycle
    room = int(_TESTED_SHARE * length)
    spacing = _spacing_within_day(cycle, horizon, room)
    affordable = min(_MOST_FORECASTS // (series * horizon), _MOST_SERIES_ORIGINS // series)
    available = room // spacing
    count = min(available, _MOST_ORIGINS, max(affordable, _FEWEST_ORIGINS))

    # A few origins in a row would leave the last steps untested, so spread them over two horizons.
    if cycle == 1 and count < min(available, 2 * horizon):
        spacing = min(room // count, ceil(2 * horizon / count))
    return count, spacing


def _spacing_within_day(cycle: int, horizon: int, room: int) -> int:
    """A day, so that origins fall at the hour where the data ends, or else a whole part of one.

    It is shorter if too few days fit, or if a short horizon would be tested at one hour only.
    """
    parts_of_day = [steps for steps in range(1, cycle + 1) if cycle % steps == 0]
    suitable = [
        steps for steps in parts_of_day if steps <= horizon and room // steps >= _ENOUGH_ORIGINS
    ]
    return max(suitable, default=1)
