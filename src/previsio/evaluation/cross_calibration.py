"""Split conformal calibration of a regressor's own uncertainty."""

import numpy as np
import pandas as pd

from previsio.evaluation.conformal import conformal_quantiles
from previsio.series.forecast import LEVELS, bound_columns


def cross_calibrated(predictions: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Bounds for each random half of the rows, from the errors of the other half.

    No row's outcome enters its own interval, so their coverage is a fair test.
    """
    # The floor keeps a row on which the members happen to agree from getting no width.
    scale = (predictions["sd"] + 0.25 * predictions["sd"].median()).clip(lower=1e-9).to_numpy()
    scores = (predictions["y"] - predictions["forecast"]).abs().to_numpy() / scale
    half = np.random.default_rng(seed).permutation(len(scores)) % 2
    result = predictions.copy()
    for level in LEVELS:
        others, miss_rate = (
            (np.sort(scores[half != h]) for h in (0, 1)),
            np.array([1 - level / 100]),
        )
        quantiles = np.ravel([conformal_quantiles(own[None], miss_rate)[0] for own in others])
        low, high = bound_columns(level)
        result[low] = result["forecast"] - quantiles[half] * scale
        result[high] = result["forecast"] + quantiles[half] * scale
    return result
