"""How a model's past forecasts did: their rows, their scores, and the verdict on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.leaderboard import point_rows
from previsio.evaluation.log import ForecastLog
from previsio.models.baselines import baselines_for
from previsio.predictor.fitted import Fitted
from previsio.predictor.result.sums import Sums, sums_at, totals_of
from previsio.predictor.result.verdict import UNCHECKED, comparison, coverage, of_sums
from previsio.predictor.scoring import ranked, rows_of
from previsio.runtime.on_use import MadeOnUse
from previsio.series.panel import Panel
from previsio.series.totals import TOTAL

_UNSCORED = "No past forecast has an outcome to score, so this forecast is unchecked."


class Review:
    """Each part is worked out when it is first asked for."""

    def __init__(self, fitted: Fitted, levels: Sequence[float]) -> None:
        self._fitted, self.levels = fitted, levels
        self.task, self.plan, self.log = fitted.task, fitted.plan, fitted.scored_log
        #: The numbers of the origins that are scored. The last is that of the forecast itself.
        self._scored = np.arange(self.plan.warm_up, len(self.log.origins) - 1)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The past forecasts that have an outcome: of the series, and then of any totals."""
        if self._own_rows.empty or not self.task.groups:
            return self._own_rows
        totals = totals_of(self.log.at(self._scored), self.task)
        few_scores = self._calibrator.few_scores[self._scored]
        totals = replace(totals, forecasts=self._sums[0].forecasts, bounds=self._sums[0].bounds)
        return pd.concat([self._own_rows, point_rows(replace(totals, few_scores=few_scores), 0)])

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The model and the baselines, best first."""
        if self._own_rows.empty:
            return pd.DataFrame()
        baselines = {
            name: rows_of(log, self.task, self.plan.warm_up, self.levels)
            for name, log in self._baselines.items()
        }
        return ranked(baselines | {self._fitted.name: self._own_rows}, self.task, self.plan)

    @cached_property
    def verdict(self) -> list[str]:
        """Sparse series and the others are judged apart, each by the error that suits them."""
        if self._own_rows.empty:
            return [_UNSCORED if len(self._scored) else UNCHECKED]
        task, name, lines = self.task, self._fitted.name, []
        advise = name != "auto" and not self._fitted.stack.weights
        for sparse in dict.fromkeys(sorted(task.sparse.tolist())):
            ids = np.array(task.panel.ids)[task.sparse == sparse]
            if len(ids) == len(task.sparse):
                lines += comparison(self._point_scores, name, sparse, "", advise)
                continue
            if self._own_rows["unique_id"].isin(ids).any():
                which = f" of the {len(ids):,} {'sparse' if sparse else 'regular'} series"
                scores = ranked(self._points(ids.tolist()), task, self.plan, sparse)
                lines += comparison(scores, name, sparse, which, advise)
        lines.append(coverage(self._point_scores, name, self.levels, bool(task.sparse.any())))
        return lines + self._verdict_on_sums()

    def history(self) -> Panel:
        """The values of the series and of any totals."""
        panel = self.task.panel
        if not self.task.groups:
            return panel
        totals = totals_of(self.log, self.task).panel.history(len(panel.times))
        return Panel(
            [*totals.ids, *panel.ids], panel.times, panel.frequency, np.hstack([totals.y, panel.y])
        )

    @property
    def baseline(self) -> str:
        """The name of the best one. With no backtest, it is the one that repeats the season."""
        if self._own_rows.empty:
            return "seasonal_naive" if self.task.panel.frequency.season > 1 else "last_value"
        return str(self._point_scores["baseline"].iloc[0])

    def baseline_rows(self) -> pd.DataFrame:
        """The best baseline's past forecasts of the series and the totals, with their outcomes."""
        log = self._baselines.get(self.baseline, self.log).at(self._scored)
        logs = [log, totals_of(log, self.task)] if self.task.groups else [log]
        return pd.concat(own.to_frame() for own in logs).dropna(subset="y")

    @cached_property
    def _calibrator(self) -> Calibrator:
        is_same = self.log is self._fitted.log
        return self._fitted.calibrator if is_same else Calibrator(self.log, self.task.limits)

    @cached_property
    def _own_rows(self) -> pd.DataFrame:
        if not len(self._scored):
            return pd.DataFrame()
        bounded = self._calibrator.with_bounds(self.levels, self.task.options.quantile or ())
        return rows_of(bounded, self.task, self.plan.warm_up)

    @property
    def _baselines(self) -> dict[str, ForecastLog]:
        """Only where the model has a forecast too. It has none from before a series was added."""
        names = [
            name for name in baselines_for(self.task.panel.frequency) if name != self._fitted.name
        ]
        lacking = np.isnan(self.log.forecasts)
        return {name: self.log.members[name].without(lacking) for name in names}

    def _points(self, ids: list[str] | None = None) -> Mapping[str, pd.DataFrame]:
        """Of these series, or of all. The baselines' intervals take time, so they get none."""
        logs = self._baselines

        def rows_for(name: str) -> pd.DataFrame:
            rows = self._own_rows
            if name in logs:
                rows = point_rows(logs[name].clipped(*self.task.limits), self.plan.warm_up)
            return rows if ids is None else rows[rows["unique_id"].isin(ids)]

        return MadeOnUse([*logs, self._fitted.name], rows_for)

    @cached_property
    def _point_scores(self) -> pd.DataFrame:
        return ranked(self._points(), self.task, self.plan)

    @cached_property
    def _sums(self) -> tuple[Sums, Sums]:
        return sums_at(self._calibrator, self._scored, self.task, self.levels)

    def _verdict_on_sums(self) -> list[str]:
        task, lines = self.task, []
        is_total = np.array([name == TOTAL for name in task.groups], bool)
        for what, chosen in (("The total", is_total), ("Each other sum, on average,", ~is_total)):
            if chosen.any():
                lines.append(of_sums(what, self._sums[0], chosen, self.levels))
        if not task.options.running_total:
            return lines
        running, last = self._sums[1], self._own_rows["step"].max()
        is_sum = np.arange(running.forecasts.shape[2]) >= len(task.panel.ids)
        at_last = np.arange(1, task.horizon + 1)[:, None] == last
        for whose, chosen in (("the series", ~is_sum), ("the sums", is_sum)):
            if chosen.any():
                what = f"The running total of {whose} at step {last}"
                lines.append(of_sums(what, running, at_last & chosen, self.levels))
        return lines
