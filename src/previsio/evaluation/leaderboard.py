"""From a backtest to the rows that are scored, and from those to a leaderboard."""

from collections.abc import Collection, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from previsio.evaluation.calibration import calibrated
from previsio.evaluation.forecast_scores import (
    errors_by_origin,
    naive_error,
    score_forecasts,
    skill_over_best,
)
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.periods import by_period_and_horizon
from previsio.evaluation.settings import Plan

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
