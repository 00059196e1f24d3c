"""Scores, as pure functions of arrays. Percentages run 0 to 100; an undefined score is NaN.

The scores of a regressor's predictions.
"""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.series.forecast import LEVELS, bound_columns


def ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > 0 else float("nan")


def mae(y: Floats, forecast: Floats) -> float:
    return float(np.mean(np.abs(forecast - y)))


def rmse(y: Floats, forecast: Floats) -> float:
    return float(np.sqrt(np.mean((forecast - y) ** 2)))


def wape(y: Floats, forecast: Floats) -> float:
    return 100 * ratio(np.abs(forecast - y).sum(), np.abs(y).sum())


def bias(y: Floats, forecast: Floats) -> float:
    """The summed error as a percentage of the summed size. Positive means too high."""
    return 100 * ratio((forecast - y).sum(), np.abs(y).sum())


def mape(y: Floats, forecast: Floats) -> float:
    """Each error as a percentage of its own true value, over the values that are not zero."""
    kept = y != 0
    return 100 * ratio(np.abs((forecast[kept] - y[kept]) / y[kept]).sum(), kept.sum())


def range_mae(y: Floats, forecast: Floats) -> float:
    """MAE as a percentage of the range of the true values."""
    return 100 * ratio(mae(y, forecast), float(np.ptp(y)))


def r2(y: Floats, forecast: Floats) -> float:
    return 1 - ratio(((forecast - y) ** 2).sum(), ((y - y.mean()) ** 2).sum())


def mase(y: Floats, forecast: Floats, scale: Floats) -> float:
    """Mean error in units of `scale`, each row's naive error, over the rows that have one."""
    kept = scale > 0
    return ratio((np.abs(forecast - y)[kept] / scale[kept]).sum(), kept.sum())


def coverage(y: Floats, low: Floats, high: Floats) -> float:
    return 100 * float(np.mean((low <= y) & (y <= high)))


def width(low: Floats, high: Floats) -> float:
    return float(np.mean(high - low))


def interval_score(y: Floats, low: Floats, high: Floats, level: float) -> float:
    """Winkler's score: the width, plus a charge for each miss by its size. Lower is better."""
    miss = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    return width(low, high) + 2 / (1 - level / 100) * float(np.mean(miss))


def score_rows(predictions: pd.DataFrame) -> dict[str, float]:
    """Point scores, and coverage and width where the predictions have intervals."""
    y, forecast = predictions["y"].to_numpy(), predictions["forecast"].to_numpy()
    point = (range_mae, mape, r2, mae, rmse, wape)
    result = {score.__name__: score(y, forecast) for score in point}
    for level in LEVELS:
        if set(bound_columns(level)) <= set(predictions.columns):
            low, high = (predictions[name].to_numpy() for name in bound_columns(level))
            result[f"coverage_{level}"] = coverage(y, low, high)
            result[f"width_{level}"] = width(low, high)
    return result
