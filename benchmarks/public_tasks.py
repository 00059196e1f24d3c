"""The thirteen public tasks, as long tables: `unique_id, ds, y`, then covariates known ahead."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path("data/raw/benchmark")


@dataclass(frozen=True)
class Task:
    """A data set and its protocol: the last `windows` spans of `horizon` steps are tested."""

    load: Callable[[], pd.DataFrame]
    horizon: int
    #: The lag of the naive forecast whose error is the unit of MASE.
    season: int
    windows: int = 1
    #: Whether each window has a fit of its own. Otherwise the first one's serves them all.
    refits: bool = False
    #: The steps from the windows to develop on to the test's. By default they lie just before.
    earlier_by: int | None = None


def align_series_ends(series: Mapping[str, np.ndarray], freq: str) -> pd.DataFrame:
    """Return a long table of undated series, with made-up times that end on the same date."""
    times = pd.date_range(end="2000-01-01", periods=max(map(len, series.values())), freq=freq)
    lengths = [len(values) for values in series.values()]
    return pd.DataFrame(
        {
            "unique_id": np.repeat(list(series), lengths),
            "ds": np.concatenate([times[-length:] for length in lengths]),
            "y": np.concatenate([*series.values()]).astype(float),
        }
    )


@cache
def read_r_data(name: str) -> object:
    """Return the first object of an R data file in `FOLDER`, with time series as plain arrays."""
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "ts": lambda values, _: values}
        return next(iter(rdata.read_rda(FOLDER / name, constructor_dict=constructors).values()))


def read_m3(period: str, freq: str) -> pd.DataFrame:
    """Return the M3 series of one `period`, such as "YEARLY", with their test values appended."""
    series = {
        str(name): np.concatenate([record["x"], record["xx"]])
        for name, record in read_r_data("m3.rda").items()
        if record["period"][0] == period
    }
    return align_series_ends(series, freq)


def read_m4_hourly() -> pd.DataFrame:
    parts = [pd.read_csv(FOLDER / f"m4_hourly_{p}.csv", index_col=0) for p in ("train", "test")]
    train_and_test = pd.concat(parts, axis="columns")
    return align_series_ends(
        {name: row.dropna().to_numpy() for name, row in train_and_test.iterrows()}, "h"
    )


def read_nn5_weekly() -> pd.DataFrame:
    train = pd.read_csv(FOLDER / "nn5_weekly_train.txt", header=None)
    test = pd.read_csv(FOLDER / "nn5_weekly_test.txt", header=None, sep=";").iloc[:, 1:]
    return melt_wide(np.hstack([train, test]).T, "1996-03-18", "W-MON")


def read_car_parts() -> pd.DataFrame:
    values = np.ma.filled(np.ma.asarray(read_r_data("car_parts.rda"), float), np.nan)
    return melt_wide(np.asarray(values), "1998-01-01", "MS")


def read_exchange_rates() -> pd.DataFrame:
    return melt_wide(pd.read_csv(FOLDER / "exchange_rate.csv").to_numpy(), "1990-01-01", "B")


def melt_wide(values: np.ndarray, start: str, freq: str) -> pd.DataFrame:
    """Return a long table of `values`, times x series, whose times run from `start` at `freq`."""
    wide = pd.DataFrame(values, pd.date_range(start, periods=len(values), freq=freq, name="ds"))
    wide = wide.rename(columns="s{:04}".format).reset_index()
    return wide.melt("ds", var_name="unique_id", value_name="y")


def read_power_prices(market: str) -> pd.DataFrame:
    """Return the hourly prices of the market "de" or "be", with two covariates known ahead."""
    table = pd.read_csv(FOLDER / f"epf_{market}.csv").set_axis(["ds", "x1", "x2", "y"], axis=1)
    return table.assign(unique_id=market, ds=pd.to_datetime(table["ds"]))


def read_gefcom(since: str = "2013") -> pd.DataFrame:
    """Return GEFCom2014's hourly load in MW, and `temp` in °F, from the year `since` on."""
    table = pd.read_csv(FOLDER / "gefcom2014_e.csv")
    times = pd.to_datetime(table["Date"]) + pd.to_timedelta(table["Hour"] - 1, unit="h")
    rows = pd.DataFrame({"unique_id": "load", "ds": times, "y": table["load"], "temp": table["T"]})
    return rows[times >= since]


def sum_by_day(rows: pd.DataFrame, steps: int) -> pd.DataFrame:
    """Return a long table's daily sums, for the days that have all their `steps` values."""
    days = rows.groupby([rows["unique_id"].astype(str), rows["ds"].dt.normalize()])["y"]
    return days.sum(min_count=steps).dropna().reset_index()


def read_barcelona_daily() -> pd.DataFrame:
    rows = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    return sum_by_day(rows[rows["ds"] < "2024"], 4)


def read_orange_juice() -> pd.DataFrame:
    """Return weekly sales by store and brand, with its price, rivals' mean price and promotions."""
    table = read_r_data("orange_juice.rda")["yx"]
    prices = table.filter(regex="^price").to_numpy(float)
    brand_price = prices[np.arange(len(table)), table["brand"].to_numpy(int) - 1]
    return pd.DataFrame(
        {
            "unique_id": table["store"].astype(int).astype(str)
            + "_"
            + table["brand"].astype(int).astype(str),
            "ds": pd.Timestamp("1989-09-14")
            + pd.to_timedelta(7 * (table["week"].astype(int) - 1), unit="D"),
            "y": np.exp(table["logmove"].astype(float)).round(),
            "price": brand_price,
            "other_prices": (prices.sum(axis=1) - brand_price) / 10,
            "deal": table["deal"].astype(float),
            "feat": table["feat"].astype(float),
        }
    ).reset_index(drop=True)


TASKS = {
    "m3_yearly": Task(partial(read_m3, "YEARLY", "YS"), 6, 1),
    "m3_quarterly": Task(partial(read_m3, "QUARTERLY", "QS"), 8, 4),
    "m3_monthly": Task(partial(read_m3, "MONTHLY", "MS"), 18, 12),
    "m4_hourly": Task(read_m4_hourly, 48, 24),
    "nn5_weekly": Task(read_nn5_weekly, 8, 1),
    "car_parts": Task(read_car_parts, 12, 12),
    "exchange_rate": Task(read_exchange_rates, 30, 5),
    "epf_de": Task(partial(read_power_prices, "de"), 24, 24, 20),
    "epf_be": Task(partial(read_power_prices, "be"), 24, 24, 20),
    "gefcom2014": Task(read_gefcom, 168, 24, 20),
    "orange_juice": Task(read_orange_juice, 8, 1),
    "gefcom2014_daily": Task(lambda: sum_by_day(read_gefcom("2000"), 24), 364, 7, 2, refits=True),
    # All of 2023 is also the Barcelona study's test.
    "barcelona_daily": Task(read_barcelona_daily, 28, 7, 6, refits=True, earlier_by=365),
}
