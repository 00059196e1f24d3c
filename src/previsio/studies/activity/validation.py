"""The errors by which a sweep chooses."""

from dataclasses import replace

import numpy as np

from previsio import scores
from previsio.backtesting.periods import planned_origins
from previsio.backtesting.run import build_forecaster
from previsio.backtesting.validation import warm_up_pairs
from previsio.studies.activity import cohort
from previsio.studies.activity.backtest import summed_panel
from previsio.studies.activity.rules import predict_rule
from previsio.studies.activity.settings import AHEAD, DAY, HORIZONS, WINDOW, Activity
from previsio.study import Study


def paper(study: Study[Activity], name: str) -> float:
    """Total MAE on the first fold's validation days. In these folds, every day is also a test."""
    (family, settings), (times, mets) = study.settings.models.entry(name), cohort.load(study)
    fold, total = cohort.folds(study.settings.cohort)[0], mets.sum(axis=1, dtype=float)
    if family == "network":
        model = study.build("framework", settings, WINDOW, AHEAD, HORIZONS["hours"])
        model.fit(mets, fold.train, fold.validation, study.general.seed)
        forecast = model.predict(mets, fold.validation)
    else:
        days = fold.other_days[: -study.settings.cohort.days_per_fold]
        inner = replace(fold, validation=fold.train[:0], test=fold.validation, other_days=days)
        forecast = predict_rule(settings.method, total, (times[::DAY].day_of_week > 4) * 1.0, inner)
    truth = total[fold.validation[:, None] + np.arange(AHEAD)]
    return scores.mae(truth.sum(axis=1), forecast.sum(axis=1))


def backtest(study: Study[Activity], name: str) -> float:
    panel, plan, model = summed_panel(study), study.settings.backtest, build_forecaster(study, name)
    return scores.mae(*warm_up_pairs(model, panel, *planned_origins(panel, plan), plan))
