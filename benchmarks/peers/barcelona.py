"""A peer's forecasts from given origins. Arguments: the peer, the exchange folder, the horizon."""

import sys
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

KNOWN = ["temperature", "apparent_temperature", "radiation", "holiday"]
STEP, WEEK, REFIT, LEVELS = pd.Timedelta(hours=6), 28, 92, [80, 95]


def mlforecast(
    rows: pd.DataFrame, origins: pd.Series, horizon: int, levels: list[int] | None = LEVELS
) -> pd.DataFrame:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import LocalStandardScaler
    from mlforecast.utils import PredictionIntervals

    trees = LGBMRegressor(
        objective="l1", n_estimators=500, learning_rate=0.06, num_leaves=63, verbose=-1
    )
    model = MLForecast(
        {"peer": trees},
        freq="6h",
        lags=[1, 2, 3, 4, 5, 8, 12, 24, 28, 29, 32, 56, 84],
        lag_transforms={1: [RollingMean(4), RollingMean(WEEK)]},
        date_features=["hour", "dayofweek", "dayofyear"],
        target_transforms=[LocalStandardScaler()],
    )
    rows, forecasts, seen = rows[["unique_id", "ds", "y", *KNOWN]], [], None
    for number, origin in enumerate(origins):
        if number % REFIT == 0:
            intervals = PredictionIntervals(n_windows=20, h=horizon) if levels else None
            model.fit(rows[rows["ds"] < origin], static_features=[], prediction_intervals=intervals)
        else:
            model.update(rows[rows["ds"].between(seen, origin - STEP)])
        ahead = rows[rows["ds"].between(origin, origin + (horizon - 1) * STEP)].drop(columns="y")
        forecasts.append(model.predict(horizon, X_df=ahead, level=levels).assign(origin=origin))
        seen = origin
    return pd.concat(forecasts)


def mstl(rows: pd.DataFrame, origins: pd.Series, horizon: int) -> pd.DataFrame:
    """Each code and origin is a series of its last eight weeks, so one call fits them all."""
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
    peers = {
        "mlforecast": mlforecast,
        "mlforecast_points": partial(mlforecast, levels=None),
        "mstl": mstl,
    }
    result = peers[peer](table, starts["origin"], steps)
    names = {f"peer-{side}-{n}": f"{side}_{n}" for side in ("lo", "hi") for n in LEVELS}
    result.rename(columns={"peer": "forecast", **names}).to_parquet(folder / f"{peer}.parquet")
