"""A peer's forecast of a table, with its usual settings and no backtest.

Arguments: the peer, the table, the steps of a season, the horizon, and how many of the table's last
horizons to forecast in turn; 0 forecasts after its end. mlforecast is fitted only once.
"""

import sys
import warnings

import pandas as pd

#: statsforecast estimates anew for each window, on so many of the latest values.
LATEST = 1344


def run_statsforecast(histories: list[pd.DataFrame], season: int, horizon: int) -> None:
    """Fit and forecast each history, with MSTL for hourly data and AutoETS for any other."""
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL, AutoETS, Naive

    model = MSTL([24, 168]) if season == 24 else AutoETS(season)
    jobs = -1 if histories[0]["unique_id"].nunique() > 1 else 1
    for history in histories:
        forecaster = StatsForecast([model], 1, jobs, Naive())
        forecaster.forecast(horizon, history.groupby("unique_id").tail(LATEST), level=[80, 95])


def run_mlforecast(histories: list[pd.DataFrame], season: int, horizon: int) -> None:
    """Fit LightGBM on the first history's lags, and forecast from the end of each history."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.target_transforms import LocalStandardScaler

    lags = list(range(1, max(season, 4) + 1))
    if season == 24:
        lags.append(168)
    model = MLForecast(
        LGBMRegressor(verbose=-1), 1, lags, target_transforms=[LocalStandardScaler()]
    )
    model.fit(histories[0], dropna=False)
    for history in histories:
        model.predict(horizon, new_df=history)


def main(peer: str, file: str, season: int, horizon: int, windows: int) -> None:
    rows = pd.read_csv(file) if file.endswith(".csv") else pd.read_parquet(file)
    rows = rows[["unique_id", "ds", "y"]].dropna().sort_values(["unique_id", "ds"])
    # Both libraries want series without gaps, so each one's values are numbered in order.
    rows["ds"] = -rows.groupby("unique_id").cumcount(ascending=False)
    ends = [-horizon * back for back in range(windows, 0, -1)] or [0]
    peers = {"statsforecast": run_statsforecast, "mlforecast": run_mlforecast}
    peers[peer]([rows[rows["ds"] <= end] for end in ends], season, horizon)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))
