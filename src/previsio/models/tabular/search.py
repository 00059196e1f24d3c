"""Grid search and recursive feature elimination, cross-validated on shuffled folds.

They choose what scikit-learn's GridSearchCV and RFECV would, but run on the shared parallel map,
resume after a kill, and let one fit serve several points of a grid.
"""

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
from previsio.models.tuning import Trial, find_best_point, print_latest_trial
from previsio.runtime.arrays import Floats, Integers, round_significant
from previsio.runtime.parallel import map_with_checkpoints

#: The numbers of the training rows, and of the validation rows.
Fold = tuple[Integers, Integers]


@dataclass(frozen=True)
class SearchResult:
    """The outcome of a grid search."""

    #: The point with the best mean score.
    best: Point
    #: Empty if there was nothing to choose between.
    trials: list[Trial]
    point_count: int

    @property
    def params(self) -> Point:
        """The best point as an estimator's arguments, without those left at their default."""
        return _drop_nulls(self.best)


@dataclass(frozen=True)
class FitSharing:
    """How one large fit serves several points of a grid, whose models are all parts of it."""

    #: Gives that fit's hyperparameters, from a point's and the number of inputs. Points that agree
    #: on them share the fit, which has the most `n_estimators` of any of them.
    widen_params: Callable[[Point, int], Point]
    #: Gives each point's predictions of some rows, from that fit.
    predict_points: Callable[[Any, list[Point], Floats], list[Floats]]


def search_grid(
    estimator: BaseEstimator,
    search: Search[Any] | None,
    sharing: FitSharing,
    inputs: pd.DataFrame,
    y: Floats,
    seed: int,
) -> SearchResult:
    """Cross-validate each point of `search.grid`, and return the best point with all the trials.

    It uses a random fraction `search.rows` of the rows, and prints each trial. `sharing` lets one
    fit serve several points. A trial's error is its MAE, or minus its R². With one point or no
    `search`, nothing is fitted.
    """
    if search is None:
        return SearchResult({}, [], 0)
    points = [dict(sorted(point.items())) for point in ParameterGrid(search.grid)]
    if len(points) == 1:
        return SearchResult(points[0], [], 1)

    estimator = clone(estimator).set_params(**search.params.given)
    params_by_point = [estimator.get_params() | _drop_nulls(point) for point in points]
    points_by_fit = defaultdict(list)
    for index, params in enumerate(params_by_point):
        points_by_fit[json.dumps(sharing.widen_params(params, inputs.shape[1]))].append(index)

    sample_size = round(search.rows * len(y))
    sample = np.sort(np.random.default_rng(seed).permutation(len(y))[:sample_size])
    folds = _split_folds(len(sample), search.folds, seed)
    jobs = [(indices, fold) for indices in points_by_fit.values() for fold in range(len(folds))]
    data = inputs.to_numpy()[sample], y[sample]
    task = partial(
        _score_shared_fit, estimator, sharing, params_by_point, *data, search.score, folds
    )
    losses = np.empty((len(points), len(folds)))
    for (indices, fold), result in zip(
        jobs, map_with_checkpoints(task, jobs, "grid fits"), strict=True
    ):
        losses[indices, fold] = result["losses"]

    trials: list[Trial] = []
    for point, fold_losses in zip(points, losses, strict=True):
        trials.append({"params": point, "error": round_significant(fmean(fold_losses))})
        print_latest_trial("grid search", trials)
    return SearchResult(find_best_point(trials), trials, len(trials))


def select_inputs(
    estimator: BaseEstimator, settings: Elimination, inputs: pd.DataFrame, y: Floats, seed: int
) -> list[str]:
    """Return the columns of `inputs` that recursive feature elimination keeps.

    The folds' R² says how many to drop, and an elimination on all the rows says which.
    """
    task = partial(_eliminate_on_fold, estimator, inputs.to_numpy(), y, settings.min_inputs)
    every_row = np.arange(len(y))
    # The first "fold" trains on all the rows, and validates on none.
    folds = [(every_row, every_row[:0]), *_split_folds(len(y), settings.folds, seed)]
    on_all_rows, *on_folds = map_with_checkpoints(task, folds, "elimination")
    r2 = np.sum([result["r2"] for result in on_folds], axis=0)
    drop_count = len(r2) - 1 - int(r2[::-1].argmax())  # A tie goes to the fewest inputs.
    return list(inputs.columns.delete(on_all_rows["dropped"][:drop_count].tolist()))


def _split_folds(row_count: int, fold_count: int, seed: int) -> list[Fold]:
    """Return the training and the validation row numbers of each of k shuffled folds."""
    return list(KFold(fold_count, shuffle=True, random_state=seed).split(np.arange(row_count)))


def _drop_nulls(point: Point) -> Point:
    """Return `point` without its values of None, which stand for the library's defaults."""
    return {key: value for key, value in point.items() if value is not None}


def _score_shared_fit(
    estimator: BaseEstimator,
    sharing: FitSharing,
    params_by_point: list[Point],
    inputs: Floats,
    y: Floats,
    score: str,
    folds: list[Fold],
    job: tuple[list[int], int],
) -> dict[str, list[float]]:
    """Fit once on a fold, and return the validation `losses` of the grid points that share the fit.

    A point is one combination of hyperparameters. `job` is those points' indices in
    `params_by_point`, and the number of one of the `folds`, which each have training and validation
    row numbers. `sharing` gives the one large model's hyperparameters, and each point's predictions
    from it. `inputs` is rows x inputs. A loss is the MAE if `score` is "mae", and else minus R².
    """
    indices, fold = job
    points = [params_by_point[index] for index in indices]
    training, validation = folds[fold]
    params = sharing.widen_params(points[0], inputs.shape[1])
    params["n_estimators"] = max(point["n_estimators"] for point in points)
    model = clone(estimator).set_params(**params).fit(inputs[training], y[training])
    predictions = [
        values.astype(float) for values in sharing.predict_points(model, points, inputs[validation])
    ]
    if score == "mae":
        return {"losses": [mean_absolute_error(y[validation], values) for values in predictions]}
    return {"losses": [-r2_score(y[validation], values) for values in predictions]}


def _eliminate_on_fold(
    estimator: BaseEstimator, inputs: Floats, y: Floats, min_inputs: int, fold: Fold
) -> dict[str, list[Any]]:
    """Fit and drop the least important column, again and again, until `min_inputs` remain.

    Return the columns in the order `dropped`, and the validation `r2` of each fit. `inputs` is rows
    x inputs, and `fold` is the training and the validation row numbers. Columns are given by
    number. Without validation rows, `r2` is empty.
    """
    training, validation = fold
    columns = list(range(inputs.shape[1]))
    dropped: list[int] = []
    r2: list[float] = []
    while True:
        model = clone(estimator).fit(inputs[training][:, columns], y[training])
        if len(validation):
            predictions = model.predict(inputs[validation][:, columns]).astype(float)
            r2.append(r2_score(y[validation], predictions))
        if len(columns) <= min_inputs:
            return {"dropped": dropped, "r2": r2}
        dropped.append(columns.pop(model.feature_importances_.argmin()))
