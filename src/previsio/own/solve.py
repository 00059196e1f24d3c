"""The forecast of a posed problem, and the leaderboard of the models on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.errors import PrevisioError
from previsio.forecasting.base import Forecaster
from previsio.forecasting.conformal import calibrated
from previsio.forecasting.outlook import outlook_after
from previsio.intervals import bound_columns
from previsio.own.catalogue import LEARNERS, baselines, build_model
from previsio.own.grid import never_observed
from previsio.own.trial import Trial
from previsio.own.verdict import verdict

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


def solve(
    trial: Trial,
    name: str,
    model: Forecaster[Any],
    save: Path | None = None,
    load: Path | None = None,
) -> Result:
    problem = trial.problem
    if load:
        from previsio.own.saved import reuse_model

        model, result = reuse_model(load, trial)
        trial = trial.at(result.origins[:-1])
    else:
        result = outlook_after(model, problem.panel, problem.future, trial.plan, trial.origins)
    rows = calibrated(result, trial.levels).since(len(result.origins) - 1).to_frame()
    rows = rows[~never_observed(problem.panel, pd.DatetimeIndex(rows["ds"]))]
    rows = rows.sort_values(["unique_id", "step"], ignore_index=True)
    scores = pd.DataFrame()
    if len(trial.origins) and len(own := trial.scored(result)):
        # A loaded model has no past forecasts of a series that is new.
        keys = own[["unique_id", "origin", "step"]]
        plain = {other: table.merge(keys) for other, table in trial.baseline_forecasts().items()}
        scores = trial.leaderboard(plain | {name: own})
    if save:
        from previsio.forecasting.auto.model import Auto
        from previsio.own.saved import save_model

        if isinstance(model, Auto):
            save_model(model, problem, result, save)
    bounds = [column for level in trial.levels for column in bound_columns(level)]
    table = rows[["unique_id", "ds", "forecast", *bounds]]
    return Result(table, scores, problem.notes, verdict(scores, name, rows))


def compare(trial: Trial, names: Sequence[str] | None) -> Result:
    """Without `names`, every model that suits the table."""
    panel, skipped = trial.problem.panel, []
    plain = baselines(panel.frequency)
    models = {
        name: build_model(name, panel.frequency) for name in names or LEARNERS if name not in plain
    }
    forecasts = trial.baseline_forecasts() if len(trial.origins) else {}
    if not forecasts or forecasts["last_value"].empty:
        raise PrevisioError(f"{len(panel.times)} times are too few for a backtest. Use more data.")
    if not names and len(panel.ids) > _MOST_SARIMA_SERIES:
        del models["sarima"]
        skipped.append(
            "sarima is left out, as it fits each series in turn. --model sarima runs it."
        )
    for name, model in models.items():
        try:
            forecasts[name] = trial.scored(trial.run(model))
        except PrevisioError as error:
            if names:
                raise
            skipped.append(f"{name} is left out. {error}")
    return Result(pd.DataFrame(), trial.leaderboard(forecasts), trial.problem.notes, skipped)
