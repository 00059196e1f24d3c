"""XGBoost under Huber's loss."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xgboost

from previsio.models.global_trees.settings import GlobalSettings
from previsio.models.statistical import linear
from previsio.runtime.arrays import Floats

_BINS, _ROWS_FOR_BINS = 64, 2500
_FIXED = {"max_bin": _BINS, "colsample_bytree": 0.5, "reg_lambda": 10.0, "base_score": 0.0}
_MOST_INPUTS, _SCREENING_ROWS, _SCREENING_TREES = 44, 5000, 16
#: XGBoost is faster on a matrix without gaps. Its trees then send a missing input to the right,
#: which is where this value goes.
_MISSING = 1e30
#: The attribute in which a booster names the inputs that it reads. Without it, it reads all.
_COLUMNS = "columns"


def grown(
    inputs: Floats,
    target: Floats,
    loss: linear.Loss,
    settings: GlobalSettings,
    seed: int,
    count: int,
    earlier: xgboost.Booster | None = None,
) -> xgboost.Booster:
    """`count` trees that go on from `earlier`, or else start on the inputs that help most."""
    params = settings.model_dump(include={"learning_rate", "max_depth"}) | {"seed": seed}
    columns = _columns(earlier) if earlier else _useful_inputs(inputs, target, loss, seed)
    booster = _boosted(inputs.take(columns, axis=1), target, loss, params, count, earlier)
    booster.set_attr(**{_COLUMNS: json.dumps(columns)})
    return booster


def _boosted(
    rows: Floats,
    target: Floats,
    loss: linear.Loss,
    params: dict[str, Any],
    count: int,
    earlier: xgboost.Booster | None = None,
) -> xgboost.Booster:
    rows[np.isnan(rows)] = _MISSING
    # Finding the bins on every row would take longer than the trees.
    sample = np.random.default_rng(params["seed"]).permutation(len(rows))[:_ROWS_FOR_BINS]
    bins = xgboost.QuantileDMatrix(rows[sample], max_bin=_BINS)
    matrix = xgboost.QuantileDMatrix(rows, max_bin=_BINS, ref=bins)
    smallest_leaf = {"min_child_weight": float(np.clip(len(rows) / 200, 5, 20))}
    booster = xgboost.Booster(_FIXED | smallest_leaf | params, [matrix], earlier)
    target, loss = target.astype(np.float32), replace(loss, worth=loss.worth.astype(np.float32))
    for number in range(count):
        errors = booster.predict(matrix, validate_features=False) - target
        # Reweighted least squares. XGBoost's own pseudo-Huber takes huge steps on large errors.
        weights = loss.weights(errors)
        booster.boost(matrix, number, grad=errors * weights, hess=weights)
    # A copy lets go of the rows.
    return booster.copy()


def predictions(booster: xgboost.Booster, inputs: Floats) -> Floats:
    return booster.inplace_predict(inputs.take(_columns(booster), axis=1))


def contributions(booster: xgboost.Booster, inputs: Floats) -> Floats:
    """TreeSHAP values: rows x inputs, then the mean prediction."""
    columns, values = _columns(booster), np.zeros((len(inputs), inputs.shape[1] + 1), np.float32)
    values[:, [*columns, -1]] = booster.predict(
        xgboost.DMatrix(inputs[:, columns]), pred_contribs=True
    )
    return values


def _useful_inputs(inputs: Floats, target: Floats, loss: linear.Loss, seed: int) -> list[int]:
    """Those that a few trees on a sample gain most from. A tree's time grows with its inputs."""
    columns = list(range(inputs.shape[1]))
    if len(columns) <= 1.15 * _MOST_INPUTS or len(inputs) <= _SCREENING_ROWS:
        return columns
    sample = np.random.default_rng(seed).choice(len(inputs), _SCREENING_ROWS, replace=False)
    params, own = {"learning_rate": 0.3, "max_depth": 4, "seed": seed}, loss.worth[sample]
    booster = _boosted(
        inputs[sample], target[sample], replace(loss, worth=own), params, _SCREENING_TREES
    )
    gains = booster.get_score(importance_type="total_gain")
    ranked = sorted(columns, key=lambda column: gains.get(f"f{column}", 0), reverse=True)
    return sorted(ranked[:_MOST_INPUTS])


def _columns(booster: xgboost.Booster) -> list[int]:
    named = booster.attr(_COLUMNS)
    return json.loads(named) if named else list(range(booster.num_features()))
