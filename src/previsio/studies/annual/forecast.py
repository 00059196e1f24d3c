"""Demand under a user's scenario for population, GDP and CPI."""

from pathlib import Path

import pandas as pd

from previsio.evaluation.settings import Protocol
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.predictor import Predictor
from previsio.predictor.task import Schedule, Task
from previsio.reading.sheet import read_sheet
from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.files import write_csv, write_parquet
from previsio.series.forecast import BOUND_COLUMNS
from previsio.studies.annual import data
from previsio.studies.annual.backtest import build_forecaster, is_pooled
from previsio.studies.annual.settings import DRIVERS, Annual, Scenario

#: The past years from which each model is backtested, to calibrate its intervals.
_PAST_ORIGINS = 20
#: A model that learns from all countries is slow, so it is refitted only after so many origins.
_REFIT = 5
#: The longest scenario that is accepted.
_MOST_YEARS = 30


def forecast(study: Study[Annual]) -> RunRecord:
    """Forecast a region's yearly demand under a scenario, store it, and return the run's record.

    The scenario gives future population, GDP and CPI, and names the models. Each model's intervals
    are calibrated on its own backtest over the latest years.
    """
    settings = study.settings
    scenario = settings.scenario
    rows = data.load_demand(study, [scenario.region], "scenario.region")
    past = rows[rows["unique_id"] == scenario.region]
    ahead = read_scenario(scenario, int(past["year"].max()))
    _require_continuity(past, ahead, scenario.region)
    outside = drivers_outside_range(past, ahead)
    for year, names in zip(ahead["year"], outside, strict=True):
        if names:
            warn(f"In {year}, the scenario leaves the fitted range of {names}.")
    # `own` marks a region of the user's table, as opposed to a World Bank country.
    ahead = ahead.assign(unique_id=scenario.region, own=past["own"].iloc[0])
    ahead["ds"] = pd.to_datetime(ahead["year"].astype(str))
    rows = pd.concat([rows[rows["year"] <= past["year"].max()], ahead], ignore_index=True)
    tables = []
    for name in scenario.models:
        entry = study.select_tested_entry(name)
        # A pooled model also learns from other countries, and is too slow to refit every year.
        pooled = is_pooled(entry)
        panel = data.build_panel(rows, [scenario.region], pooled, settings)
        model = build_forecaster(study, entry)
        end = len(panel.times) - len(ahead)
        protocol = Protocol(horizon=len(ahead), refit=_REFIT if pooled else 1)
        history = panel.history(end)
        schedule = Schedule.lead_up_to_end(history, protocol, _PAST_ORIGINS)
        task = Task(history, panel.future(end, len(ahead)), schedule)
        table = Predictor(task.horizon, model=model).fit_task(task).predict().rows
        table = table[table["unique_id"] == scenario.region]
        tables.append(table.assign(model=name, outside_range=outside, year=table["ds"].dt.year))
    table = pd.concat(tables)
    columns = [
        "model",
        "unique_id",
        "year",
        "forecast",
        *BOUND_COLUMNS,
        "outside_range",
        "few_scores",
        "fallback",
    ]
    write_csv(
        table[columns].assign(source=study.source), study.layout.table("scenario"), decimals=0
    )
    write_parquet(table, study.layout.predictions("forecast", "forecast"))
    last = table.groupby("model", sort=False)["forecast"].last()
    return study.record_run(
        "forecast",
        "forecast",
        "scenario",
        scenario.model_dump(),
        metrics={f"{name}.last_year_mwh": value for name, value in last.items()},
        artifacts=[study.layout.table("scenario").as_posix()],
    )


def read_scenario(scenario: Scenario, last_year: int) -> pd.DataFrame:
    """Return the scenario's `year, population, gdp, cpi` for the years after `last_year`."""
    if scenario.years:
        place = "params.yaml: annual.scenario.years"
        ahead = pd.DataFrame(
            [{"year": year, **dict(drivers)} for year, drivers in scenario.years.items()]
        )
    else:
        place, sheet = scenario.file, read_sheet(Path(scenario.file))
        ahead = data.read_drivers(sheet)
        if (lacking := ahead["cpi"].isna()).any():
            raise sheet.error(lacking, sheet.column("cpi"), "is empty. Give the change in percent.")
    if (ahead["year"] <= last_year).any():
        warn(f"{place}: the years up to {last_year} have data, so they are left out.")
    ahead = ahead[ahead["year"] > last_year].sort_values("year", ignore_index=True)
    wanted = list(range(last_year + 1, last_year + 1 + len(ahead)))
    if not 0 < len(ahead) <= _MOST_YEARS or ahead["year"].tolist() != wanted:
        raise PrevisioError(
            f"{place}: the data for {scenario.region} ends in {last_year}. Give each year once, "
            f"from {last_year + 1} on, for up to {_MOST_YEARS} years."
        )
    return ahead


def drivers_outside_range(past: pd.DataFrame, ahead: pd.DataFrame) -> list[str]:
    """Name, for each year `ahead`, the drivers that lie beyond their range in the `past`.

    Each year gets one string, such as "population and gdp", or "" if all are within range.
    """
    beyond = (ahead[DRIVERS] < past[DRIVERS].min()) | (ahead[DRIVERS] > past[DRIVERS].max())
    return [" and ".join(beyond.columns[row]) for row in beyond.to_numpy()]


def _require_continuity(past: pd.DataFrame, ahead: pd.DataFrame, region: str) -> None:
    """Refuse a scenario whose first population or GDP is not within a factor of 2 of the last.

    `past` and `ahead` have the region's observed years and the scenario's, in order. Such a jump
    suggests another unit, or another region.
    """
    for name in ("population", "gdp"):
        last, first = past[name].iloc[-1], ahead[name].iloc[0]
        if not 0.5 < first / last < 2:
            raise PrevisioError(
                f"params.yaml: annual.scenario: its {name} starts at {first:,.0f}, and {region}'s "
                f"last is {last:,.0f}. Give a scenario for {region}, with GDP in millions."
            )
