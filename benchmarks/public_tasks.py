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
    load: Callable[[], pd.DataFrame]
    horizon: int
    #: The lag of the naive forecast whose error is the unit of MASE.
    season: int
    windows: int = 1
    #: Whether each window has a fit of its own. Otherwise the first one's serves them all.
    refits: bool = False
    #: The steps from the windows to develop on to the test's. By default they lie just before.
    earlier_by: int | None = None


def ending_together(series: Mapping[str, np.ndarray], freq: str) -> pd.DataFrame:
    """For sets without dates."""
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
def r_data(name: str) -> object:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "ts": lambda values, _: values}
        return next(iter(rdata.read_rda(FOLDER / name, constructor_dict=constructors).values()))


def m3(period: str, freq: str) -> pd.DataFrame:
    own = {str(name): one for name, one in r_data("m3.rda").items() if one["period"][0] == period}
    return ending_together({n: np.concatenate([s["x"], s["xx"]]) for n, s in own.items()}, freq)


def m4_hourly() -> pd.DataFrame:
    parts = [pd.read_csv(FOLDER / f"m4_hourly_{p}.csv", index_col=0) for p in ("train", "test")]
    whole = pd.concat(parts, axis="columns")
    return ending_together({name: row.dropna().to_numpy() for name, row in whole.iterrows()}, "h")


def nn5_weekly() -> pd.DataFrame:
    train = pd.read_csv(FOLDER / "nn5_weekly_train.txt", header=None)
    test = pd.read_csv(FOLDER / "nn5_weekly_test.txt", header=None, sep=";").iloc[:, 1:]
    return from_wide(np.hstack([train, test]).T, "1996-03-18", "W-MON")


def car_parts() -> pd.DataFrame:
    values = np.ma.filled(np.ma.asarray(r_data("car_parts.rda"), float), np.nan)
    return from_wide(np.asarray(values), "1998-01-01", "MS")


def exchange_rate() -> pd.DataFrame:
    return from_wide(pd.read_csv(FOLDER / "exchange_rate.csv").to_numpy(), "1990-01-01", "B")


def from_wide(values: np.ndarray, start: str, freq: str) -> pd.DataFrame:
    wide = pd.DataFrame(values, pd.date_range(start, periods=len(values), freq=freq, name="ds"))
    wide = wide.rename(columns="s{:04}".format).reset_index()
    return wide.melt("ds", var_name="unique_id", value_name="y")


def prices(market: str) -> pd.DataFrame:
    table = pd.read_csv(FOLDER / f"epf_{market}.csv").set_axis(["ds", "x1", "x2", "y"], axis=1)
    return table.assign(unique_id=market, ds=pd.to_datetime(table["ds"]))


def gefcom(since: str = "2013") -> pd.DataFrame:
    table = pd.read_csv(FOLDER / "gefcom2014_e.csv")
    times = pd.to_datetime(table["Date"]) + pd.to_timedelta(table["Hour"] - 1, unit="h")
    rows = pd.DataFrame({"unique_id": "load", "ds": times, "y": table["load"], "temp": table["T"]})
    return rows[times >= since]


def by_day(rows: pd.DataFrame, steps: int) -> pd.DataFrame:
    """The sums of the days that have all their `steps`."""
    days = rows.groupby([rows["unique_id"].astype(str), rows["ds"].dt.normalize()])["y"]
    return days.sum(min_count=steps).dropna().reset_index()


def barcelona_daily() -> pd.DataFrame:
    rows = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    return by_day(rows[rows["ds"] < "2024"], 4)


def orange_juice() -> pd.DataFrame:
    table = r_data("orange_juice.rda")["yx"]
    prices = table.filter(regex="^price").to_numpy(float)
    own = prices[np.arange(len(table)), table["brand"].to_numpy(int) - 1]
    return pd.DataFrame(
        {
            "unique_id": table["store"].astype(int).astype(str)
            + "_"
            + table["brand"].astype(int).astype(str),
            "ds": pd.Timestamp("1989-09-14")
            + pd.to_timedelta(7 * (table["week"].astype(int) - 1), unit="D"),
            "y": np.exp(table["logmove"].astype(float)).round(),
            "price": own,
            "other_prices": (prices.sum(axis=1) - own) / 10,
            "deal": table["deal"].astype(float),
            "feat": table["feat"].astype(float),
        }
    ).reset_index(drop=True)


TASKS = {
    "m3_yearly": Task(partial(m3, "YEARLY", "YS"), 6, 1),
    "m3_quarterly": Task(partial(m3, "QUARTERLY", "QS"), 8, 4),
    "m3_monthly": Task(partial(m3, "MONTHLY", "MS"), 18, 12),
    "m4_hourly": Task(m4_hourly, 48, 24),
    "nn5_weekly": Task(nn5_weekly, 8, 1),
    "car_parts": Task(car_parts, 12, 12),
    "exchange_rate": Task(exchange_rate, 30, 5),
    "epf_de": Task(partial(prices, "de"), 24, 24, 20),
    "epf_be": Task(partial(prices, "be"), 24, 24, 20),
    "gefcom2014": Task(gefcom, 168, 24, 20),
    "orange_juice": Task(orange_juice, 8, 1),
    "gefcom2014_daily": Task(lambda: by_day(gefcom("2000"), 24), 364, 7, 2, refits=True),
    # All of 2023 is also the Barcelona study's test.
    "barcelona_daily": Task(barcelona_daily, 28, 7, 6, refits=True, earlier_by=365),
}
