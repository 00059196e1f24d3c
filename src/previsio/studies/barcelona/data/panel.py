"""The table that the forecasters read: every code at every slot, and the days to forecast."""

from dataclasses import replace

import pandas as pd

from previsio.pipeline.study import Study
from previsio.runtime.files import read_parquet, write_csv, write_parquet
from previsio.series.calendars import holiday_inputs
from previsio.series.frames import KEYS, to_panel
from previsio.series.issued import issued_in, lead_column
from previsio.series.panel import Future, Panel
from previsio.series.quality import count_issues, find_issues
from previsio.studies.barcelona.data.holidays import barcelona_holidays
from previsio.studies.barcelona.settings import COVARIATES, SLOT_HOURS, WEATHER, Barcelona

_FREQUENCY = f"{SLOT_HOURS}h"


def build(study: Study[Barcelona]) -> None:
    layout, source = study.layout, study.source
    consumption, weather, calendar = (
        read_parquet(layout.processed(name)) for name in ("consumption", "weather", "calendar")
    )
    ids = sorted(consumption["unique_id"].unique())
    events = find_issues(consumption, _FREQUENCY)
    write_csv(events.assign(source=source), layout.table("quality_events"))
    write_csv(count_issues(events, ids).assign(source=source), layout.table("quality"))

    ahead = study.settings.backtest.horizon * pd.Timedelta(_FREQUENCY)
    times = pd.date_range(consumption["ds"].min(), consumption["ds"].max() + ahead, freq=_FREQUENCY)
    days = set(calendar["ds"].dt.date)
    holidays = set(calendar["ds"][calendar["holiday"].astype(bool)].dt.date)
    holidays |= barcelona_holidays(range(times[0].year - 1, times[-1].year + 2)) - days
    slots = holiday_inputs(times, holidays).merge(weather[["ds", *WEATHER]], on="ds", how="left")
    rows = pd.DataFrame({"unique_id": ids}).merge(slots, how="cross")
    rows = rows.merge(consumption, on=KEYS, how="left")
    numbers = ["y", *COVARIATES]
    rows = rows[KEYS].join(rows[numbers].astype(float))
    if (path := layout.processed("issued_weather")).exists():
        issued = read_parquet(path).set_index(["ds", "lead"]).astype(float).unstack()
        names = [lead_column(name, lead) for name, lead in issued.columns.to_numpy()]
        rows = rows.join(issued.set_axis(names, axis="columns"), on="ds")
    write_parquet(rows, layout.features("backtest"))


def load(study: Study[Barcelona]) -> tuple[Panel, Future]:
    """The panel up to the last reading, and the covariates of the horizon after it."""
    rows = read_parquet(study.layout.features("backtest"))
    whole = to_panel(rows, _FREQUENCY, known=COVARIATES)
    one_code = rows[rows["unique_id"] == whole.ids[0]]
    whole = replace(whole, issued=issued_in([one_code], WEATHER))
    horizon = study.settings.backtest.horizon
    end = len(whole.times) - horizon
    return whole.history(end), whole.future(end, horizon)
