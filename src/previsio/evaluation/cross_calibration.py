"""Split conformal calibration of a regressor's own uncertainty, with each half for the other."""

import numpy as np
import pandas as pd

from previsio.evaluation.conformal import compute_conformal_quantiles
from previsio.series.forecast import LEVELS, name_bound_columns

#: The share of the median `sd` that is added to each row's. Without it, a row on which the members
#: happen to agree would get no width.
_SD_FLOOR_SHARE = 0.25


def cross_calibrate(predictions: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Return `predictions` (`y`, `forecast`, `sd`) with conformal bounds in proportion to `sd`.

    Each random half of the rows gets its quantile from the other half's errors. No row's outcome
    enters its own interval, so their coverage is a fair test.
    """
    deviations = predictions["sd"]
    scales = (deviations + _SD_FLOOR_SHARE * deviations.median()).clip(lower=1e-9).to_numpy()
    scores = (predictions["y"] - predictions["forecast"]).abs().to_numpy() / scales
    halves = np.random.default_rng(seed).permutation(len(scores)) % 2
    calibration_scores = [np.sort(scores[halves != half]) for half in (0, 1)]

    table = predictions.copy()
    for level in LEVELS:
        miss_rate = np.array([1 - level / 100])
        quantiles = np.ravel(
            [
                compute_conformal_quantiles(ordered[None], miss_rate)[0]
                for ordered in calibration_scores
            ]
        )
        half_widths = quantiles[halves] * scales
        low, high = name_bound_columns(level)
        table[low] = table["forecast"] - half_widths
        table[high] = table["forecast"] + half_widths
    return table
