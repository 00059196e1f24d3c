"""The forecast of a problem, and the leaderboard of the models on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.api.catalogue import build_model
from previsio.api.holdout import Holdout
from previsio.api.verdict import verdict
from previsio.evaluation.calibration import calibrated
from previsio.evaluation.final_forecast import final_forecast_after
from previsio.models.baselines import baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.registry import Use, families
from previsio.runtime.errors import PrevisioError
from previsio.series.calendars import never_observed
from previsio.series.intervals import bound_columns

_MOST_SARIMA_SERIES = 50


@dataclass(frozen=True)
class Result:
    #: `unique_id, ds, forecast`, and the bounds of each level. Empty after a backtest alone.
    forecast: pd.DataFrame
    #: The backtest's leaderboard, the best model first.
    scores: pd.DataFrame
    #: What was found and assumed in the data.
    notes: list[str]
    #: How the backtest went, and what to beware of.
    verdict: list[str]


def forecast_with(
    holdout: Holdout,
    name: str,
    model: Forecaster[Any],
    save: Path | None = None,
    load: Path | None = None,
) -> Result:
    problem = holdout.problem
    if load:
        from previsio.api.saved import reuse_model

        model, result = reuse_model(load, holdout)
        holdout = holdout.at(result.origins[:-1])
    else:
        result = final_forecast_after(
            model, problem.panel, problem.future, holdout.plan, holdout.origins
        )
    rows = calibrated(result, holdout.levels).since(len(result.origins) - 1).to_frame()
    rows = rows[~never_observed(problem.panel, pd.DatetimeIndex(rows["ds"]))]
    rows = rows.sort_values(["unique_id", "step"], ignore_index=True)
    scores = pd.DataFrame()
    if len(holdout.origins) and len(own := holdout.scored(result)):
        # A loaded model has no past forecasts of a series that is new.
        keys = own[["unique_id", "origin", "step"]]
        plain = {other: table.merge(keys) for other, table in holdout.baseline_forecasts().items()}
        scores = holdout.leaderboard(plain | {name: own})
    if save:
        from previsio.api.saved import save_model
        from previsio.models.auto.model import Auto

        if isinstance(model, Auto):
            save_model(model, problem, result, save)
    bounds = [column for level in holdout.levels for column in bound_columns(level)]
    table = rows[["unique_id", "ds", "forecast", *bounds]]
    return Result(table, scores, problem.notes, verdict(scores, name, rows))


def rank_models(holdout: Holdout, names: Sequence[str] | None) -> Result:
    """Without `names`, every model that suits the table."""
    panel, skipped = holdout.problem.panel, []
    plain = baselines_for(panel.frequency)
    models = {
        name: build_model(name, panel.frequency)
        for name in names or families(Use.RANKED)
        if name not in plain
    }
    forecasts = holdout.baseline_forecasts() if len(holdout.origins) else {}
    if not forecasts or forecasts["last_value"].empty:
        raise PrevisioError(f"{len(panel.times)} times are too few for a backtest. Use more data.")
    if not names and len(panel.ids) > _MOST_SARIMA_SERIES:
        del models["sarima"]
        skipped.append(
            "sarima is left out, as it fits each series in turn. --model sarima runs it."
        )
    for name, model in models.items():
        try:
            forecasts[name] = holdout.scored(holdout.run(model))
        except PrevisioError as error:
            if names:
                raise
            skipped.append(f"{name} is left out. {error}")
    return Result(pd.DataFrame(), holdout.leaderboard(forecasts), holdout.problem.notes, skipped)
