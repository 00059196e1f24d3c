"""The forecast for the days after the data ends: by code, for the city, and what drives it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from previsio.evaluation.calibration import calibrated
from previsio.evaluation.final_forecast import final_forecast
from previsio.models.auto.effects import EVENTS
from previsio.models.auto.model import Auto
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import warn
from previsio.runtime.files import read_parquet, write_csv, write_parquet
from previsio.series.calendars import HOLIDAY_COLUMNS
from previsio.series.intervals import BOUNDS
from previsio.series.panel import Future
from previsio.studies.barcelona.data import panel
from previsio.studies.barcelona.sectors import sector_forecast
from previsio.studies.barcelona.settings import CITY, WEATHER, Barcelona

_GROUPS = (
    dict.fromkeys(WEATHER, "weather")
    | dict.fromkeys(HOLIDAY_COLUMNS, "holidays")
    | {EVENTS: "calendar"}
)


def forecast(study: Study[Barcelona]) -> RunRecord:
    layout, plan = study.layout, study.settings.backtest
    history, future = panel.load(study)
    name, weather = _choose(study, future)
    print(f"Forecasting from {future.times[0]} with {name}. Future weather: {weather}.")
    model: Auto = study.as_tested(name).build()
    protocol = plan.model_copy(update={"delay": 0})
    result = final_forecast(model, history, future, protocol, plan.warm_up)
    last = len(result.origins) - 1
    codes, reporting = np.array(history.ids), history.reporting[-1]
    stopped = codes[~reporting].tolist()
    if stopped:
        warn(f"These no longer report, so the forecast leaves them out: {', '.join(stopped)}.")
    city = result.total(CITY)
    parts = [calibrated(part).since(last).to_frame() for part in (city, result)]
    rows = pd.concat([part.sort_values(["unique_id", "ds"]) for part in parts], ignore_index=True)
    rows = rows[~rows["unique_id"].isin(stopped)]
    explained = model.explain(model.visible(history), future)
    drivers = _drivers(explained, history.ids, codes[reporting].tolist(), future)

    model.save(layout.model("forecast"))
    write_parquet(rows, layout.predictions("forecast", "auto"))
    table = rows[["unique_id", "ds", "forecast", *BOUNDS, "fallback", "few_scores"]]
    labels = {"model": name, "weather": weather, "source": study.source}
    write_csv(table.assign(**labels), layout.table("forecast"), decimals=2)
    write_csv(drivers.assign(source=study.source), layout.table("drivers"), decimals=2)
    by_sector = rows[:0]
    if (path := layout.processed("sectors")).exists():
        by_sector = sector_forecast(read_parquet(path), result, protocol)
    write_csv(by_sector[table.columns[:-2]].assign(**labels), layout.table("forecast_sectors"), 2)
    return study.record_run(
        "forecast",
        "forecast",
        "auto",
        model.settings.model_dump(exclude_none=True) | labels | {"chosen": model.choices()},
        auto=layout.model("forecast"),
        metrics={"city_kwh": float(rows["forecast"][rows["unique_id"] == CITY].sum())},
        artifacts=[layout.table("forecast").as_posix()],
    )


def _choose(study: Study[Barcelona], future: Future) -> tuple[str, str]:
    """The model to use, and the future weather that it gets: archive, forecast, both or none."""
    if any(np.isnan(future.known[name]).any() for name in WEATHER):
        return study.settings.forecast.without_weather, "none"
    weather = read_parquet(study.layout.processed("weather"))
    kinds = weather["kind"][weather["ds"].isin(future.times)].unique()
    return study.settings.forecast.with_weather, " and ".join(kinds)


def _drivers(
    parts: Mapping[str, Floats], ids: list[str], reporting: list[str], future: Future
) -> pd.DataFrame:
    """A column for each group of drivers; a row's columns add up to its forecast."""
    index = pd.MultiIndex.from_product([ids, future.times], names=["unique_id", "ds"])
    table = pd.DataFrame({name: values.T.ravel() for name, values in parts.items()}, index).dropna()
    table = table.loc[reporting]
    table = table.T.groupby(lambda name: _GROUPS.get(name, name), sort=False).sum().T
    city = table.groupby("ds").sum().reset_index().assign(unique_id=CITY)
    return pd.concat([city, table.reset_index()])[["unique_id", "ds", *table.columns]]
