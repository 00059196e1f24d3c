"""Grid search on training rows."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import KFold, ParameterGrid

from previsio import scores
from previsio.arrays import Floats, Integers
from previsio.parallel import parallel_map
from previsio.regressors.settings import Search


def grid_search(
    estimator: BaseEstimator, search: Search[Any] | None, inputs: pd.DataFrame, y: Floats, seed: int
) -> tuple[dict[str, Any], int]:
    """The grid point with the best mean score over shuffled folds, and the number of points.

    This is scikit-learn's GridSearchCV with a progress bar, on the shared parallel map.
    """
    if search is None:
        return {}, 0
    points = [
        {key: value for key, value in point.items() if value is not None}
        for point in ParameterGrid(search.grid)
    ]
    if len(points) == 1:
        return points[0], 1
    sample = np.sort(np.random.default_rng(seed).permutation(len(y))[: round(search.rows * len(y))])
    folds = list(KFold(search.folds, shuffle=True, random_state=seed).split(sample))

    def loss(job: tuple[dict[str, Any], tuple[Integers, Integers]]) -> float:
        point, fold = job
        fitted, held = sample[fold[0]], sample[fold[1]]
        model = clone(estimator).set_params(**search.params.given | point, n_jobs=1)
        forecast = model.fit(inputs.iloc[fitted], y[fitted]).predict(inputs.iloc[held])
        if search.score == "mae":
            return scores.mae(y[held], forecast)
        return -scores.r2(y[held], forecast)

    losses = parallel_map(
        loss, [(point, fold) for point in points for fold in folds], "grid search"
    )
    return points[int(np.reshape(losses, (len(points), -1)).mean(axis=1).argmin())], len(points)
