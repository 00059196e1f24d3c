"""A backtest sized to the table: the latest origins, after one fit on what came before them."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from previsio.api.problem import Problem
from previsio.api.verdict import weather_verdict
from previsio.evaluation.backtest import Backtest, backtest
from previsio.evaluation.calibration import calibrated
from previsio.evaluation.leaderboard import leaderboard, point_rows, scored_rows
from previsio.evaluation.periods import LATEST
from previsio.evaluation.settings import Plan
from previsio.evaluation.stand_ins import with_stand_ins
from previsio.models.baselines import Baseline, baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.runtime.arrays import Integers
from previsio.series.panel import Panel

#: The latest share of the data that the origins lie in.
_TESTED_SHARE = 0.4
#: One origin in so many only calibrates the intervals.
_WARM_UP_PART = 4
_ALL_TIME = ["1000", "9998"]
_MOST_ORIGINS, _ENOUGH_ORIGINS, _FEWEST_ORIGINS = 120, 40, 6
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
        """With the weather only if that helps the model."""
        tested = self.tested(model)
        return tested.holdout.with_stand_ins(model, tested.past)

    def tested(self, model: Forecaster[Any], name: str = "the model") -> "Tested":
        past = backtest(model, self._panel, self.origins, self.plan)
        if not self.problem.weather:
            return Tested(self, past, [])
        plain = replace(self, problem=self.problem.without_weather())
        plain_past = plain.tested(deepcopy(model)).past
        # The copy takes the stand-ins, which the model itself is given only at its last origin.
        rows = [self._outcomes(self.with_stand_ins(copy(model), own)) for own in (past, plain_past)]
        overlap = ceil(self.plan.horizon / self.plan.step)
        helps, line = weather_verdict(
            name, rows[0], rows[1], self.problem.is_mostly_sparse, overlap
        )
        return Tested(self, past, [line]) if helps else Tested(plain, plain_past, [line])

    def _outcomes(self, result: Backtest) -> pd.DataFrame:
        limits = self.problem.options.min, self.problem.options.max
        return result.clipped(*limits).since(self.plan.warm_up).to_frame().dropna(subset="y")

    def with_stand_ins(self, model: Forecaster[Any], result: Backtest) -> Backtest:
        """If the model takes them, it is also told which stand in at the last origin."""
        if model.stand_ins is None:
            return result
        baselines = {
            name: plain.until(len(result.origins)) for name, plain in self.baselines.items()
        }
        chosen, model.stand_ins = with_stand_ins(result, baselines)
        return chosen

    def calibrated(self, result: Backtest, quantiles: Sequence[float] = ()) -> Backtest:
        limits = self.problem.options.min, self.problem.options.max
        return calibrated(result.clipped(*limits), self.levels, quantiles).clipped(*limits)

    def scored(self, result: Backtest) -> pd.DataFrame:
        return scored_rows(result if result.bounds else self.calibrated(result), self.plan.warm_up)

    def baseline_forecasts(self, with_bounds: bool = True) -> dict[str, pd.DataFrame]:
        pasts = {name: plain.until(len(self.origins)) for name, plain in self.baselines.items()}
        if with_bounds:
            return {name: self.scored(past) for name, past in pasts.items()}
        limits, warm_up = (self.problem.options.min, self.problem.options.max), self.plan.warm_up
        return {name: point_rows(past.clipped(*limits), warm_up) for name, past in pasts.items()}

    def leaderboard(
        self, forecasts: Mapping[str, pd.DataFrame], sparse: bool | None = None
    ) -> pd.DataFrame:
        """Sparse series are judged by squared error. By default, most of the series decide."""
        sparse = self.problem.is_mostly_sparse if sparse is None else sparse
        plain = [name for name in baselines_for(self.problem.panel.frequency) if name in forecasts]
        table = leaderboard(forecasts, self.plan, plain, "rmse" if sparse else "wape")
        ordered = table[[*_FIRST, *table.columns.drop([*_FIRST, "period", "horizon"])]]
        return ordered.sort_values("rmse" if sparse else "mae", kind="stable", ignore_index=True)

    @cached_property
    def _panel(self) -> Panel:
        return self.problem.panel.extended(self.problem.future)

    @cached_property
    def baselines(self) -> dict[str, Backtest]:
        """From each origin, and last from the end of the data."""
        origins = np.append(self.origins, len(self.problem.panel.times))
        return {
            name: backtest(Baseline(settings), self._panel, origins, self.plan)
            for name, settings in baselines_for(self.problem.panel.frequency).items()
        }


@dataclass(frozen=True)
class Tested:
    #: Without the weather, if that did not help.
    holdout: Holdout
    past: Backtest
    verdict: list[str]


def first_origin(problem: Problem) -> int:
    """The position from which the backtest forecasts."""
    count, spacing = _count_and_spacing(problem.panel, problem.horizon)
    return len(problem.panel.times) - max(count * spacing, 1)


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
