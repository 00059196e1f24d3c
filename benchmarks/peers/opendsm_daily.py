"""OpenDSM's daily model: fitted on the year before each date, it predicts the year after.

Its arguments are a table of `observed` and `temperature` in °F by day, a file to write, and dates.
"""

import sys
import time

import pandas as pd
from opendsm import eemeter

YEAR = pd.DateOffset(years=1)
DAY = pd.Timedelta(days=1)


def predict_year_after(days: pd.DataFrame, date: pd.Timestamp) -> pd.DataFrame:
    """Fit on the 365 days before `date`, and return the next year's observed and predicted use."""
    start = time.perf_counter()
    baseline = eemeter.DailyBaselineData(
        days[date - 365 * DAY : date - DAY], is_electricity_data=True
    )
    later = eemeter.DailyReportingData(days[date : date + YEAR - DAY], is_electricity_data=True)
    model = eemeter.DailyModel().fit(baseline, ignore_disqualification=True)
    rows = model.predict(later, ignore_disqualification=True)[["observed", "predicted"]].dropna()
    return rows.assign(date=date, seconds=time.perf_counter() - start)


if __name__ == "__main__":
    table = pd.read_parquet(sys.argv[1]).tz_localize("UTC")
    table.index = table.index.as_unit("ns")
    dates = pd.to_datetime(sys.argv[3:], utc=True)
    pd.concat(predict_year_after(table, date) for date in dates).to_parquet(sys.argv[2])
