"""OpenDSM's daily model: fitted on the year before a date, it predicts the year after.

Its arguments are a table of placebos, a file to write, and the model: `current` or `legacy`. The
table has `placebo`, its `date`, `is_electricity`, `ds`, `observed` and the `temperature` in °F.
"""

import logging
import sys
import time

import pandas as pd
from opendsm import eemeter

YEAR = pd.DateOffset(years=1)
DAY = pd.Timedelta(days=1)


def predict_year_after(rows: pd.DataFrame, model_name: str) -> pd.DataFrame:
    """Fit on the 365 days before one placebo's date, and return the next year's use by day."""
    start = time.perf_counter()
    date = rows["date"].iloc[0].tz_localize("UTC")
    is_electricity = bool(rows["is_electricity"].iloc[0])
    days = rows.set_index("ds")[["observed", "temperature"]].tz_localize("UTC")
    days.index = days.index.as_unit("ns").rename(None)
    baseline = eemeter.DailyBaselineData(days[date - 365 * DAY : date - DAY], is_electricity)
    later = eemeter.DailyReportingData(days[date : date + YEAR - DAY], is_electricity)
    model = eemeter.DailyModel(model_name).fit(baseline, ignore_disqualification=True)
    year = model.predict(later, ignore_disqualification=True)[["observed", "predicted"]].dropna()
    return year.assign(seconds=time.perf_counter() - start)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # It warns of daily temperatures on every fit.
    placebos = pd.read_parquet(sys.argv[1]).groupby("placebo")
    years = [predict_year_after(rows, sys.argv[3]).assign(placebo=key) for key, rows in placebos]
    pd.concat(years).to_parquet(sys.argv[2])
