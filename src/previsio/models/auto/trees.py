"""XGBoost under Huber's loss."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xgboost

from previsio.models.auto.settings import AutoSettings
from previsio.models.statistical import huber
from previsio.runtime.arrays import Floats

_BINS, _ROWS_FOR_BINS = 64, 10_000


def boost(
    inputs: Floats,
    targets: Mapping[str, Floats],
    loss: huber.Loss,
    settings: AutoSettings,
    seed: int,
    trees: int,
    earlier: Mapping[str, xgboost.Booster],
) -> dict[str, xgboost.Booster]:
    """For each target, fit `trees` trees, after those of its `earlier` booster if it has one."""
    params = {
        "learning_rate": settings.learning_rate,
        "max_depth": settings.max_depth,
        "max_bin": _BINS,
        "colsample_bytree": 0.5,
        "min_child_weight": float(np.clip(len(inputs) / 200, 5, 20)),
        "reg_lambda": 10.0,
        "base_score": 0.0,
    }
    # Finding the bins on every row would take a third of the fit.
    rows = np.random.default_rng(seed).permutation(len(inputs))[:_ROWS_FOR_BINS]
    bins = xgboost.QuantileDMatrix(inputs[rows], max_bin=_BINS)
    matrix = xgboost.QuantileDMatrix(inputs, max_bin=_BINS, ref=bins)
    return {
        name: xgboost.train(
            params | {"seed": seed + number},
            matrix,
            trees,
            obj=partial(_gradients, target.astype(np.float32), loss),
            xgb_model=earlier.get(name),
        )
        for number, (name, target) in enumerate(targets.items())
    }


def contributions(booster: xgboost.Booster, inputs: Floats) -> Floats:
    """TreeSHAP values: rows x inputs, then the mean prediction."""
    return booster.predict(xgboost.DMatrix(inputs), pred_contribs=True)


def _gradients(
    target: Floats, loss: huber.Loss, predicted: Floats, _: xgboost.DMatrix
) -> tuple[Floats, Floats]:
    """Reweighted least squares. XGBoost's own pseudo-Huber takes huge steps on large errors."""
    weights = loss.weights(predicted - target)
    return (predicted - target) * weights, weights
