"""Gradient-boosted trees (XGBoost) under Huber's loss, on a screened subset of the inputs."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xgboost

from previsio.models.global_trees.settings import GlobalSettings
from previsio.models.statistical import linear
from previsio.runtime.arrays import Floats

#: The histogram bins for each input: few, for speed.
_BINS = 64
#: The bins' edges come from a sample of so many rows.
_ROWS_FOR_BINS = 2500
#: XGBoost's parameters that no setting changes.
_FIXED_PARAMS = {"max_bin": _BINS, "colsample_bytree": 0.5, "reg_lambda": 10.0, "base_score": 0.0}
#: A tree's time grows with its inputs, so a booster reads only so many.
_MOST_INPUTS = 44
#: The inputs are ranked on a sample of so many rows.
_SCREENING_ROWS = 5000
#: They are ranked by so many trial trees.
_SCREENING_TREES = 16
#: XGBoost is faster on a matrix without gaps. Its trees then send a missing input to the right,
#: which is where this value goes.
_MISSING = 1e30
#: The attribute in which a booster names the inputs that it reads. Without it, it reads all.
_COLUMNS_ATTRIBUTE = "columns"


def fit_booster(
    inputs: Floats,
    target: Floats,
    loss: linear.HuberLoss,
    settings: GlobalSettings,
    seed: int,
    count: int,
    earlier: xgboost.Booster | None = None,
) -> xgboost.Booster:
    """Fit `count` trees to `target` from `inputs`, rows x inputs, under a Huber `loss`.

    It adds to an `earlier` booster, on that one's inputs. A new booster reads only the inputs that
    help most, and records which those are.
    """
    params = settings.model_dump(include={"learning_rate", "max_depth"}) | {"seed": seed}
    columns = _get_input_columns(earlier) if earlier else _screen_inputs(inputs, target, loss, seed)
    booster = _run_boosting(inputs.take(columns, axis=1), target, loss, params, count, earlier)
    booster.set_attr(**{_COLUMNS_ATTRIBUTE: json.dumps(columns)})
    return booster


def _run_boosting(
    rows: Floats,
    target: Floats,
    loss: linear.HuberLoss,
    params: dict[str, Any],
    rounds: int,
    earlier: xgboost.Booster | None = None,
) -> xgboost.Booster:
    """Add `rounds` trees to a new or an `earlier` XGBoost booster, and return the result.

    `rows` is rows x inputs, and its NaNs are overwritten. `target` has a value for each row. The
    Huber `loss`, whose `worth` is the sample weights, is minimised by iteratively reweighted least
    squares. `params` are XGBoost's.
    """
    # XGBoost is faster without gaps, so a huge value stands in for them.
    rows[np.isnan(rows)] = _MISSING
    # Finding the bins on every row would take longer than the trees.
    sample = np.random.default_rng(params["seed"]).permutation(len(rows))[:_ROWS_FOR_BINS]
    bins = xgboost.QuantileDMatrix(rows[sample], max_bin=_BINS)
    matrix = xgboost.QuantileDMatrix(rows, max_bin=_BINS, ref=bins)
    # A leaf must weigh about 0.5% of the rows, within limits.
    smallest_leaf = {"min_child_weight": float(np.clip(len(rows) / 200, 5, 20))}
    booster = xgboost.Booster(_FIXED_PARAMS | smallest_leaf | params, [matrix], earlier)
    target = target.astype(np.float32)
    loss = replace(loss, worth=loss.worth.astype(np.float32))
    for number in range(rounds):
        errors = booster.predict(matrix, validate_features=False) - target
        # Reweighted least squares. XGBoost's own pseudo-Huber takes huge steps on large errors.
        weights = loss.compute_irls_weights(errors)
        booster.boost(matrix, number, grad=errors * weights, hess=weights)
    # A copy lets go of the rows.
    return booster.copy()


def predict(booster: xgboost.Booster, inputs: Floats) -> Floats:
    """Return a prediction for each row of `inputs`, from the columns that the booster reads."""
    return booster.inplace_predict(inputs.take(_get_input_columns(booster), axis=1))


def compute_shap_values(booster: xgboost.Booster, inputs: Floats) -> Floats:
    """Return TreeSHAP values as rows x inputs, with the mean prediction as one more column."""
    columns = _get_input_columns(booster)
    values = np.zeros((len(inputs), inputs.shape[1] + 1), np.float32)
    values[:, [*columns, -1]] = booster.predict(
        xgboost.DMatrix(inputs[:, columns]), pred_contribs=True
    )
    return values


def _screen_inputs(inputs: Floats, target: Floats, loss: linear.HuberLoss, seed: int) -> list[int]:
    """Select the inputs that a few trial trees gain most from, as ascending column numbers.

    `inputs` is rows x inputs, and `target` has a value for each row. The trees are fitted to a
    sample of rows under the Huber `loss`, and the best `_MOST_INPUTS` by total gain are kept. With
    few inputs or few rows, all are.
    """
    columns = list(range(inputs.shape[1]))
    if len(columns) <= 1.15 * _MOST_INPUTS or len(inputs) <= _SCREENING_ROWS:
        return columns
    sample = np.random.default_rng(seed).choice(len(inputs), _SCREENING_ROWS, replace=False)
    params = {"learning_rate": 0.3, "max_depth": 4, "seed": seed}
    sample_weights = loss.worth[sample]
    booster = _run_boosting(
        inputs[sample],
        target[sample],
        replace(loss, worth=sample_weights),
        params,
        _SCREENING_TREES,
    )
    gains = booster.get_score(importance_type="total_gain")
    ranked = sorted(columns, key=lambda column: gains.get(f"f{column}", 0), reverse=True)
    return sorted(ranked[:_MOST_INPUTS])


def _get_input_columns(booster: xgboost.Booster) -> list[int]:
    """Return the columns of the design matrix that the booster was fitted on."""
    recorded = booster.attr(_COLUMNS_ATTRIBUTE)
    return json.loads(recorded) if recorded else list(range(booster.num_features()))
