"""The forecast of a problem, and the leaderboard of the models on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.api.catalogue import build_model
from previsio.api.holdout import Holdout
from previsio.api.verdict import UNCHECKED, cautions, comparison, coverage
from previsio.evaluation.final_forecast import final_forecast_after
from previsio.models.baselines import baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.registry import Use, families
from previsio.runtime.errors import PrevisioError

_MOST_SARIMA_SERIES = 50


@dataclass(frozen=True)
class Result:
    #: `unique_id, ds, forecast`, the bounds of each level, and any quantiles.
    #: Empty after a backtest alone.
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
        result = holdout.with_stand_ins(model, result)
    result = holdout.calibrated(result, problem.options.quantile or ())
    rows = result.since(len(result.origins) - 1).to_frame()
    series = pd.Index(problem.panel.ids).get_indexer(pd.Index(rows["unique_id"]))
    rows = rows[~problem.has_no_value(problem.future.times)[rows["step"] - 1, series]]
    rows = rows[~rows["unique_id"].isin(problem.silent)]
    rows = rows.sort_values(["unique_id", "step"], ignore_index=True)

    scores, said = pd.DataFrame(), [UNCHECKED]
    if len(holdout.origins) and len(own := holdout.scored(result)):
        forecasts = holdout.baseline_forecasts()
        if load:  # A loaded model has no past forecasts of a series that is new.
            keys = own[["unique_id", "origin", "step"]]
            forecasts = {other: table.merge(keys) for other, table in forecasts.items()}
        forecasts[name] = own
        scores = holdout.leaderboard(forecasts)
        said = _backtest_verdict(holdout, forecasts, scores, name, model.stand_ins is None)
    if save:
        from previsio.api.saved import save_model
        from previsio.models.auto.model import Auto

        if isinstance(model, Auto):
            save_model(model, problem, result, save)
    table = rows[["unique_id", "ds", "forecast", *result.bounds]]
    table = table.assign(ds=problem.clock.shown(table["ds"]))
    return Result(table, scores, problem.notes, said + cautions(rows, name, model.stand_ins or {}))


def _backtest_verdict(
    holdout: Holdout,
    forecasts: Mapping[str, pd.DataFrame],
    scores: pd.DataFrame,
    name: str,
    advise: bool,
) -> list[str]:
    """Sparse series and the others are judged apart, each by the error that suits them."""
    problem, lines = holdout.problem, []
    for sparse in dict.fromkeys(sorted(problem.sparse.tolist())):
        ids = np.array(problem.panel.ids)[problem.sparse == sparse]
        if len(ids) == len(problem.sparse):
            lines += comparison(scores, name, sparse, "", advise)
            continue
        part = {model: rows[rows["unique_id"].isin(ids)] for model, rows in forecasts.items()}
        if len(part[name]):
            which = f" of the {len(ids):,} {'sparse' if sparse else 'regular'} series"
            lines += comparison(holdout.leaderboard(part, sparse), name, sparse, which, advise)
    return [*lines, coverage(scores, name, holdout.levels, bool(problem.sparse.any()))]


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
