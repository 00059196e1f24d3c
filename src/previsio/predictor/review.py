"""How a model's past forecasts did: their rows, their scores, and the verdict's sentences.

The verdict compares the model with the best baseline, gives its intervals' coverage, and says why
the forecast may be less sure than the backtest was.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.ensemble.stack import stacked
from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.leaderboard import tabulate_for_scoring
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.scores import coverage, wape
from previsio.models.baselines import choose_baselines
from previsio.predictor.findings import format_count
from previsio.predictor.fitted import WITH_WEATHER, WITHOUT_WEATHER, Fitted
from previsio.predictor.scoring import LazyMapping, rank_forecasts, tabulate_backtest
from previsio.predictor.sums import Sums, forecast_sums, sum_groups
from previsio.predictor.task import Task
from previsio.predictor.updates import choose_score
from previsio.runtime.arrays import Flags
from previsio.series.forecast import name_bound_columns
from previsio.series.kinds import is_drifting, is_flag
from previsio.series.panel import Panel
from previsio.series.totals import TOTAL

_NO_BACKTEST = "The data is too short for a backtest, so this forecast is unchecked."
_NO_OUTCOMES = "No past forecast has an outcome to score, so this forecast is unchecked."
_WEATHER_UNCHECKED = "The data is too short to show that weather helps, so it is dropped."
#: A widening of the intervals is worth a word once it is this share of the 80% half-width.
_NOTABLE_WIDENING = 0.5
_MAX_NAMES_SHOWN = 5
#: A bias is reported from this percentage of the total on, if it passes so many standard errors
#: over at least so many horizons.
_NOTABLE_BIAS_PERCENT = 5
_CLEAR_BIAS_STANDARD_ERRORS = 3
_FEWEST_SPANS_FOR_BIAS = 3


class Review:
    """The evaluation of a fitted model's log. Each part is computed when it is first asked for."""

    def __init__(self, fitted: Fitted, levels: Sequence[float]) -> None:
        """Prepare to score `fitted`'s out-of-sample log, with intervals at `levels` percent."""
        self._fitted = fitted
        self.levels = levels
        self.task = fitted.task
        self.plan = fitted.plan
        self.log = fitted.scored_log
        #: The numbers of the origins that are scored. The log's last is the forecast itself.
        self._scored_origins = np.arange(self.plan.warm_up, len(self.log.origins) - 1)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The backtest's forecasts that have an outcome: of the series, and then of any sums.

        There is a row for each series, origin and step, with `y`, `forecast` and the bounds.
        """
        if self._series_rows.empty or not self.task.groups:
            return self._series_rows
        sums, _ = self._sums
        totals = replace(
            sum_groups(self.log.select_origins(self._scored_origins), self.task),
            forecasts=sums.forecasts,
            bounds=sums.bounds,
            few_scores=self._calibrator.few_scores[self._scored_origins],
        )
        return pd.concat([self._series_rows, tabulate_for_scoring(totals, 0)])

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The leaderboard of the model and the baselines, the best first."""
        if self._series_rows.empty:
            return pd.DataFrame()
        forecasts = {
            name: tabulate_backtest(log, self.task, self.plan.warm_up, self.levels)
            for name, log in self._baseline_logs.items()
        }
        forecasts[self._fitted.name] = self._series_rows
        return rank_forecasts(forecasts, self.task, self.plan)

    @cached_property
    def verdict(self) -> list[str]:
        """Sentences on the backtest: the error against the best baseline, any bias, and coverage.

        Sparse (intermittent) and regular series are compared apart, as their error measures differ.
        """
        if self._series_rows.empty:
            return [_NO_OUTCOMES if len(self._scored_origins) else _NO_BACKTEST]
        task = self.task
        name = self._fitted.name
        # A better baseline is suggested in place of a single model, but not of an ensemble.
        may_advise = name != "auto" and not self._fitted.stack.weights
        lines = []
        for sparse in sorted(set(task.sparse.tolist())):
            ids = np.array(task.panel.ids)[task.sparse == sparse]
            if len(ids) == len(task.panel.ids):
                lines += _compare_with_baseline(self._point_scores, name, sparse, "", may_advise)
            elif self._series_rows["unique_id"].isin(ids).any():
                subset = f" of the {len(ids):,} {'sparse' if sparse else 'regular'} series"
                scores = rank_forecasts(
                    self._select_point_rows(ids.tolist()), task, self.plan, sparse
                )
                lines += _compare_with_baseline(scores, name, sparse, subset, may_advise)

        model_scores = self._point_scores.set_index("model").to_dict("index")[name]
        coverage_line = _describe_coverage(model_scores, self.levels)
        if task.sparse.any():
            coverage_line += " Intervals of small counts cover more than they promise."
        return [*lines, *self._describe_bias(), coverage_line, *self._describe_sums()]

    @property
    def baseline(self) -> str:
        """The name of the best baseline. With no backtest, the one that repeats the season."""
        if self._series_rows.empty:
            return "seasonal_naive" if self.task.panel.frequency.season > 1 else "last_value"
        return str(self._point_scores["baseline"].iloc[0])

    def build_history(self) -> Panel:
        """Return a panel of the observed values, as times x (any sums, and then the series)."""
        panel = self.task.panel
        if not self.task.groups:
            return panel
        totals = sum_groups(self.log, self.task).panel.history(len(panel.times))
        values = np.hstack([totals.y, panel.y])
        return Panel([*totals.ids, *panel.ids], panel.times, panel.frequency, values)

    def build_baseline_rows(self) -> pd.DataFrame:
        """Return the best baseline's past forecasts of the series and totals, with outcomes."""
        log = self._baseline_logs.get(self.baseline, self.log).select_origins(self._scored_origins)
        logs = [log, sum_groups(log, self.task)] if self.task.groups else [log]
        return pd.concat(part.to_frame() for part in logs).dropna(subset="y")

    @cached_property
    def _calibrator(self) -> Calibrator:
        """The calibrator of the scored log: the fitted model's own, if that log is the same."""
        if self.log is self._fitted.log:
            return self._fitted.calibrator
        return Calibrator(self.log, self.task.limits)

    @cached_property
    def _series_rows(self) -> pd.DataFrame:
        """The model's backtest, without sums: a row for each scored series, origin and step.

        The rows have `y`, `forecast` and calibrated bounds. With no scored origin, it is empty.
        """
        if not len(self._scored_origins):
            return pd.DataFrame()
        log = self._calibrator.with_bounds(self.levels, self.task.options.quantile or ())
        return tabulate_backtest(log, self.task, self.plan.warm_up)

    @property
    def _baseline_logs(self) -> dict[str, ForecastLog]:
        """Each baseline's backtest by name, as a log of origins x steps x series.

        It is NaN where the model has no forecast, so that both are scored on the same outcomes.
        """
        model_is_blank = np.isnan(self.log.forecasts)
        return {
            name: self.log.members[name].mask_forecasts(model_is_blank)
            for name in choose_baselines(self.task.panel.frequency)
            if name != self._fitted.name
        }

    @cached_property
    def _point_scores(self) -> pd.DataFrame:
        """The leaderboard without the baselines' intervals, which take time to calibrate."""
        return rank_forecasts(self._select_point_rows(), self.task, self.plan)

    @cached_property
    def _sums(self) -> tuple[Sums, Sums]:
        """The totals and the running totals from the scored origins."""
        return forecast_sums(self._calibrator, self._scored_origins, self.task, self.levels)

    def _select_point_rows(self, ids: list[str] | None = None) -> Mapping[str, pd.DataFrame]:
        """Return the backtest's rows of the model and of each baseline, by name, built when read.

        Each table has a row for each origin and step of the series `ids`, or of all, with `y` and
        `forecast`. The baselines' have no bounds.
        """
        baseline_logs = self._baseline_logs

        def build_rows(name: str) -> pd.DataFrame:
            """Return the backtest's scored rows of the model or baseline `name`, for the `ids`."""
            rows = self._series_rows
            if name in baseline_logs:
                rows = tabulate_for_scoring(
                    baseline_logs[name].clip_to_limits(*self.task.limits), self.plan.warm_up
                )
            return rows if ids is None else rows[rows["unique_id"].isin(ids)]

        return LazyMapping([*baseline_logs, self._fitted.name], build_rows)

    def _describe_bias(self) -> list[str]:
        """Return a sentence, in a list, if the backtest's forecasts were clearly too high or low.

        The bias is the summed error as a percentage of the summed absolute outcomes, without the
        intermittent series. It must be both large and statistically clear, or the list is empty.
        """
        log = self._calibrator.log.select_origins(self._scored_origins)
        errors = (log.forecasts - log.actuals)[..., ~self.task.sparse]
        # Adding 0 * errors gives NaN wherever there is no error to count.
        sizes = np.abs(log.actuals[..., ~self.task.sparse]) + 0 * errors
        # Forecasts of the same times share their errors, so each span of a horizon counts once.
        spans = (log.origin_rows - log.origin_rows[0]) // log.horizon
        by_span = np.bincount(spans, np.nansum(errors, axis=(1, 2)))
        if len(by_span) < _FEWEST_SPANS_FOR_BIAS or not np.nansum(sizes):
            return []
        bias = 100 * by_span.sum() / np.nansum(sizes)
        standard_error = by_span.std(ddof=1) / np.sqrt(len(by_span))
        is_clear = abs(by_span.mean()) > _CLEAR_BIAS_STANDARD_ERRORS * standard_error
        if abs(bias) < _NOTABLE_BIAS_PERCENT or not is_clear:
            return []
        side = "high" if bias > 0 else "low"
        return [f"It has a bias: in total, its past forecasts were {abs(bias):.0f}% too {side}."]

    def _describe_sums(self) -> list[str]:
        """Return sentences on the backtest's WAPE and coverage of any sums over series.

        If running totals were asked for, they are described too, at the furthest scored step.
        """
        task = self.task
        lines = []
        is_total = np.array([name.split(" ")[0] == TOTAL for name in task.groups], bool)
        subjects = {"The total": is_total, "Each other sum, on average,": ~is_total}
        for subject, is_chosen in subjects.items():
            if is_chosen.any():
                totals, _ = self._sums
                lines.append(_describe_sum(subject, totals, is_chosen, self.levels))
        if not task.options.running_total:
            return lines

        _, running = self._sums
        last_step = self._series_rows["step"].max()
        is_last_step = np.arange(1, task.horizon + 1)[:, None] == last_step
        is_sum = np.arange(running.forecasts.shape[2]) >= len(task.panel.ids)
        for owner, is_chosen in (("the series", ~is_sum), ("the sums", is_sum)):
            if is_chosen.any():
                subject = f"The running total of {owner} at step {last_step}"
                lines.append(_describe_sum(subject, running, is_last_step & is_chosen, self.levels))
        return lines


