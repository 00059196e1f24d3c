"""The forecast for the days after the data ends: by postal code, by sector, and for the city."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.evaluation.backtest import backtest
from previsio.evaluation.calibration import add_calibrated_bounds
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Protocol
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.effects.calendar import EVENTS
from previsio.models.global_trees.features import YEAR
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.predictor import Predictor
from previsio.predictor.task import Schedule, Task
from previsio.reading.barcelona_layout import name_sector_series
from previsio.runtime.arrays import round_to_float32
from previsio.runtime.errors import warn
from previsio.runtime.files import read_parquet, replace_atomically, write_csv, write_parquet
from previsio.series import windows
from previsio.series.calendars import HOLIDAY_COLUMNS
from previsio.series.forecast import BOUND_COLUMNS
from previsio.series.panel import Future, Panel
from previsio.series.totals import sum_by_group
from previsio.studies.barcelona import features
from previsio.studies.barcelona.settings import CITY, WEATHER, Barcelona

_DRIVER_GROUPS = {
    **dict.fromkeys(HOLIDAY_COLUMNS, "holidays"),
    EVENTS: "calendar",
    YEAR: "calendar",
}


def split_by_sector(
    sectors: pd.DataFrame, by_code: ForecastLog, protocol: Protocol
) -> pd.DataFrame:
    """Split each postal code's latest forecast among its sectors, top down, with intervals.

    `sectors` has the observed use by code, economic sector and six-hour slot. `by_code` has the
    codes' forecasts at every origin, made under `protocol`. A sector's proportion is the one that
    it had at the same slot of the last four weeks. The same split of the past forecasts calibrates
    the intervals. Return a row for each sector and step of the last origin, with the city's sectors
    first.
    """
    rows, hierarchy = name_sector_series(sectors[sectors["unique_id"].isin(by_code.panel.ids)])
    hierarchy = hierarchy.sort_index()
    code_panel = by_code.panel
    wide = rows.pivot(index="ds", columns="unique_id", values="y")
    y = wide.reindex(code_panel.times)[hierarchy.index]
    panel = Panel(hierarchy.index.tolist(), code_panel.times, code_panel.frequency, y.to_numpy())
    profile = Baseline(BaselineSettings(method="seasonal_profile", window=4))
    recent_profile = backtest(profile, panel, by_code.origin_rows, protocol)
    code_of_series = pd.Index(code_panel.ids).get_indexer(pd.Index(hierarchy["code"]))
    is_counted = (recent_profile.is_reporting & by_code.is_reporting[:, code_of_series])[:, None]
    # The tiny weight splits a code evenly if all its reporting sectors have been zero.
    weights = recent_profile.zero_uncounted(is_counted).forecasts + 1e-9 * is_counted
    sectors_by_code = {
        code: np.flatnonzero(code_of_series == index) for index, code in enumerate(code_panel.ids)
    }
    code_weights = sum_by_group(weights, sectors_by_code)
    proportions = windows.divide_or_nan(weights, code_weights[..., code_of_series])
    sector_forecasts = by_code.forecasts[..., code_of_series] * proportions
    sector_log = replace(recent_profile, forecasts=np.where(is_counted, sector_forecasts, np.nan))
    series_by_sector = {
        f"{CITY}/{name}": np.asarray(part)
        for name, part in hierarchy.groupby("sector").indices.items()
    }
    city_log = sector_log.zero_uncounted(is_counted).sum_groups(series_by_sector)
    tables = [
        add_calibrated_bounds(part).drop_first_origins(-1).to_frame()
        for part in (city_log, sector_log)
    ]
    return pd.concat(table.sort_values(["unique_id", "ds"]) for table in tables)


def forecast(study: Study[Barcelona]) -> RunRecord:
    """Forecast each postal code and the city after the data ends, and return the run's record.

    The ensemble `auto` is fitted on all the data. It is stored with its forecast, each driver's
    effect on that, and any split by sector.
    """
    layout, plan = study.layout, study.settings.backtest
    history, future = features.load_panel(study)
    name, weather = _choose_model(study, future)
    print(f"Forecasting from {future.times[0]} with {name}. Future weather: {weather}.")
    codes, reporting = np.array(history.ids), history.is_reporting[-1]
    if stopped := codes[~reporting].tolist():
        warn(f"These no longer report, so the forecast leaves them out: {', '.join(stopped)}.")
    schedule = Schedule.lead_up_to_end(history, plan, plan.warm_up)
    weather_group = "recent weather" if weather == "none" else "weather"
    groups = _DRIVER_GROUPS | dict.fromkeys(WEATHER, weather_group)
    task = Task(history, future, schedule, {CITY: np.flatnonzero(reporting)}, made_from=groups)
    unfitted = study.select_tested_entry(name).build()
    predictor = Predictor(task.horizon, model=unfitted).fit_task(task)
    result = predictor.predict()
    rows, drivers = (_put_city_first(table, stopped) for table in (result.rows, result.drivers))
    model = result.fitted.model

    with replace_atomically(layout.model("forecast")) as draft:
        predictor.save(draft)
    write_parquet(rows, layout.predictions("forecast", "auto"))
    for part, periods in zip(("summary", "days"), result.build_period_tables(), strict=True):
        write_parquet(round_to_float32(periods), layout.predictions("forecast/page", part))
    table = rows[["unique_id", "ds", "forecast", *BOUND_COLUMNS, "fallback", "few_scores"]]
    labels = {"model": name, "weather": weather, "source": study.source}
    write_csv(table.assign(**labels), layout.table("forecast"), decimals=2)
    write_csv(drivers.assign(source=study.source), layout.table("drivers"), decimals=2)
    by_sector = rows[:0]
    if (path := layout.processed("sectors")).exists():
        by_sector = split_by_sector(read_parquet(path), result.fitted.log, schedule.plan)
    write_csv(by_sector[table.columns[:-2]].assign(**labels), layout.table("forecast_sectors"), 2)
    return study.record_run(
        "forecast",
        "forecast",
        "auto",
        model.settings.model_dump(exclude_none=True) | labels | {"chosen": model.choices()},
        auto=layout.model("forecast"),
        auto_name=name,
        metrics={"city_kwh": float(rows["forecast"][rows["unique_id"] == CITY].sum())},
        artifacts=[layout.table("forecast").as_posix()],
    )


def _choose_model(study: Study[Barcelona], future: Future) -> tuple[str, str]:
    """Return the name of the model to forecast with, and the kind of weather that `future` has.

    `future` has the covariates of the horizon. The kind is "archive", "forecast", or the two joined
    by " and ". If any weather is missing, it is "none", and the model is the one that needs none.
    """
    if any(np.isnan(future.known[name]).any() for name in WEATHER):
        return study.settings.forecast.without_weather, "none"
    weather = read_parquet(study.layout.processed("weather"))
    kinds = weather["kind"][weather["ds"].isin(future.times)].unique()
    return study.settings.forecast.with_weather, " and ".join(kinds)


def _put_city_first(rows: pd.DataFrame, stopped: list[str]) -> pd.DataFrame:
    """Move the rows of the city's total to the top, and drop the postal codes in `stopped`.

    Those no longer report their use. `rows` is a forecast's table, with the series in `unique_id`.
    """
    rows = rows[~rows["unique_id"].isin(stopped)]
    return rows.sort_values(
        "unique_id", key=lambda ids: ids != CITY, kind="stable", ignore_index=True
    )
