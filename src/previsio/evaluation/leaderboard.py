"""From a backtest to the rows that are scored, and from those to a leaderboard.

Scores of stored forecasts, and skill over a baseline.
"""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation import scores
from previsio.evaluation.backtest import by_period_and_horizon
from previsio.evaluation.calibration import calibrated
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.blocks import blockwise
from previsio.series.forecast import bound_columns, levels_in
from previsio.series.panel import Panel

_RESAMPLES = 2000


def naive_error(history: Panel) -> Floats:
    """Each series' mean change over a season, which is the unit of MASE."""
    return _mean_change(history.y, history.frequency.season)


@blockwise
def _mean_change(y: Floats, season: int) -> Floats:
    seasonal = windows.mean(np.abs(y[season:] - y[:-season]))
    lacking = np.isnan(seasonal)
    seasonal[lacking] = windows.mean(np.abs(np.diff(y[:, lacking], axis=0)))
    return seasonal


def score_forecasts(rows: pd.DataFrame) -> dict[str, float]:
    """Every score of rows with `y`, `forecast`, `naive_error` and any bounds."""
    y, forecast = rows["y"].to_numpy(), rows["forecast"].to_numpy()
    point = (scores.wape, scores.mae, scores.rmse, scores.mape, scores.bias)
    result = {score.__name__: score(y, forecast) for score in point}
    result["mase"] = scores.mase(y, forecast, rows["naive_error"].to_numpy())
    for level in levels_in(rows.columns):
        low, high = (rows[name].to_numpy() for name in bound_columns(level))
        result[f"coverage_{level:g}"] = scores.coverage(y, low, high)
        result[f"width_{level:g}"] = scores.width(low, high)
        result[f"interval_score_{level:g}"] = scores.interval_score(y, low, high, level)
    return result


def score_by(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    groups = rows.groupby(column)
    return pd.DataFrame([{column: key, **score_forecasts(group)} for key, group in groups])


def errors_by_origin(rows: pd.DataFrame, score: str) -> pd.Series:
    """Each origin's part in the sum behind `score`."""
    errors = (rows["forecast"] - rows["y"]).abs()
    if score == "mape":
        errors /= rows["y"].abs().where(rows["y"] != 0)
    return (errors**2 if score == "rmse" else errors).groupby(rows["origin"]).sum()


@dataclass(frozen=True)
class Skill:
    """The percentage by which a score is below the baseline's, and its 95% confidence interval."""

    baseline: str
    skill: float
    skill_lo: float
    skill_hi: float


def skill_over_best(
    own: pd.Series, baselines: Mapping[str, pd.Series], score: str, overlap: int
) -> Skill:
    """Compare results of `errors_by_origin`, resampling runs of neighbouring origins.

    `overlap` is how many origins forecast the same time, and so share their luck.
    """
    name = min(baselines, key=lambda name: baselines[name].sum())
    if not own.index.equals(baselines[name].index):
        raise ValueError(f"The forecasts and {name} are not from the same origins")
    count = len(own)
    block = min(max(2 * overlap, round(count ** (1 / 3)) * 2), max(count // 3, 1))
    starts = np.random.default_rng(0).integers(count, size=(_RESAMPLES, -(-count // block), 1))
    resamples = ((starts + np.arange(block)) % count).reshape(_RESAMPLES, -1)[:, :count]
    picks = np.vstack([np.arange(count), resamples])
    ours, theirs = (errors.to_numpy()[picks].sum(axis=1) for errors in (own, baselines[name]))
    skills = 100 * (1 - windows.divided(ours, theirs) ** (0.5 if score == "rmse" else 1))
    low, high = np.percentile(skills[1:], [2.5, 97.5]) if count >= 3 else (np.nan, np.nan)
    return Skill(name, float(skills[0]), float(low), float(high))


Forecasts = Mapping[str, pd.DataFrame]


def scored_rows(result: ForecastLog, warm_up: int) -> pd.DataFrame:
    """The forecasts after the warm-up that have an outcome. It calibrates any that lack bounds."""
    return point_rows(result if result.bounds else calibrated(result), warm_up)


def point_rows(result: ForecastLog, warm_up: int) -> pd.DataFrame:
    """The same rows, with only the bounds that `result` has."""
    rows = result.since(warm_up).to_frame().dropna(subset="y", ignore_index=True)
    before = result.panel.history(int(result.last_reported[warm_up]) + 1)
    unit = pd.Series(naive_error(before), result.panel.ids)
    return rows.assign(naive_error=rows["unique_id"].map(unit))


def leaderboard(
    forecasts: Forecasts, plan: Plan, baselines: Collection[str], score: str
) -> pd.DataFrame:
    """Every score by model, period and horizon, with skill in `score` over the best baseline."""
    rows: dict[tuple[str, str, str], dict[str, Any]] = {}
    errors = {}
    for name, table in forecasts.items():
        for period, horizon, part in by_period_and_horizon(table, plan):
            errors[name, period, horizon] = errors_by_origin(part, score)
            rows[name, period, horizon] = score_forecasts(part) | {
                "rows": len(part),
                "fallback_rows": int((part["fallback"] != "").sum()),
                "few_scores_rows": int(part["few_scores"].sum()) if "few_scores" in part else 0,
            }
    for (name, period, horizon), row in rows.items():
        others = {baseline: errors[baseline, period, horizon] for baseline in baselines}
        overlap = -(-plan.horizons[horizon] // plan.step)
        row |= asdict(skill_over_best(errors[name, period, horizon], others, score, overlap))
    keys = ("model", "period", "horizon")
    return pd.DataFrame([dict(zip(keys, key, strict=True)) | row for key, row in rows.items()])
