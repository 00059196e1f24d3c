"""How a model's past forecasts did: their rows, their scores, and the verdict on them.

A backtest's result in plain words.

Why a forecast may be less sure than its backtest was.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.ensemble.stack import stacked
from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.leaderboard import point_rows
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.scores import coverage as share_covered
from previsio.evaluation.scores import mae, rmse, wape
from previsio.models.baselines import baselines_for
from previsio.predictor.findings import listed
from previsio.predictor.fitted import WITH_WEATHER, WITHOUT_WEATHER, Fitted
from previsio.predictor.scoring import MadeOnUse, ranked, rows_of
from previsio.predictor.sums import Sums, sums_at, totals_of
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags
from previsio.series.forecast import bound_columns
from previsio.series.kinds import drifts, is_flag
from previsio.series.panel import Panel
from previsio.series.totals import TOTAL

UNCHECKED = "The data is too short for a backtest, so this forecast is unchecked."
_WEATHER_UNCHECKED = "The data is too short to show that weather helps, so it is dropped."


def comparison(
    scores: pd.DataFrame, model: str, sparse: bool, which: str, advise: bool
) -> list[str]:
    """The model beside the best baseline. `which` names the series, if they are not all."""
    rows = scores.set_index("model").to_dict("index")
    own = rows[model]
    name = own["baseline"]
    measure = "rmse" if sparse else "wape" if pd.notna(own["wape"]) else "mae"
    lines = [
        f"Backtest on {own['rows']:,} past forecast{'s' * (own['rows'] > 1)}{which}: "
        f"{model} has {measure.upper()} {own[measure]:.2f}; "
        f"the best baseline, {name}, has {rows[name][measure]:.2f}."
    ]
    if model != name and own["skill"] > 0:
        doubt = "" if own["skill_lo"] > 0 else ", which may be luck"
        sure = f"95% confidence: {own['skill_lo']:z.0f} to {own['skill_hi']:z.0f}"
        shown = f" ({sure})" if pd.notna(own["skill_lo"]) else ""
        lines.append(f"Its error is {own['skill']:.0f}% lower{shown}{doubt}.")
    elif model != name and own[measure] > 0:
        advice = f" Consider --model {name}." if advise else ""
        lines.append(f"{model} does NOT beat the baseline here.{advice}")
    if sparse:
        bias = f" Its bias is {own['bias']:+z.0f}% of the total." if pd.notna(own["bias"]) else ""
        lines.append(
            "Sparse series are often zero, so they are judged by squared error, which favours "
            f"forecasts that add up to the right total.{bias}"
        )
    return lines


def weather_verdict(model: str, members: Mapping[str, ForecastLog], task: Task) -> list[str]:
    """From the backtests with the weather and without, which `members` holds if there were any."""
    if WITH_WEATHER not in members:
        return [_WEATHER_UNCHECKED] * bool(task.weather)
    given, withheld = (
        stacked(members[name]).log.clipped(*task.limits).since(task.schedule.plan.warm_up)
        for name in (WITH_WEATHER, WITHOUT_WEATHER)
    )
    if not (known := ~np.isnan(given.actuals + given.forecasts)).any():
        return [_WEATHER_UNCHECKED]
    if np.array_equal(given.forecasts, withheld.forecasts, equal_nan=True):
        return [f"{model} makes no use of the weather."]
    y = given.actuals[known]
    score = rmse if task.is_mostly_sparse else wape if y.any() else mae
    own, plain = (score(y, log.forecasts[known]) for log in (given, withheld))
    is_used = members[model] is members[WITH_WEATHER]
    outcome = "is used" if is_used else "does not clearly help, and is dropped"
    return [
        f"With weather, {model} has {score.__name__.upper()} {own:.2f}, and without it "
        f"{plain:.2f}. So the weather {outcome}."
    ]


def of_sums(what: str, sums: Sums, chosen: Flags, levels: Sequence[float]) -> str:
    """How the `chosen` past forecasts of some sums did."""
    if not (known := chosen & ~np.isnan(sums.outcomes + sums.forecasts)).any():
        return f"{what} has no past outcome, so its intervals are unchecked."
    y, found = sums.outcomes[known], {}
    for level in levels:
        low, high = (sums.bounds[name][known] for name in bound_columns(level))
        found[f"coverage_{level:g}"] = share_covered(y, low, high)
    return f"{what} has WAPE {wape(y, sums.forecasts[known]):.2f}. {_covered(found, levels)}"


def coverage(scores: pd.DataFrame, model: str, levels: Sequence[float], has_sparse: bool) -> str:
    own = scores.set_index("model").to_dict("index")[model]
    why = " Intervals of small counts cover more than they promise." if has_sparse else ""
    return _covered(own, levels) + why


def _covered(found: Mapping[Any, float], levels: Sequence[float]) -> str:
    covered = [f"{n:g}% interval covered {found[f'coverage_{n:g}']:.1f}%" for n in levels]
    return f"The {'; the '.join(covered)}."


def cautions(forecast: pd.DataFrame, model: str, beaten: Collection[str]) -> list[str]:
    """`beaten` are the series for which a baseline was better, as against those too short."""
    lines = []
    if forecast["few_scores"].any():
        first = forecast["step"][forecast["few_scores"]].min()
        lines.append(
            f"From step {first} on, there are too few past errors to calibrate the intervals."
        )
    spared = forecast.loc[forecast["fallback"] != "", ["unique_id", "fallback"]].drop_duplicates()
    was_beaten = spared["unique_id"].isin(list(beaten))
    for (method, is_beaten), names in spared.groupby(["fallback", was_beaten])["unique_id"]:
        shown = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
        if is_beaten:
            lines.append(f"{method} was clearly better in the backtest, so it forecasts: {shown}.")
        else:
            lines.append(f"Too short for {model}, so forecast by {method}: {shown}.")
    return lines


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
        is_total = np.array([name.split(" ")[0] == TOTAL for name in task.groups], bool)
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


#: A doubt is worth a word once it is this share of the 80% interval's half-width.
_NOTABLE = 0.5


def doubts(fitted: Fitted) -> list[str]:
    task, log = fitted.task, fitted.log
    lines, beyond = [], beyond_the_past(task)
    tested = np.flatnonzero((log.targets[fitted.plan.warm_up :] < fitted.end).any(axis=0))
    if 0 < len(tested) < task.horizon:
        lines.append(f"The backtest reached only step {len(tested):,} of the {task.horizon:,}.")
    widened: list[str] = []
    if log.doubts is not None:
        half = (fitted.forecast.quantile(90) - fitted.forecast.quantile(10)) / 2
        is_notable = (log.doubts[-1] > _NOTABLE * half) & task.is_wanted
        widened = np.array(task.panel.ids)[is_notable.any(axis=0)].tolist()
    effect = " The intervals are wider for that." * bool(widened)
    lines += [f"WARNING: {line}, so its effect there is a guess.{effect}" for line in beyond]
    if widened and not beyond:
        lines.append(
            f"The models within {fitted.name} disagree far more than usual, so the intervals are "
            f"wider for: {listed(widened)}."
        )
    return lines


def beyond_the_past(task: Task) -> list[str]:
    """A clause for each covariate that leaves its range. One that drifts always does."""
    clauses = []
    for name, ahead in task.future.known.items():
        past = task.panel.known[name]
        if np.isnan(past).all() or np.isnan(ahead).all() or is_flag(past) or drifts(past):
            continue
        for extreme, word in ((np.nanmax, "above"), (np.nanmin, "below")):
            if extreme([extreme(ahead), extreme(past)]) != extreme(past):
                clauses.append(
                    f"{name} reaches {extreme(ahead):.4g}, and has never been {word} "
                    f"{extreme(past):.4g}"
                )
    return clauses
