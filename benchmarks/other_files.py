"""`auto` with no option set, on real series of other kinds, against seasonal naive.

Most come with statsmodels, whose documentation credits each one.
"""

from collections.abc import Iterator

import pandas as pd
from statsmodels import datasets
from statsmodels.datasets import elec_equip

import previsio
from benchmarks.measure import save_table


def load_tables() -> Iterator[tuple[str, pd.DataFrame, int]]:
    """Yield each real table's label, the table with a column for each series, and its horizon."""

    def add_times(values: object, start: str, freq: str) -> pd.DataFrame:
        y = pd.Series(values).to_numpy()
        return pd.DataFrame({"ds": pd.date_range(start, periods=len(y), freq=freq), "y": y})

    mets = pd.read_parquet("data/features/activity/cohort.parquet").set_index("ds")
    station = pd.read_parquet("data/processed/temperature/temperature.parquet").set_index("ds")["y"]
    codes = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    days = codes[codes["ds"] < "2023"].pivot(index="ds", columns="unique_id", values="y")
    macro = datasets.macrodata.load_pandas().data[
        ["realgdp", "realcons", "realinv", "realgovt", "m1"]
    ]
    sea = datasets.elnino.load_pandas().data.drop(columns="YEAR").to_numpy().ravel()
    yield "activity, 15 minutes", mets.sum(axis=1).resample("15min").sum().to_frame("y"), 8
    yield "25 people's activity, hourly", mets.resample("h").sum(), 24
    yield "temperature, hourly", station["2022":].to_frame(), 24
    yield "temperature, daily", station["2020":].resample("D").mean().to_frame(), 7
    yield "42 codes' use, daily", days.resample("D").sum(min_count=4), 14
    yield "CO2, weekly", datasets.co2.load_pandas().data, 13
    yield "sea temperature, monthly", add_times(sea, "1950", "MS"), 12
    yield "equipment orders, monthly", elec_equip.load_pandas().data, 12
    yield (
        "5 US aggregates, quarterly",
        macro.set_axis(pd.date_range("1959", periods=len(macro), freq="QS")),
        4,
    )
    yield (
        "sunspots, yearly",
        add_times(datasets.sunspots.load_pandas().data["SUNACTIVITY"], "1700", "YS"),
        5,
    )
    yield "the Nile, yearly", add_times(datasets.nile.load_pandas().data["volume"], "1871", "YS"), 5


def main() -> None:
    rows = []
    for name, table, horizon in load_tables():
        result = previsio.backtest(table, horizon, models=["auto"], wide=True)
        scores = result.scores.set_index("model")
        naive = "seasonal_naive" if "seasonal_naive" in scores.index else "last_value"
        auto = scores.loc["auto"]
        rows.append(
            {
                "series": name,
                "steps": horizon,
                "wape": auto["wape"],
                "naive": scores.loc[naive, "wape"],
            }
            | {"best baseline": scores.loc[auto["baseline"], "wape"]}
            | auto[["coverage_80", "coverage_95"]].to_dict()
        )
    save_table(rows, "other_files")


if __name__ == "__main__":
    main()