def _compare_with_baseline(
    scores: pd.DataFrame, model: str, sparse: bool, subset: str, may_advise: bool
) -> list[str]:
    """Return sentences that compare `model` with the best baseline of the leaderboard `scores`.

    `scores` has a row for each model, with its errors, its `bias` and its `skill`, the percentage
    of the baseline's error that it saves. The measure is RMSE if the series are `sparse`
    (intermittent), and otherwise WAPE, or MAE where that is undefined. `subset` is a phrase that
    names the series, if they are not all. With `may_advise`, a better baseline is suggested.
    """
    by_model = scores.set_index("model").to_dict("index")
    row = by_model[model]
    baseline = row["baseline"]
    measure = "wape" if pd.notna(row["wape"]) else "mae"
    if sparse:
        measure = "rmse"
    lines = [
        f"Backtest on {format_count(row['rows'], 'past forecast')}{subset}: "
        f"{model} has {measure.upper()} {row[measure]:.2f}; "
        f"the best baseline, {baseline}, has {by_model[baseline][measure]:.2f}."
    ]
    if model != baseline and row["skill"] > 0:
        interval = ""
        if pd.notna(row["skill_lo"]):
            interval = f" (95% confidence: {row['skill_lo']:z.0f} to {row['skill_hi']:z.0f})"
        caveat = "" if row["skill_lo"] > 0 else ", which may be luck"
        lines.append(f"Its error is {row['skill']:.0f}% lower{interval}{caveat}.")
    elif model != baseline and row[measure] > 0:
        advice = f" Consider --model {baseline}." if may_advise else ""
        lines.append(f"{model} does NOT beat the baseline here.{advice}")
    if sparse:
        bias = f" Its bias is {row['bias']:+z.0f}% of the total." if pd.notna(row["bias"]) else ""
        lines.append(
            "Sparse series are often zero, so they are judged by squared error, which favours "
            f"forecasts that add up to the right total.{bias}"
        )
    return lines


