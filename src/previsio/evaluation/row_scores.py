"""The scores of a regressor's predictions."""

import pandas as pd

from previsio.evaluation import scores
from previsio.series.intervals import LEVELS, bound_columns


def score_rows(predictions: pd.DataFrame) -> dict[str, float]:
    """Point scores, and coverage and width where the predictions have intervals."""
    y, forecast = predictions["y"].to_numpy(), predictions["forecast"].to_numpy()
    point = (scores.range_mae, scores.mape, scores.r2, scores.mae, scores.rmse, scores.wape)
    result = {score.__name__: score(y, forecast) for score in point}
    for level in LEVELS:
        if set(bound_columns(level)) <= set(predictions.columns):
            low, high = (predictions[name].to_numpy() for name in bound_columns(level))
            result[f"coverage_{level}"] = scores.coverage(y, low, high)
            result[f"width_{level}"] = scores.width(low, high)
    return result
