"""A peer's forecasts from given origins. Arguments: the peer, the exchange folder, the horizon."""

import sys
import warnings
from functools import partial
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
STEP, WEEK, REFIT, LEVELS = pd.Timedelta(hours=6), 28, 92, [80, 95]


def new_model(settings: dict[str, Any]) -> MLForecast:
    """Like `auto`, it reads lags, levels, last year, the calendar, the series and the weather."""
    trees = LGBMRegressor(
        objective="l1",
        n_estimators=settings["trees"],
        learning_rate=min(30 / settings["trees"], 0.15),
        num_leaves=settings["leaves"],
        verbose=-1,
    )
    # A direct model's lags count from the origin, so its own slot of last week can be any of them.
    lags = range(1, WEEK + 1) if settings["direct"] else [1, 2, 3, 4, 5, 8, 12, 24, WEEK]
    return MLForecast(
        {"peer": trees},
        freq="6h",
        lags=[*lags, 29, 32, 2 * WEEK, 3 * WEEK, *[52 * WEEK] * settings["last_year"]],
        lag_transforms={
            1: [RollingMean(4), RollingMean(WEEK), RollingMean(4 * WEEK)],
            WEEK: [SeasonalRollingMean(WEEK, 4)],
        },
        target_transforms=[LocalStandardScaler()],
    )


def fitted(
    settings: dict[str, Any], rows: pd.DataFrame, horizon: int, levels: list[int] | None
) -> MLForecast:
    return new_model(settings).fit(
        rows,
        static_features=["code"],
        max_horizon=horizon if settings["direct"] else None,
        prediction_intervals=PredictionIntervals(WINDOWS, horizon) if levels else None,
    )


def rolled(
    settings: dict[str, Any],
    rows: pd.DataFrame,
    origins: pd.Series,
    horizon: int,
    levels: list[int] | None,
) -> pd.DataFrame:
    forecasts, seen = [], None
    for number, origin in enumerate(tqdm(origins, str(settings), mininterval=30)):
        if number % REFIT == 0:
            model = fitted(settings, rows[rows["ds"] < origin], horizon, levels)
        else:
            model.update(rows[rows["ds"].between(seen, origin - STEP)])
        ahead = rows[rows["ds"].between(origin, origin + (horizon - 1) * STEP)]
        ahead = ahead.drop(columns=["y", "code"])
        forecasts.append(model.predict(horizon, X_df=ahead, level=levels).assign(origin=origin))
        seen = origin
    return pd.concat(forecasts)


def mlforecast(
    rows: pd.DataFrame, origins: pd.Series, horizon: int, levels: list[int] | None = LEVELS
) -> pd.DataFrame:
    """With the settings that forecast the weeks of 2022 best."""
    rows = rows[["unique_id", "ds", "y", *KNOWN]].assign(code=rows["unique_id"].astype(int))
    # Not `date_features`: the direct mode learns those at the first step, and reads them at each.
    times = rows["ds"].dt
    rows = rows.assign(hour=times.hour, weekday=times.day_of_week, day=times.day_of_year)
    weeks, errors = pd.Series(pd.date_range("2022-01-01", "2022-12-24", freq="8D")), []
    for settings in GRID:
        tried = rolled(settings, rows, weeks, horizon, None).merge(rows)
        errors.append(100 * (tried["peer"] - tried["y"]).abs().sum() / tried["y"].sum())
    pd.DataFrame(GRID).assign(wape_2022=errors).to_parquet(Path(sys.argv[2], "search.parquet"))
    return rolled(GRID[errors.index(min(errors))], rows, origins, horizon, levels)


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