def _describe_sum(subject: str, sums: Sums, is_chosen: Flags, levels: Sequence[float]) -> str:
    """Return a sentence about `subject`, with the WAPE and coverage of the chosen past sums.

    `is_chosen` selects them, and is broadcastable to origins x steps x sums.
    """
    # Adding the two gives NaN unless there is both an outcome and a forecast.
    is_scored = is_chosen & ~np.isnan(sums.outcomes + sums.forecasts)
    if not is_scored.any():
        return f"{subject} has no past outcome, so its intervals are unchecked."
    outcomes = sums.outcomes[is_scored]
    coverages = {}
    for level in levels:
        lower, upper = (sums.bounds[name][is_scored] for name in name_bound_columns(level))
        coverages[f"coverage_{level:g}"] = coverage(outcomes, lower, upper)
    error = wape(outcomes, sums.forecasts[is_scored])
    return f"{subject} has WAPE {error:.2f}. {_describe_coverage(coverages, levels)}"


def _describe_coverage(scores: Mapping[Any, float], levels: Sequence[float]) -> str:
    """Return a sentence on each level's coverage, from `scores` such as `coverage_80`.

    The coverages and the `levels` are percentages.
    """
    clauses = [
        f"{level:g}% interval covered {scores[f'coverage_{level:g}']:.1f}%" for level in levels
    ]
    return f"The {'; the '.join(clauses)}."


