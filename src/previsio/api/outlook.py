"""A model's forecasts from every origin, the real future last, with any sums."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.api.holdout import Holdout
from previsio.api.verdict import of_sums
from previsio.evaluation.backtest import Backtest
from previsio.evaluation.calibration import calibrated
from previsio.models.core.forecaster import Forecaster
from previsio.runtime.arrays import Flags
from previsio.series.intervals import RUNNING_TOTAL, running_column
from previsio.series.totals import TOTAL, group_sums

#: Among many series one always has a gap, and the sum would never have an outcome.
_MOST_MISSING = 0.05


@dataclass(frozen=True)
class Outlook:
    holdout: Holdout
    model: Forecaster[Any]
    #: Of the table's own series, with their intervals.
    parts: Backtest

    @cached_property
    def backtests(self) -> list[Backtest]:
        """The parts, then any sums."""
        if not (groups := self.holdout.problem.groups):
            return [self.parts]
        return [self.parts, self._calibrated(self._addends.summed(groups, _MOST_MISSING))]

    @cached_property
    def running(self) -> list[Backtest]:
        """The running totals of each of `backtests`, if they were asked for."""
        options, totals = self.holdout.problem.options, []
        if not options.running_total:
            return []
        for steps in self.backtests:
            total = self._calibrated((self._addends if steps is self.parts else steps).running())
            counts = np.arange(1, steps.forecasts.shape[1] + 1)[:, None]
            most = (
                counts * options.max if steps is self.parts and options.max is not None else np.inf
            )
            # After one step the running total is that step, and must have the same bounds.
            is_first = (counts == 1) & (total.forecasts == steps.forecasts)
            bounds = {
                name: np.where(
                    is_first, steps.bounds[name], np.minimum(own, np.maximum(most, total.forecasts))
                )
                for name, own in total.bounds.items()
            }
            totals.append(replace(total, bounds=bounds))
        return totals

    @cached_property
    def is_forecast(self) -> Flags:
        """Steps x series: which parts the output has."""
        problem = self.holdout.problem
        is_alive = ~np.isin(problem.panel.ids, problem.silent)
        has_value = ~problem.has_no_value(problem.future.times)
        return np.asarray(has_value & is_alive & ~np.isnan(self.parts.forecasts[-1]))

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The real future, with all that `Backtest.to_frame` gives and any running totals."""
        tables, groups = [], self.holdout.problem.groups
        masks = [
            self.is_forecast,
            *(group_sums(self.is_forecast, own) > 0 for own in [groups] if own),
        ]
        for number, (result, shown) in enumerate(zip(self.backtests, masks, strict=True)):
            last = result.since(len(result.origins) - 1)
            if self.running:
                running = self.running[number].since(len(result.origins) - 1)
                sums = {running_column(name): own for name, own in running.bounds.items()}
                last = replace(
                    last, bounds={**last.bounds, RUNNING_TOTAL: running.forecasts, **sums}
                )
            last = replace(last, forecasts=np.where(shown, last.forecasts, np.nan))
            tables.append(last.to_frame().sort_values(["unique_id", "step"]))
        return pd.concat(tables, ignore_index=True)

    @property
    def table(self) -> pd.DataFrame:
        """The output."""
        return self.holdout.problem.shown(
            self.rows.drop(columns=["y", "origin", "step", "fallback", "few_scores"])
        )

    @cached_property
    def scored(self) -> list[pd.DataFrame]:
        """Of each of `backtests`, the past forecasts that have an outcome."""
        return [self.holdout.scored(own) for own in self.backtests if len(self.holdout.origins)]

    def plain(self, baseline: str) -> pd.DataFrame:
        """A baseline's past forecasts of the parts and the sums, with their outcomes."""
        results, groups = [self.holdout.baselines[baseline]], self.holdout.problem.groups
        if groups:
            results.append(self._addable(results[0]).summed(groups, _MOST_MISSING))
        return pd.concat(own.since(self.holdout.plan.warm_up).to_frame() for own in results).dropna(
            subset="y"
        )

    def sums_verdict(self) -> list[str]:
        lines, levels = [], self.holdout.levels
        for rows in self.scored[1:]:
            is_total = rows["unique_id"] == TOTAL
            lines += of_sums("The total", rows[is_total], levels) if is_total.any() else []
            lines += of_sums("Each other sum, on average,", rows[~is_total], levels) * (
                not is_total.all()
            )
        for result, whose in zip(self.running, ("the series", "the sums"), strict=False):
            if self.scored and len(rows := self.holdout.scored(result)):
                last = rows["step"].max()
                what = f"The running total of {whose} at step {last}"
                lines += of_sums(what, rows[rows["step"] == last], levels)
        return lines

    @cached_property
    def _addends(self) -> Backtest:
        return self._addable(self.parts)

    def _addable(self, result: Backtest) -> Backtest:
        """With zero for what the output leaves out, or would have left out at that origin."""
        times = result.panel.future(0, int(result.targets.max()) + 1).times
        no_value = self.holdout.problem.has_no_value(times)
        counted = (
            ~no_value[result.targets] & result.reporting[:, None] & ~np.isnan(result.forecasts)
        )
        counted[-1] = self.is_forecast
        # A series that is out of its turn adds nothing to a sum, and leaves no gap in it.
        is_idle = no_value[: len(result.panel.times)] & np.isnan(result.panel.y)
        is_idle &= ~np.isnan(result.panel.y).all(axis=1, keepdims=True)
        panel = replace(result.panel, y=np.where(is_idle, 0, result.panel.y))
        return replace(result, panel=panel).only_where(counted)

    def _calibrated(self, result: Backtest) -> Backtest:
        """The user's limits are those of one series at one step, and do not bind a sum."""
        quantiles = self.holdout.problem.options.quantile or ()
        return calibrated(result, self.holdout.levels, quantiles, are_sums=True)
