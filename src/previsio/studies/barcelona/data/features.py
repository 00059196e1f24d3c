"""The thesis's table of inputs and its shuffled split, from the tidy tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from previsio.pipeline.study import Study
from previsio.runtime.arrays import Integers
from previsio.runtime.files import read_parquet, write_parquet
from previsio.studies.barcelona.settings import INPUTS, SLOT_HOURS, VARIABLES, Barcelona


def build(study: Study[Barcelona]) -> None:
    names = ("consumption", "weather", "calendar", "ipi")
    rows = thesis_rows({name: read_parquet(study.layout.processed(name)) for name in names})
    if study.source == "live":  # The snapshot has been through this already.
        rows = rows.assign(ipi=rows["ipi"].ffill().bfill()).dropna(subset=INPUTS)
        rows = without_outliers(rows).astype(dict.fromkeys(["rain", "is_day"], bool))
    split = study.settings.split
    _, test = train_test_split(
        np.arange(len(rows)), test_size=split.test_size, random_state=split.seed
    )
    rows["is_test"] = rows.index.isin(test)
    write_parquet(rows, study.layout.features("paper"))
    print(f"{len(rows) - len(test):,} training rows, {len(test):,} test rows")


def thesis_rows(tidy: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One row per code and slot, in the order of the thesis's file, which its split relies on."""
    rows = tidy["consumption"].sort_values(["ds", "unique_id"], ignore_index=True)
    rows = rows.merge(tidy["weather"], on="ds", how="left", validate="many_to_one")
    time = rows["ds"].dt
    rows = rows.assign(
        **date_inputs(pd.DatetimeIndex(rows["ds"])),
        postal_code=rows["unique_id"].astype(int),
        holiday=time.normalize().map(tidy["calendar"].set_index("ds")["holiday"]),
        ipi=time.to_period("M").dt.start_time.map(tidy["ipi"].set_index("ds")["ipi"]),
    )
    return rows[["unique_id", "ds", "y", *VARIABLES]]


def without_outliers(rows: pd.DataFrame) -> pd.DataFrame:
    """The thesis's rule: drop what is an outlier among the outliers. It also drops real peaks."""

    def fence(values: pd.Series) -> float:
        low, high = values.quantile([0.25, 0.75])
        return float(high + 1.5 * (high - low))

    second = fence(rows["y"][rows["y"] > fence(rows["y"])])
    return rows[~(rows["y"] > second)].reset_index(drop=True)


def date_inputs(times: pd.DatetimeIndex) -> dict[str, Integers]:
    parts = {
        "year": times.year,
        "month": times.month,
        "day": times.day,
        "slot": times.hour // SLOT_HOURS + 1,
        "weekday": times.day_of_week + 1,
    }
    return {name: values.to_numpy() for name, values in parts.items()}