def describe_weather_choice(model: str, logs: Mapping[str, ForecastLog], task: Task) -> list[str]:
    """Return a sentence on whether the weather helped `model`, if the task has weather.

    `logs` holds the backtests with the weather and without, unless the data was too short. Under
    the name `model` it holds whichever of the two was chosen. An ensemble's are scored after its
    members have been reweighted by their past errors.
    """
    if WITH_WEATHER not in logs:
        return [_WEATHER_UNCHECKED] if task.weather else []
    log_with, log_without = (
        stacked(logs[name])
        .log.clip_to_limits(*task.limits)
        .drop_first_origins(task.schedule.plan.warm_up)
        for name in (WITH_WEATHER, WITHOUT_WEATHER)
    )
    # Adding the two gives NaN unless there is both an outcome and a forecast.
    is_scored = ~np.isnan(log_with.actuals + log_with.forecasts)
    if not is_scored.any():
        return [_WEATHER_UNCHECKED]
    if np.array_equal(log_with.forecasts, log_without.forecasts, equal_nan=True):
        return [f"{model} makes no use of the weather."]
    actuals = log_with.actuals[is_scored]
    score = choose_score(task, actuals)
    error_with = score(actuals, log_with.forecasts[is_scored])
    error_without = score(actuals, log_without.forecasts[is_scored])
    is_used = logs[model] is logs[WITH_WEATHER]
    outcome = "is used" if is_used else "does not clearly help, and is dropped"
    return [
        f"With weather, {model} has {score.__name__.upper()} {error_with:.2f}, and without it "
        f"{error_without:.2f}. So the weather {outcome}."
    ]


def describe_short_history(forecast: pd.DataFrame, model: str) -> list[str]:
    """Return sentences on the forecast's uncalibrated steps, and on series left to a baseline.

    `forecast` has a row for each series and `step`, with `few_scores` (too few past errors to
    calibrate) and `fallback` (the method that stood in for `model`, or "").
    """
    lines = []
    if forecast["few_scores"].any():
        first_step = forecast["step"][forecast["few_scores"]].min()
        lines.append(
            f"From step {first_step} on, there are too few past errors to calibrate the intervals."
        )
    fallbacks = forecast.loc[forecast["fallback"] != "", ["unique_id", "fallback"]]
    for method, ids in fallbacks.drop_duplicates().groupby("fallback")["unique_id"]:
        names = ", ".join(ids[:_MAX_NAMES_SHOWN])
        if len(ids) > _MAX_NAMES_SHOWN:
            names += ", ..."
        lines.append(f"Too short for {model}, so forecast by {method}: {names}.")
    return lines


def describe_uncertainty(fitted: Fitted) -> list[str]:
    """Return sentences on why a forecast may be less sure than its backtest was.

    They tell of steps of the horizon that the backtest never reached, and of covariates whose
    future leaves their past range, with whether the intervals were notably widened for that.
    """
    task = fitted.task
    log = fitted.log
    lines = []
    is_tested_step = (log.target_rows[fitted.plan.warm_up :] < fitted.end).any(axis=0)
    tested_steps = np.count_nonzero(is_tested_step)
    if 0 < tested_steps < task.horizon:
        lines.append(f"The backtest reached only step {tested_steps:,} of the {task.horizon:,}.")

    is_widened = False
    if log.doubts is not None:
        half_width = (fitted.forecast.quantile(90) - fitted.forecast.quantile(10)) / 2
        extra_deviation = log.doubts[-1]  # What the model expects beyond its past errors.
        is_notable = extra_deviation > _NOTABLE_WIDENING * half_width
        is_widened = bool((is_notable & task.is_wanted).any())
    extrapolations = describe_extrapolations(task)
    effect = " The intervals are wider for that." if is_widened else ""
    lines += [
        f"WARNING: {text}, so its effect there is a guess.{effect}" for text in extrapolations
    ]
    return lines


def describe_extrapolations(task: Task) -> list[str]:
    """Return a clause for each covariate whose future leaves its past range.

    Binary (0/1) covariates are skipped, and so are those with a trend, which always leave it.
    """
    clauses = []
    for name, future in task.future.known.items():
        past = task.panel.known[name]
        if np.isnan(past).all() or np.isnan(future).all() or is_flag(past) or is_drifting(past):
            continue
        for extreme, side in ((np.nanmax, "above"), (np.nanmin, "below")):
            if extreme([extreme(future), extreme(past)]) != extreme(past):
                clauses.append(
                    f"{name} reaches {extreme(future):.4g}, and has never been {side} "
                    f"{extreme(past):.4g}"
                )
    return clauses
