"""The thesis's scores."""

import pandas as pd

from previsio.evaluation import scores


def point_scores(rows: pd.DataFrame) -> dict[str, float]:
    y, forecast = rows["y"].to_numpy(), rows["forecast"].to_numpy()
    rmse = scores.rmse(y, forecast)
    return {"rmse": rmse, "mse": rmse**2, "mae": scores.mae(y, forecast)}
