"""Week-ahead forecasts in the two weeks before a clock change, and in the two weeks after it.

The buildings follow the local clock, and the weather the sun. Each model is fitted once on twelve
weeks that hold no clock change, and is then updated every Saturday night. The rows with the zone
`UTC` show what happens when the zone is not known. With `--earlier` it scores the changes of 2013,
which are the ones to develop on, and writes no table.
"""

import sys
import warnings

import pandas as pd

from benchmarks import estate
from benchmarks.measure import save_table
from previsio import Predictor
from previsio.evaluation.scores import wape

TEST_CHANGES = ["2014-03-30", "2014-10-26", "2015-03-29", "2015-10-25"]
EARLIER_CHANGES = ["2013-03-31", "2013-10-27"]
FITTED_WEEKS = 12
#: On each side of the change.
SCORED_WEEKS = 2


def forecast_around(values: pd.DataFrame, change: str, model: str, zone: str) -> pd.DataFrame:
    """Return the weekly forecasts of `values`, hours x series, with their outcomes as `y`."""
    rows = values.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")

    def find_sunday(weeks: int) -> pd.Timestamp:
        return (pd.Timestamp(change) + pd.Timedelta(weeks=weeks)).tz_localize(estate.ZONE)

    def select_weeks(first_week: int, stop_week: int) -> pd.DataFrame:
        return rows[
            rows["ds"].between(find_sunday(first_week), find_sunday(stop_week), inclusive="left")
        ]

    predictor = Predictor("7d", model=model, tz=zone, holidays="GB")
    predictor.fit(select_weeks(-SCORED_WEEKS - FITTED_WEEKS, -SCORED_WEEKS))
    weeks = []
    for week in range(-SCORED_WEEKS, SCORED_WEEKS):
        forecast = predictor.predict().forecast
        forecast["ds"] = forecast["ds"].dt.tz_convert("UTC")
        weeks.append(forecast.merge(rows).assign(period="before" if week < 0 else "after"))
        predictor.update(select_weeks(week, week + 1))
    return pd.concat(weeks).dropna(subset="y")


def main(earlier: bool) -> None:
    estate.fetch_estate()
    warnings.simplefilter("ignore")  # Of refits that are due.
    weather = estate.read_hourly_weather()
    tables = {
        "electricity": estate.read_hourly_electricity(),
        "irradiance": weather[["irradiance"]],
    }
    results = []
    for name, values in tables.items():
        for model in ("auto", "seasonal_naive"):
            for zone in (estate.ZONE, "UTC"):
                changes = EARLIER_CHANGES if earlier else TEST_CHANGES
                rows = pd.concat(forecast_around(values, day, model, zone) for day in changes)
                errors = {
                    f"wape_{period}": wape(part["y"].to_numpy(), part["forecast"].to_numpy())
                    for period, part in rows.groupby("period", sort=False)
                }
                results.append({"series": name, "model": model, "zone": zone, **errors})
                print(results[-1], flush=True)
    if not earlier:
        save_table(results, "clock_change")


if __name__ == "__main__":
    main("--earlier" in sys.argv)
