"""Choices made on folds of the training rows: scikit-learn's, but on the shared parallel map."""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import mean_absolute_error, r2_score
from sklearn.model_selection import KFold, ParameterGrid

from previsio.models.search_space import Point
from previsio.models.tabular.settings import Elimination, Search
from previsio.models.tuning import Trial, announce, best_point
from previsio.runtime.arrays import Floats, Integers, significant
from previsio.runtime.parallel import resumed_map

Fold = tuple[Integers, Integers]


@dataclass(frozen=True)
class Searched:
    #: The point with the best mean score.
    best: Point
    #: Empty if there was nothing to choose between.
    trials: list[Trial]
    points: int

    @property
    def params(self) -> Point:
        return _given(self.best)


@dataclass(frozen=True)
class Sharing:
    """How one fit stands for several points of a grid, whose models are all parts of it."""

    #: The hyperparameters of that fit, from all of a point's and the number of inputs. Points that
    #: agree on these share it, and it has the most `n_estimators` of any of them.
    whole: Callable[[Point, int], Point]
    #: From that fit, each point's forecasts of some rows.
    forecasts: Callable[[Any, list[Point], Floats], list[Floats]]


def grid_search(
    estimator: BaseEstimator,
    search: Search[Any] | None,
    sharing: Sharing,
    inputs: pd.DataFrame,
    y: Floats,
    seed: int,
) -> Searched:
    """As GridSearchCV. A trial's error is its MAE, or its R² with the sign turned."""
    if search is None:
        return Searched({}, [], 0)
    points = [dict(sorted(point.items())) for point in ParameterGrid(search.grid)]
    if len(points) == 1:
        return Searched(points[0], [], 1)
    sample = np.sort(np.random.default_rng(seed).permutation(len(y))[: round(search.rows * len(y))])
    searched = clone(estimator).set_params(**search.params.given)
    params = [searched.get_params() | _given(point) for point in points]
    by_fit = defaultdict(list)
    for index, own in enumerate(params):
        by_fit[json.dumps(sharing.whole(own, inputs.shape[1]))].append(index)

    folds = _folds(len(sample), search.folds, seed)
    jobs = [(indices, fold) for indices in by_fit.values() for fold in range(len(folds))]
    rows = inputs.to_numpy()[sample], y[sample]
    task = partial(_losses, searched, sharing, params, *rows, search.score, folds)
    losses = np.empty((len(points), len(folds)))
    for (indices, fold), result in zip(jobs, resumed_map(task, jobs, "grid fits"), strict=True):
        losses[indices, fold] = result["losses"]
    trials: list[Trial] = []
    for point, own_losses in zip(points, losses, strict=True):
        trials.append({"params": point, "error": significant(fmean(own_losses))})
        announce("grid search", trials)
    return Searched(best_point(trials), trials, len(trials))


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


def _losses(
    estimator: BaseEstimator,
    sharing: Sharing,
    params: list[Point],
    inputs: Floats,
    y: Floats,
    score: str,
    folds: list[Fold],
    job: tuple[list[int], int],
) -> dict[str, list[float]]:
    """On one fold, those of the points that share a fit."""
    points, (fitted, held) = [params[index] for index in job[0]], folds[job[1]]
    whole = sharing.whole(points[0], inputs.shape[1])
    whole["n_estimators"] = max(point["n_estimators"] for point in points)
    model = clone(estimator).set_params(**whole).fit(inputs[fitted], y[fitted])
    forecasts = [own.astype(float) for own in sharing.forecasts(model, points, inputs[held])]
    if score == "mae":
        return {"losses": [mean_absolute_error(y[held], own) for own in forecasts]}
    return {"losses": [-r2_score(y[held], own) for own in forecasts]}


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
