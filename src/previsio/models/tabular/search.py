"""Choices made on folds of the training rows: scikit-learn's, but on the shared parallel map."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import mean_absolute_error, r2_score
from sklearn.model_selection import KFold

from previsio.models.tabular.settings import Elimination, Search
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.parallel.map import resumed_map
from previsio.tuning.space import Point, Space
from previsio.tuning.tuner import best_point, tune

Fold = tuple[Integers, Integers]


def grid_search(
    estimator: BaseEstimator, search: Search[Any] | None, inputs: pd.DataFrame, y: Floats, seed: int
) -> tuple[Point, int]:
    """As GridSearchCV: the point with the best mean score, and the number of points."""
    if search is None:
        return {}, 0
    grid = dict(sorted(search.grid.items()))
    if all(len(values) == 1 for values in grid.values()):
        return _given({key: values[0] for key, values in grid.items()}), 1
    sample = np.sort(np.random.default_rng(seed).permutation(len(y))[: round(search.rows * len(y))])
    searched = clone(estimator).set_params(**search.params.given)
    loss = partial(_loss, searched, inputs.to_numpy()[sample], y[sample], search.score)
    folds = [partial(loss, fold) for fold in _folds(len(sample), search.folds, seed)]
    trials = tune("grid search", Space(grid), _given, folds, seed)
    return _given(best_point(trials)), len(trials)


def eliminate(
    estimator: BaseEstimator, settings: Elimination, inputs: pd.DataFrame, y: Floats, seed: int
) -> list[str]:
    """As RFECV: the folds say how many inputs to drop, and all the rows say which."""
    task = partial(_drop_in_turn, estimator, inputs.to_numpy(), y, settings.min_inputs)
    every_row = np.arange(len(y))
    folds = [(every_row, every_row[:0]), *_folds(len(y), settings.folds, seed)]
    whole, *parts = resumed_map(task, folds, "elimination")
    r2 = np.sum([part["r2"] for part in parts], axis=0)
    count = len(r2) - 1 - int(r2[::-1].argmax())
    return list(inputs.columns.delete(whole["dropped"][:count].tolist()))


def _folds(rows: int, count: int, seed: int) -> list[Fold]:
    return list(KFold(count, shuffle=True, random_state=seed).split(np.arange(rows)))


def _given(point: Point) -> Point:
    """A value of null keeps the library's default."""
    return {key: value for key, value in point.items() if value is not None}


def _loss(
    estimator: BaseEstimator, inputs: Floats, y: Floats, score: str, fold: Fold, point: Point
) -> float:
    fitted, held = fold
    model = clone(estimator).set_params(**point).fit(inputs[fitted], y[fitted])
    forecast = model.predict(inputs[held]).astype(float)
    return (
        mean_absolute_error(y[held], forecast) if score == "mae" else -r2_score(y[held], forecast)
    )


def _drop_in_turn(
    estimator: BaseEstimator, inputs: Floats, y: Floats, fewest: int, fold: Fold
) -> dict[str, list[Any]]:
    """The columns in the order dropped, and the held rows' R² before each drop and at the end."""
    (fitted, held), kept = fold, list(range(inputs.shape[1]))
    dropped: list[int] = []
    r2: list[float] = []
    while True:
        model = clone(estimator).fit(inputs[fitted][:, kept], y[fitted])
        if len(held):
            r2.append(r2_score(y[held], model.predict(inputs[held][:, kept]).astype(float)))
        if len(kept) <= fewest:
            return {"dropped": dropped, "r2": r2}
        dropped.append(kept.pop(model.feature_importances_.argmin()))
