"""Choices made on folds of the training rows: scikit-learn's, but on the shared parallel map."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import KFold, ParameterGrid

from previsio.evaluation import scores
from previsio.models.tabular.settings import Elimination, Search
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.parallel.map import resumed_map

Fold = tuple[Integers, Integers]


def grid_search(
    estimator: BaseEstimator, search: Search[Any] | None, inputs: pd.DataFrame, y: Floats, seed: int
) -> tuple[dict[str, Any], int]:
    """As GridSearchCV: the point with the best mean score, and the number of points."""
    if search is None:
        return {}, 0
    points = [
        {key: value for key, value in point.items() if value is not None}
        for point in ParameterGrid(search.grid)
    ]
    if len(points) == 1:
        return points[0], 1
    sample = np.sort(np.random.default_rng(seed).permutation(len(y))[: round(search.rows * len(y))])
    folds = _folds(len(sample), search.folds, seed)
    judge = clone(estimator).set_params(**search.params.given)
    task = partial(_loss, judge, inputs.to_numpy()[sample], y[sample], folds, search.score)
    jobs = [(point, fold) for point in points for fold in range(len(folds))]
    losses = [result["loss"] for result in resumed_map(task, jobs, "grid search")]
    return points[int(np.reshape(losses, (len(points), -1)).mean(axis=1).argmin())], len(points)


def eliminate(
    judge: BaseEstimator, settings: Elimination, inputs: pd.DataFrame, y: Floats, seed: int
) -> list[str]:
    """As RFECV: the folds say how many inputs to drop, and all the rows say which."""
    task = partial(_drop_in_turn, judge, inputs.to_numpy(), y, settings.min_inputs)
    every_row = np.arange(len(y))
    folds = [(every_row, every_row[:0]), *_folds(len(y), settings.folds, seed)]
    whole, *parts = resumed_map(task, folds, "elimination")
    r2 = np.sum([part["r2"] for part in parts], axis=0)
    count = len(r2) - 1 - int(r2[::-1].argmax())
    return list(inputs.columns.delete(whole["dropped"][:count].tolist()))


def _folds(rows: int, count: int, seed: int) -> list[Fold]:
    return list(KFold(count, shuffle=True, random_state=seed).split(np.arange(rows)))


def _loss(
    judge: BaseEstimator,
    inputs: Floats,
    y: Floats,
    folds: list[Fold],
    score: str,
    job: tuple[dict[str, Any], int],
) -> dict[str, float]:
    point, (fitted, held) = job[0], folds[job[1]]
    forecast = clone(judge).set_params(**point).fit(inputs[fitted], y[fitted]).predict(inputs[held])
    loss = scores.mae(y[held], forecast) if score == "mae" else -scores.r2(y[held], forecast)
    return {"loss": loss}


def _drop_in_turn(
    judge: BaseEstimator, inputs: Floats, y: Floats, fewest: int, fold: Fold
) -> dict[str, list[Any]]:
    """The columns in the order dropped, and the held rows' R² before each drop and at the end."""
    (fitted, held), kept = fold, list(range(inputs.shape[1]))
    dropped: list[int] = []
    r2: list[float] = []
    while True:
        model = clone(judge).fit(inputs[fitted][:, kept], y[fitted])
        if len(held):
            r2.append(scores.r2(y[held], model.predict(inputs[held][:, kept])))
        if len(kept) <= fewest:
            return {"dropped": dropped, "r2": r2}
        dropped.append(kept.pop(model.feature_importances_.argmin()))
