"""From a backtest to the rows that are scored, and from those to a leaderboard.

A model's skill over the best baseline gets a confidence interval by a circular block bootstrap.
"""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation import scores
from previsio.evaluation.backtest import split_by_period_and_horizon
from previsio.evaluation.calibration import add_calibrated_bounds
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows
from previsio.series.blocks import blockwise
from previsio.series.forecast import find_interval_levels, name_bound_columns
from previsio.series.panel import Panel

#: Each model's scored rows, by its name.
Forecasts = Mapping[str, pd.DataFrame]

#: Bootstrap resamples: enough for 50 beyond each end of a 95% interval.
_RESAMPLES = 2000
#: With fewer origins, the resamples are too much alike to give an interval.
_MIN_ORIGINS_FOR_INTERVAL = 3


@dataclass(frozen=True)
class Skill:
    """The percentage by which a score is below the baseline's, and its 95% confidence interval."""

    baseline: str
    skill: float
    skill_lo: float
    skill_hi: float


def build_leaderboard(
    forecasts: Forecasts, plan: Plan, baselines: Collection[str], score: str
) -> pd.DataFrame:
    """Return a table of every score, with a row for each model, period and horizon of the `plan`.

    `forecasts` has each model's rows of forecasts and outcomes, by its name, and `baselines` names
    some of those models. Skill is the percentage by which a model's `score`, such as "mae", is
    below the best baseline's. It comes with a 95% confidence interval.
    """
    results: dict[tuple[str, str, str], dict[str, Any]] = {}
    errors = {}
    for name, table in forecasts.items():
        for period, horizon, rows in split_by_period_and_horizon(table, plan):
            errors[name, period, horizon] = _sum_errors_by_origin(rows, score)
            results[name, period, horizon] = score_forecasts(rows) | {
                "rows": len(rows),
                "fallback_rows": int((rows["fallback"] != "").sum()),
                "few_scores_rows": int(rows["few_scores"].sum()) if "few_scores" in rows else 0,
            }

    records = []
    for (name, period, horizon), result in results.items():
        baseline_errors = {baseline: errors[baseline, period, horizon] for baseline in baselines}
        overlap = ceil(plan.horizons[horizon] / plan.step)
        skill = estimate_skill(errors[name, period, horizon], baseline_errors, score, overlap)
        records.append(
            {"model": name, "period": period, "horizon": horizon, **result, **asdict(skill)}
        )
    return pd.DataFrame(records)


def tabulate_with_intervals(log: ForecastLog, warm_up: int) -> pd.DataFrame:
    """Return a row for each forecast with an outcome, after the first `warm_up` origins.

    The rows have interval bounds: a log without any is calibrated first.
    """
    return tabulate_for_scoring(log if log.bounds else add_calibrated_bounds(log), warm_up)


def tabulate_for_scoring(log: ForecastLog, warm_up: int) -> pd.DataFrame:
    """Return a row for each forecast with an outcome, after the first `warm_up` origins.

    Nothing is calibrated. The column `naive_error` is the series' scale for MASE, from the data
    before the first of these rows.
    """
    rows = log.drop_first_origins(warm_up).to_frame().dropna(subset="y", ignore_index=True)
    history = log.panel.history(int(log.last_reported_rows[warm_up]) + 1)
    scales = pd.Series(compute_naive_errors(history), log.panel.ids)
    return rows.assign(naive_error=rows["unique_id"].map(scales))


def compute_naive_errors(history: Panel) -> Floats:
    """Return each series' in-sample MAE of the seasonal naive forecast: the scale of MASE."""
    return _average_seasonal_changes(history.y, history.frequency.season)


