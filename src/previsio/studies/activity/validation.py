"""The errors by which a sweep chooses."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from previsio.evaluation import scores
from previsio.evaluation.backtest import Backtest
from previsio.models.statistical.daily_rule import predict_rule
from previsio.pipeline.backtests import build_forecaster
from previsio.pipeline.study import Study
from previsio.pipeline.validation import by, on_warm_up
from previsio.runtime.arrays import Floats, Integers
from previsio.studies.activity.backtest import summed_over_horizon, summed_panel
from previsio.studies.activity.data import cohort
from previsio.studies.activity.settings import AHEAD, HORIZONS, WINDOW, Activity
from previsio.sweeps.validation import Validation


def paper(study: Study[Activity], name: str) -> Validation:
    """Total MAE on the first fold's validation days. In these folds, every day is also a test."""
    (times, mets), fold = cohort.load(study), cohort.folds(study.settings.cohort)[0]

    def network(trial: Study[Activity]) -> Any:
        settings = trial.settings.models.network[name]
        return trial.build("framework", settings, WINDOW, AHEAD, HORIZONS["hours"])

    if name in study.settings.models.network:
        return Validation(network, partial(_network_error, mets, fold, study.general.seed))
    days = fold.other_days[: -study.settings.cohort.days_per_fold]
    inner = replace(fold, validation=fold.train[:0], test=fold.validation, other_days=days)
    error = partial(_rule_error, mets, cohort.weekends(times), inner)
    return Validation(lambda trial: trial.settings.models.rule[name].method, error)


def backtest(study: Study[Activity], name: str) -> Validation:
    build = partial(build_forecaster, name=name)
    return on_warm_up(build, _horizon_total_mae, summed_panel(study), study.settings.backtest)


def _horizon_total_mae(result: Backtest) -> float:
    return by(scores.mae)(summed_over_horizon(result))


def _network_error(mets: Floats, fold: cohort.Fold, seed: int, model: Any) -> float:
    model.fit(mets, fold.train, fold.validation, seed)
    return _total_mae(mets, fold.validation, model.predict(mets, fold.validation))


def _rule_error(mets: Floats, weekend: Floats, fold: cohort.Fold, method: str) -> float:
    forecast = predict_rule(method, mets.sum(axis=1, dtype=float), weekend, fold)
    return _total_mae(mets, fold.test, forecast)


def _total_mae(mets: Floats, origins: Integers, forecast: Floats) -> float:
    truth = mets.sum(axis=1, dtype=float)[origins[:, None] + np.arange(AHEAD)]
    return scores.mae(truth.sum(axis=1), forecast.sum(axis=1))
