"""Point and interval scores, as pure functions of arrays that have no NaN.

`y` holds the true values. Percentages run from 0 to 100, and an undefined score is NaN.
"""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.series.forecast import LEVELS, name_bound_columns


def ratio(numerator: float, denominator: float) -> float:
    """Return the quotient, or NaN if the denominator is not positive."""
    return float(numerator / denominator) if denominator > 0 else float("nan")


def mae(y: Floats, forecast: Floats) -> float:
    """Return the mean absolute error."""
    return float(np.mean(np.abs(forecast - y)))


def rmse(y: Floats, forecast: Floats) -> float:
    """Return the root mean squared error."""
    return float(np.sqrt(np.mean((forecast - y) ** 2)))


def wape(y: Floats, forecast: Floats) -> float:
    """Return the summed absolute error, as a percentage of the summed absolute true values."""
    return 100 * ratio(np.abs(forecast - y).sum(), np.abs(y).sum())


def bias(y: Floats, forecast: Floats) -> float:
    """Return the summed error as a percentage of the summed absolute `y`: positive if too high."""
    return 100 * ratio((forecast - y).sum(), np.abs(y).sum())


def mape(y: Floats, forecast: Floats) -> float:
    """Return the mean absolute percentage error, over the true values that are not zero."""
    is_nonzero = y != 0
    relative_errors = (forecast[is_nonzero] - y[is_nonzero]) / y[is_nonzero]
    return 100 * ratio(np.abs(relative_errors).sum(), is_nonzero.sum())


def range_mae(y: Floats, forecast: Floats) -> float:
    """Return the mean absolute error, as a percentage of the range of the true values."""
    return 100 * ratio(mae(y, forecast), float(np.ptp(y)))


def r2(y: Floats, forecast: Floats) -> float:
    """Return the coefficient of determination: 1 is perfect, and 0 is as good as `y`'s mean."""
    return 1 - ratio(((forecast - y) ** 2).sum(), ((y - y.mean()) ** 2).sum())


def mase(y: Floats, forecast: Floats, scale: Floats) -> float:
    """Return the mean absolute scaled error (Hyndman and Koehler, 2006).

    `scale` is each row's in-sample naive error. Rows where it is zero or NaN are left out.
    """
    has_scale = scale > 0
    return ratio((np.abs(forecast - y)[has_scale] / scale[has_scale]).sum(), has_scale.sum())


def coverage(y: Floats, low: Floats, high: Floats) -> float:
    """Return the percentage of the true values that lie within their bounds, ends included."""
    return 100 * float(np.mean((low <= y) & (y <= high)))


def width(low: Floats, high: Floats) -> float:
    """Return the intervals' mean width."""
    return float(np.mean(high - low))


def interval_score(y: Floats, low: Floats, high: Floats, level: float) -> float:
    """Return Winkler's score of `level` percent intervals. Lower is better.

    It is the mean width, plus the mean distance of the misses times 2 / (the allowed miss rate).
    """
    miss = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    return width(low, high) + 2 / (1 - level / 100) * float(np.mean(miss))


def score_rows(predictions: pd.DataFrame) -> dict[str, float]:
    """Return the point scores of a regressor's `forecast` of `y`, and any bounds' scores."""
    y = predictions["y"].to_numpy()
    forecast = predictions["forecast"].to_numpy()
    point_scores = (range_mae, mape, r2, mae, rmse, wape)
    result = {score.__name__: score(y, forecast) for score in point_scores}
    for level in LEVELS:
        if set(name_bound_columns(level)) <= set(predictions.columns):
            low, high = (predictions[name].to_numpy() for name in name_bound_columns(level))
            result[f"coverage_{level}"] = coverage(y, low, high)
            result[f"width_{level}"] = width(low, high)
    return result
