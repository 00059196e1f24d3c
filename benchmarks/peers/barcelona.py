"""A peer's forecasts from given origins. Arguments: the peer, the exchange folder, the horizon."""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean
from mlforecast.target_transforms import LocalStandardScaler
from mlforecast.utils import PredictionIntervals
from tqdm import tqdm

KNOWN = ["temperature", "apparent_temperature", "radiation"]
KNOWN += ["holiday", "before_holiday", "after_holiday"]
#: `direct` has a model for each step, and so smaller ones. The others are fed their own forecasts.
GRID = [
    {"direct": False, "trees": 500, "leaves": 63, "last_year": False},
    {"direct": False, "trees": 500, "leaves": 63, "last_year": True},
    {"direct": False, "trees": 500, "leaves": 127, "last_year": False},
    {"direct": True, "trees": 150, "leaves": 31, "last_year": False},
]
#: A 95% interval needs 39 windows, as it has two tails.
WINDOWS = 40
STEP = pd.Timedelta(hours=6)
#: In steps.
WEEK = 28
#: The origins between fits, as for `auto`.
REFIT = 92
LEVELS = [80, 95]


def build_model(settings: dict[str, Any]) -> MLForecast:
    """Build LightGBM on lags and rolling means, with the `settings` of one point of `GRID`."""
    trees = LGBMRegressor(
        objective="l1",
        n_estimators=settings["trees"],
        learning_rate=min(30 / settings["trees"], 0.15),
        num_leaves=settings["leaves"],
        verbose=-1,
    )
    # A direct model's lags count from the origin, so its own slot of last week can be any of them.
    lags = range(1, WEEK + 1) if settings["direct"] else [1, 2, 3, 4, 5, 8, 12, 24, WEEK]
    last_year = [52 * WEEK] if settings["last_year"] else []
    return MLForecast(
        {"peer": trees},
        freq="6h",
        lags=[*lags, 29, 32, 2 * WEEK, 3 * WEEK, *last_year],
        lag_transforms={
            1: [RollingMean(4), RollingMean(WEEK), RollingMean(4 * WEEK)],
            WEEK: [SeasonalRollingMean(WEEK, 4)],
        },
        target_transforms=[LocalStandardScaler()],
    )


def fit_model(
    settings: dict[str, Any], rows: pd.DataFrame, horizon: int, levels: list[int] | None
) -> MLForecast:
    """Fit mlforecast on the long table `rows`, with conformal intervals if `levels` are given."""
    return build_model(settings).fit(
        rows,
        static_features=["code"],
        max_horizon=horizon if settings["direct"] else None,
        prediction_intervals=PredictionIntervals(WINDOWS, horizon) if levels else None,
    )


def forecast_origins(
    settings: dict[str, Any],
    rows: pd.DataFrame,
    origins: pd.Series,
    horizon: int,
    levels: list[int] | None,
) -> pd.DataFrame:
    """Forecast `horizon` steps from each origin's time, refitting every `REFIT` origins."""
    forecasts = []
    previous_origin = None
    for number, origin in enumerate(tqdm(origins, str(settings), mininterval=30)):
        if number % REFIT == 0:
            model = fit_model(settings, rows[rows["ds"] < origin], horizon, levels)
        else:
            model.update(rows[rows["ds"].between(previous_origin, origin - STEP)])
        ahead = rows[rows["ds"].between(origin, origin + (horizon - 1) * STEP)]
        ahead = ahead.drop(columns=["y", "code"])
        forecasts.append(model.predict(horizon, X_df=ahead, level=levels).assign(origin=origin))
        previous_origin = origin
    return pd.concat(forecasts)


def backtest_mlforecast(rows: pd.DataFrame, origins: pd.Series, horizon: int) -> pd.DataFrame:
    """Forecast from each origin with the point of `GRID` that had the lowest WAPE in 2022."""
    rows = rows[["unique_id", "ds", "y", *KNOWN]].assign(code=rows["unique_id"].astype(int))
    # Not `date_features`: the direct mode learns those at the first step, and reads them at each.
    times = rows["ds"].dt
    rows = rows.assign(hour=times.hour, weekday=times.day_of_week, day=times.day_of_year)
    weeks = pd.Series(pd.date_range("2022-01-01", "2022-12-24", freq="8D"))
    errors = []
    for settings in GRID:
        forecasts = forecast_origins(settings, rows, weeks, horizon, None).merge(rows)
        errors.append(100 * (forecasts["peer"] - forecasts["y"]).abs().sum() / forecasts["y"].sum())
    pd.DataFrame(GRID).assign(wape_2022=errors).to_parquet(Path(sys.argv[2], "search.parquet"))
    return forecast_origins(GRID[errors.index(min(errors))], rows, origins, horizon, LEVELS)


def backtest_mstl(rows: pd.DataFrame, origins: pd.Series, horizon: int) -> pd.DataFrame:
    """Forecast from each origin with MSTL, fitted on each code's last eight weeks.

    Each code and origin is passed as a series of its own, so that one call fits them all.
    """
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL

    rows = rows[["unique_id", "ds", "y"]]
    windows = pd.concat(
        rows[rows["ds"].between(origin - 8 * WEEK * STEP, origin - STEP)].assign(origin=origin)
        for origin in origins
    )
    windows["key"] = windows.groupby(["origin", "unique_id"]).ngroup()
    model = StatsForecast([MSTL([4, WEEK], alias="peer")], "6h", n_jobs=-1)
    forecasts = model.forecast(horizon, windows[["key", "ds", "y"]], level=LEVELS, id_col="key")
    return forecasts.merge(windows[["key", "origin", "unique_id"]].drop_duplicates("key"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    peer, folder, steps = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    table, starts = (pd.read_parquet(folder / f"{name}.parquet") for name in ("filled", "origins"))
    peers = {"mlforecast": backtest_mlforecast, "mstl": backtest_mstl}
    result = peers[peer](table, starts["origin"], steps)
    names = {f"peer-{side}-{n}": f"{side}_{n}" for side in ("lo", "hi") for n in LEVELS}
    result.rename(columns={"peer": "forecast", **names}).to_parquet(folder / f"{peer}.parquet")
