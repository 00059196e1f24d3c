"""The thesis's table of inputs and its shuffled split, from the tidy tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from previsio.files import read_parquet, write_parquet
from previsio.studies.barcelona.raw import SLOT_HOURS, VARIABLES
from previsio.studies.barcelona.settings import Barcelona
from previsio.study import Study


def build(study: Study[Barcelona]) -> None:
    names = ("consumption", "weather", "calendar", "ipi")
    rows = thesis_rows({name: read_parquet(study.layout.processed(name)) for name in names})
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
        year=time.year,
        month=time.month,
        day=time.day,
        slot=time.hour // SLOT_HOURS + 1,
        weekday=time.day_of_week + 1,
        postal_code=rows["unique_id"].astype(int),
        holiday=time.normalize().map(tidy["calendar"].set_index("ds")["holiday"]),
        ipi=time.to_period("M").dt.start_time.map(tidy["ipi"].set_index("ds")["ipi"]),
    )
    return rows[["unique_id", "ds", "y", *VARIABLES]]