def score_forecasts(rows: pd.DataFrame) -> dict[str, float]:
    """Return every point and interval score of rows with `y`, `forecast` and `naive_error`."""
    y = rows["y"].to_numpy()
    forecast = rows["forecast"].to_numpy()
    result = {
        "wape": scores.wape(y, forecast),
        "mae": scores.mae(y, forecast),
        "rmse": scores.rmse(y, forecast),
        "mape": scores.mape(y, forecast),
        "bias": scores.bias(y, forecast),
        "mase": scores.mase(y, forecast, rows["naive_error"].to_numpy()),
    }
    for level in find_interval_levels(rows.columns):
        low, high = (rows[name].to_numpy() for name in name_bound_columns(level))
        result[f"coverage_{level:g}"] = scores.coverage(y, low, high)
        result[f"width_{level:g}"] = scores.width(low, high)
        result[f"interval_score_{level:g}"] = scores.interval_score(y, low, high, level)
    return result


def score_by(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return every score of the forecast `rows`, with a row for each value of `column`."""
    groups = rows.groupby(column)
    return pd.DataFrame([{column: key, **score_forecasts(group)} for key, group in groups])


def estimate_skill(
    errors: pd.Series, baselines: Mapping[str, pd.Series], score: str, overlap: int
) -> Skill:
    """Return a model's skill over the baseline with the least error, with a bootstrap interval.

    `errors` and each baseline's are sums by origin: of squares if `score` is "rmse". `overlap` is
    how many origins forecast the same time, which makes their errors dependent. Skill is the
    percentage by which the model's score is below that baseline's.
    """
    best = min(baselines, key=lambda name: baselines[name].sum())
    if not errors.index.equals(baselines[best].index):
        raise ValueError(f"The forecasts and {best} are not from the same origins")
    count = len(errors)
    # The first sample is the origins as they are.
    samples = np.vstack([np.arange(count), _draw_block_bootstrap(count, overlap)])
    model_sums = errors.to_numpy()[samples].sum(axis=1)
    baseline_sums = baselines[best].to_numpy()[samples].sum(axis=1)
    ratios = windows.divide_or_nan(model_sums, baseline_sums) ** (0.5 if score == "rmse" else 1)
    skills = 100 * (1 - ratios)
    if count < _MIN_ORIGINS_FOR_INTERVAL:
        return Skill(best, float(skills[0]), np.nan, np.nan)
    low, high = np.percentile(skills[1:], [2.5, 97.5])
    return Skill(best, float(skills[0]), float(low), float(high))


def _sum_errors_by_origin(rows: pd.DataFrame, score: str) -> pd.Series:
    """Sum each origin's errors: squared for "rmse", relative for "mape", and else absolute.

    `rows` has the columns `origin`, `y` and `forecast`. The result is indexed by origin.
    """
    errors = (rows["forecast"] - rows["y"]).abs()
    if score == "mape":
        errors /= rows["y"].abs().where(rows["y"] != 0)
    elif score == "rmse":
        errors = errors**2
    return errors.groupby(rows["origin"]).sum()


def _draw_block_bootstrap(count: int, overlap: int) -> Integers:
    """Return resamples x `count` indices of `count` origins, by a seeded circular block bootstrap.

    `overlap` is how many origins forecast the same time. A block is twice that, or twice the cube
    root of `count` if that is longer, but at most a third of the origins.
    """
    block_length = min(max(2 * overlap, round(count ** (1 / 3)) * 2), max(count // 3, 1))
    block_count = ceil(count / block_length)
    starts = np.random.default_rng(0).integers(count, size=(_RESAMPLES, block_count, 1))
    blocks = (starts + np.arange(block_length)) % count
    return blocks.reshape(_RESAMPLES, -1)[:, :count]


@blockwise
def _average_seasonal_changes(y: Floats, season: int) -> Floats:
    """Return each series' mean absolute change over `season` steps, from `y`, times x series.

    A series with no two values a season apart gets its mean absolute change over one step.
    """
    changes = windows.mean(np.abs(y[season:] - y[:-season]))
    is_too_short = np.isnan(changes)
    changes[is_too_short] = windows.mean(np.abs(np.diff(y[:, is_too_short], axis=0)))
    return changes
