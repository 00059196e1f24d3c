"""The two tables that models read: the thesis's rows with their shuffled split, and the panel.

The panel has every postal code at every six-hour slot, through the days to forecast.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from previsio.pipeline.study import Study
from previsio.runtime.arrays import Integers
from previsio.runtime.files import read_parquet, write_csv, write_parquet
from previsio.series.calendars import build_holiday_inputs
from previsio.series.frames import KEYS, name_lead_column, stack_issued_forecasts, to_panel
from previsio.series.panel import Future, Panel
from previsio.series.quality import count_issues, find_issues
from previsio.studies.barcelona.live import barcelona_holidays
from previsio.studies.barcelona.settings import (
    COVARIATES,
    INPUTS,
    SLOT_HOURS,
    VARIABLES,
    WEATHER,
    Barcelona,
)

_FREQUENCY = f"{SLOT_HOURS}h"


def build_thesis_table(study: Study[Barcelona]) -> None:
    """Store the thesis's rows of inputs, with `is_test` marking its random split."""
    names = ("consumption", "weather", "calendar", "ipi")
    rows = join_thesis_rows({name: read_parquet(study.layout.processed(name)) for name in names})
    if study.source == "live":  # The snapshot has been through this already.
        rows = rows.assign(ipi=rows["ipi"].ffill().bfill()).dropna(subset=INPUTS)
        rows = drop_extreme_outliers(rows).astype(dict.fromkeys(["rain", "is_day"], bool))
    split = study.settings.split
    _, test = train_test_split(
        np.arange(len(rows)), test_size=split.test_size, random_state=split.seed
    )
    rows["is_test"] = rows.index.isin(test)
    write_parquet(rows, study.layout.features("paper"))
    print(f"{len(rows) - len(test):,} training rows, {len(test):,} test rows")


def join_thesis_rows(tidy: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the `tidy` tables into a row for each postal code and six-hour slot.

    `tidy` has "consumption", "weather", "calendar" and "ipi" (industrial production). The result
    has `unique_id, ds`, the use `y` and the regressors. Its rows are in the order of the thesis's
    file, which the random split relies on.
    """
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


def drop_extreme_outliers(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows whose `y` is an outlier among the high outliers.

    Tukey's upper fence, Q3 + 1.5 IQR, is computed on all values, and again on those above it. Rows
    above the second fence are dropped. This is the thesis's rule. It also drops real peaks.
    """

    def upper_fence(values: pd.Series) -> float:
        low, high = values.quantile([0.25, 0.75])
        return float(high + 1.5 * (high - low))

    second_fence = upper_fence(rows["y"][rows["y"] > upper_fence(rows["y"])])
    return rows[~(rows["y"] > second_fence)].reset_index(drop=True)


def date_inputs(times: pd.DatetimeIndex) -> dict[str, Integers]:
    """Return the thesis's calendar inputs. Slots and weekdays count from 1."""
    parts = {
        "year": times.year,
        "month": times.month,
        "day": times.day,
        "slot": times.hour // SLOT_HOURS + 1,
        "weekday": times.day_of_week + 1,
    }
    return {name: values.to_numpy() for name, values in parts.items()}


def build_panel(study: Study[Barcelona]) -> None:
    """Store the use and its covariates by postal code and six-hour slot, with quality tables.

    The grid goes on for one horizon after the last reading. Archived weather forecasts, if they
    were fetched, become a column for each variable and lead.
    """
    layout, source = study.layout, study.source
    consumption, weather, calendar = (
        read_parquet(layout.processed(name)) for name in ("consumption", "weather", "calendar")
    )
    ids = sorted(consumption["unique_id"].unique())
    issues = find_issues(consumption, _FREQUENCY)
    write_csv(issues.assign(source=source), layout.table("quality_events"))
    write_csv(count_issues(issues, ids).assign(source=source), layout.table("quality"))

    ahead = study.settings.backtest.horizon * pd.Timedelta(_FREQUENCY)
    times = pd.date_range(consumption["ds"].min(), consumption["ds"].max() + ahead, freq=_FREQUENCY)
    days_in_calendar = set(calendar["ds"].dt.date)
    holidays = set(calendar["ds"][calendar["holiday"].astype(bool)].dt.date)
    holidays |= barcelona_holidays(range(times[0].year - 1, times[-1].year + 2)) - days_in_calendar
    slots = build_holiday_inputs(times, holidays).merge(
        weather[["ds", *WEATHER]], on="ds", how="left"
    )
    rows = pd.DataFrame({"unique_id": ids}).merge(slots, how="cross")
    rows = rows.merge(consumption, on=KEYS, how="left")
    numbers = ["y", *COVARIATES]
    rows = rows[KEYS].join(rows[numbers].astype(float))
    if (path := layout.processed("issued_weather")).exists():
        issued = read_parquet(path).set_index(["ds", "lead"]).astype(float).unstack()
        names = [name_lead_column(name, lead) for name, lead in issued.columns.to_numpy()]
        rows = rows.join(issued.set_axis(names, axis="columns"), on="ds")
    write_parquet(rows, layout.features("backtest"))


def load_panel(study: Study[Barcelona]) -> tuple[Panel, Future]:
    """Load the panel up to the last reading, and the covariates of the horizon after it."""
    rows = read_parquet(study.layout.features("backtest"))
    extended = to_panel(rows, _FREQUENCY, known=COVARIATES)
    one_code = rows[rows["unique_id"] == extended.ids[0]]
    extended = replace(extended, issued=stack_issued_forecasts([one_code], WEATHER))
    horizon = study.settings.backtest.horizon
    end = len(extended.times) - horizon
    return extended.history(end), extended.future(end, horizon)
