"""The forecast of a problem, and the leaderboard of the models on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.api.drivers import driver_table
from previsio.api.holdout import Holdout
from previsio.api.outlook import Outlook
from previsio.api.overview import overview
from previsio.api.verdict import UNCHECKED, WEATHER_UNCHECKED, cautions, comparison, coverage
from previsio.evaluation.final_forecast import with_final_forecast
from previsio.models.core.forecaster import Forecaster
from previsio.series.overview import Overview


@dataclass(frozen=True)
class Result:
    #: `unique_id, ds, forecast`, the bounds of each level, and any quantiles and running totals.
    #: Empty after a backtest alone.
    forecast: pd.DataFrame
    #: Makes `scores`. The baselines' intervals there take time, and a verdict needs none.
    _scores: Callable[[], pd.DataFrame] = field(repr=False)
    #: What was found and assumed in the data.
    notes: list[str]
    #: How the backtest went, and what to beware of.
    verdict: list[str]
    #: The past forecasts: `model, unique_id, ds, y, forecast, origin, step`, and the bounds.
    backtest: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: By the name of each model of the user's that failed, why. The others are scored.
    errors: dict[str, str] = field(default_factory=dict)
    _outlook: Outlook | None = field(default=None, repr=False)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The backtest's leaderboard, the best model first."""
        return self._scores()

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """The forecast's rows, with a column for each driver. Empty after a backtest alone."""
        return driver_table(self._outlook) if self._outlook else pd.DataFrame()


def overview_of(result: Result) -> Overview:
    """The tables of a forecast's page."""
    assert result._outlook, "a backtest alone has no page"
    baseline = None if result.scores.empty else result.scores["baseline"].iloc[0]
    return overview(result._outlook, result.drivers, baseline)


def forecast_with(
    holdout: Holdout,
    name: str,
    model: Forecaster[Any],
    save: Path | None = None,
    load: Path | None = None,
) -> Result:
    outlook, said = _loaded(holdout, load) if load else _fitted(holdout, name, model)
    holdout, model = outlook.holdout, outlook.model
    scores: Callable[[], pd.DataFrame] = pd.DataFrame
    forecasts, checked = {}, [UNCHECKED]
    if outlook.scored and len(outlook.scored[0]):
        scores = partial(_scores, outlook, name, bool(load))
        forecasts = _compared(outlook, name, bool(load), with_bounds=False)
        checked = _backtest_verdict(holdout, forecasts, name, model.stand_ins is None)
        checked += outlook.sums_verdict()
        forecasts = {name: pd.concat(outlook.scored)}
    if save:
        from previsio.api.saved import save_model
        from previsio.models.auto.model import Auto

        if isinstance(model, Auto):
            save_model(model, holdout.problem, outlook.parts, save)
    verdict = [*checked, *said, *cautions(outlook.rows, name, model.stand_ins or {})]
    past = past_rows(holdout, forecasts)
    return Result(outlook.table, scores, holdout.problem.notes, verdict, past, _outlook=outlook)


def _compared(
    outlook: Outlook, name: str, is_loaded: bool, with_bounds: bool
) -> dict[str, pd.DataFrame]:
    """The past forecasts of the baselines and of the model."""
    own, forecasts = outlook.scored[0], outlook.holdout.baseline_forecasts(with_bounds)
    if is_loaded:  # A loaded model has no past forecasts of a series that is new.
        keys = own[["unique_id", "origin", "step"]]
        forecasts = {other: table.merge(keys) for other, table in forecasts.items()}
    return forecasts | {name: own}


def _scores(outlook: Outlook, name: str, is_loaded: bool) -> pd.DataFrame:
    return outlook.holdout.leaderboard(_compared(outlook, name, is_loaded, with_bounds=True))


def _fitted(holdout: Holdout, name: str, model: Forecaster[Any]) -> tuple[Outlook, list[str]]:
    past, said = None, [WEATHER_UNCHECKED] * bool(holdout.problem.weather)
    if len(holdout.origins):
        tested = holdout.tested(model, name)
        holdout, past, said = tested.holdout, tested.past, tested.verdict
    else:
        holdout = replace(holdout, problem=holdout.problem.without_weather())
    problem = holdout.problem
    fit = model.fit_further if past else model.fit
    fit(model.visible(problem.panel), problem.horizon, holdout.plan.step)
    result = with_final_forecast(past, model, problem.panel, problem.future, holdout.plan)
    result = holdout.with_stand_ins(model, result)
    return Outlook(holdout, model, holdout.calibrated(result, problem.options.quantile or ())), said


def _loaded(holdout: Holdout, folder: Path) -> tuple[Outlook, list[str]]:
    from previsio.api.saved import reuse_model

    model, problem, result = reuse_model(folder, holdout)
    is_unused = problem.weather and not set(problem.weather) & set(model.spec.known)
    said = ["The loaded model was fitted without weather, so that is not used."] * bool(is_unused)
    holdout = replace(holdout, problem=problem).at(result.origins[:-1])
    return Outlook(holdout, model, holdout.calibrated(result, problem.options.quantile or ())), said


def past_rows(holdout: Holdout, forecasts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    if not forecasts:
        return pd.DataFrame()
    rows = pd.concat(forecasts, names=["model"]).reset_index("model").reset_index(drop=True)
    return holdout.problem.shown(rows.drop(columns=["few_scores", "naive_error"]))


def _backtest_verdict(
    holdout: Holdout,
    forecasts: Mapping[str, pd.DataFrame],
    name: str,
    advise: bool,
) -> list[str]:
    """Sparse series and the others are judged apart, each by the error that suits them."""
    problem, scores, lines = holdout.problem, holdout.leaderboard(forecasts), []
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
