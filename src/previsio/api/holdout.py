"""A backtest sized to the table: the latest origins, after one fit on what came before them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from previsio.api.catalogue import baselines
from previsio.api.problem import Problem
from previsio.evaluation.backtest import Backtest, backtest
from previsio.evaluation.leaderboard import leaderboard, scored_rows
from previsio.evaluation.settings import Plan
from previsio.models.baselines import Baseline
from previsio.models.core.forecaster import Forecaster
from previsio.runtime.arrays import Integers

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
        """Origins are a day apart, at the hour where the data ends, if enough of those fit."""
        (length, series), horizon = problem.panel.y.shape, problem.horizon
        cycle, room = problem.panel.frequency.cycle, int(0.4 * length)
        steps = [s for s in range(1, cycle + 1) if cycle % s == 0 and room // s >= _ENOUGH_ORIGINS]
        # A horizon shorter than the day would otherwise be tested at one hour only.
        step = max([s for s in steps if s <= horizon] or [1])
        affordable = min(_MOST_FORECASTS // (series * horizon), _MOST_SERIES_ORIGINS // series)
        count = min(room // step, _MOST_ORIGINS, max(affordable, _FEWEST_ORIGINS))
        if count < room // step and step == cycle == 1 and count < 2 * horizon:
            step = min(room // count, -(-2 * horizon // count))
        plan = Plan(
            horizon=horizon,
            step=step,
            warm_up=count // 4,
            periods={"latest": ["1000", "9998"]},
            horizons={"all": horizon},
        )
        return cls(problem, plan, length - step * np.arange(count, 0, -1), levels)

    def at(self, origins: Integers) -> "Holdout":
        plan = self.plan.model_copy(update={"warm_up": len(origins) // 4})
        return replace(self, origins=origins, plan=plan)

    def run(self, model: Forecaster[Any]) -> Backtest:
        panel = self.problem.panel.extended(self.problem.future)
        return backtest(model, panel, self.origins, self.plan)

    def scored(self, result: Backtest) -> pd.DataFrame:
        return scored_rows(result, self.plan.warm_up, self.levels)

    def baseline_forecasts(self) -> dict[str, pd.DataFrame]:
        plain = baselines(self.problem.panel.frequency)
        return {name: self.scored(self.run(Baseline(own))) for name, own in plain.items()}

    def leaderboard(self, forecasts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        plain = [name for name in baselines(self.problem.panel.frequency) if name in forecasts]
        table = leaderboard(forecasts, self.plan, plain, "wape").drop(columns=["period", "horizon"])
        ordered = table[[*_FIRST, *table.columns.drop(_FIRST)]]
        return ordered.sort_values("mae", kind="stable", ignore_index=True)
