"""The thesis's scores of one model's stored predictions."""

import numpy as np
import pandas as pd

from previsio.studies.activity.settings import AHEAD

ERRORS = ["total_mae", "point_mae", "total_mse", "point_mse"]


def window_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """One row per window: its true and forecast totals, and its errors point by point."""
    errors = rows["forecast"].astype(float) - rows["y"]
    windows = rows.assign(point_mae=errors.abs(), point_mse=errors**2).groupby(["fold", "origin"])
    totals = windows.agg({"y": "sum", "forecast": "sum", "point_mae": "mean", "point_mse": "mean"})
    error = (totals["forecast"] - totals["y"]).astype(float)
    return totals.assign(total_mae=error.abs(), total_mse=error**2).reset_index()


def long_view(windows: pd.DataFrame) -> pd.DataFrame:
    """Select the rows of the windows that follow one another without overlap."""
    since = windows["origin"] - windows.groupby("fold")["origin"].transform("min")
    return windows[since.dt.total_seconds() % (60 * AHEAD) == 0]


def fitted_line(chain: pd.DataFrame) -> tuple[float, float]:
    """The slope and intercept of the least-squares line of forecast on truth."""
    matrix = np.column_stack([chain["y"], np.ones(len(chain))])
    slope, intercept = np.linalg.lstsq(matrix, chain["forecast"].to_numpy(float))[0]
    return float(slope), float(intercept)


def fold_scores(windows: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for fold, part in windows.groupby("fold"):
        chain = long_view(part)
        slope, intercept = fitted_line(chain)
        rows.append(
            {
                "fold": fold,
                **part[["total_mae", "total_mse", "point_mae", "point_mse"]].mean().to_dict(),
                "mean_total": part["y"].astype(float).mean(),
                "best_window": part["total_mae"].min(),
                "worst_window": part["total_mae"].max(),
                "long_true_total": chain["y"].sum(),
                "long_forecast_total": chain["forecast"].sum(),
                "long_slope": slope,
                "long_intercept": intercept,
            }
        )
    return pd.DataFrame(rows)
