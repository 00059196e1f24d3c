"""Each step's weather: observed, forecast or usual, and as it was forecast in the past."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from math import ceil

import numpy as np
import pandas as pd

from previsio.predictor.task.source import Source
from previsio.predictor.task.task import Task
from previsio.predictor.task.weather_inputs import past_column
from previsio.predictor.weather.places import VARIABLES, Places, find_places
from previsio.predictor.weather.service import weather_client
from previsio.predictor.weather.steps import Steps
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.series.issued import lead_column
from previsio.sources.open_meteo import CREDIT, LEADS, Site

_USUAL_YEARS, _USUAL_DAYS, _MOST_YEARS, _PATH_YEARS = 5, 15, 20, 10
_SOURCES = {
    "archive": "the observed weather",
    "forecast": "the weather forecast",
    "usual": "the weather of past years, as no forecast reaches them",
}


@contextmanager
def _in_one_line() -> Iterator[None]:
    """The address that follows a service's fault is one that the user never typed."""
    try:
        yield
    except PrevisioError as error:
        raise PrevisioError(str(error).partition("\n")[0]) from error


@_in_one_line()
def places_of(given: str, history: Tidy) -> Places:
    return find_places(weather_client(), given, history)


@_in_one_line()
def zone_to_give(task: Task, places: Places) -> str | None:
    """Days need no zone of their own, and series in several zones cannot share one."""
    if task.panel.frequency.cycle == 1:
        return None
    if task.has_zone:
        # Its times get offsets, as they did before the table met the change that showed its zone.
        return None if task.clock.shows_offsets else str(task.panel.times.tz)
    if task.clock.implied_zone:
        return task.clock.implied_zone
    zones = {places.zone(number) for number in range(len(places.sites))}
    return zones.pop() if len(zones) == 1 else None


@_in_one_line()
def fetch_weather(source: Source, task: Task, places: Places) -> tuple[Source, Task]:
    """Both with the weather of the task's times, and with its past forecasts for the backtest."""
    first_origin = int(task.schedule.origins.min(initial=len(task.panel.times) - 1))
    tables, kinds, archived = [], [], []
    for number, site in enumerate(places.sites):
        steps = Steps.of(task, None if task.has_zone else places.zone(number))
        table, kind, is_whole = _at_site(site, steps, task, first_origin)
        tables.append(table.assign(site=number))
        kinds.append(kind)
        archived.append(is_whole)
    counts = kinds[0].value_counts(sort=False)
    ahead = "; ".join(f"{count:,} get {_SOURCES[str(kind)]}" for kind, count in counts.items())
    notes = [
        f"Of the steps ahead, {ahead}.",
        _backtest_weather(task, pd.concat(archived)),
        CREDIT,
    ]
    if places.sites[0].client.used_stale_replies:
        notes.insert(0, "WARNING: Open-Meteo did not answer, so an earlier run's weather is used.")
    weather, notes = pd.concat(tables, ignore_index=True), [*places.notes, *notes]
    source = replace(source, weather=weather, site_of=places.site_of, weather_notes=notes)
    return source, source.with_its_weather(task)


def _at_site(
    site: Site, steps: Steps, task: Task, first_origin: int
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Its table; the kind of weather of each step ahead; and which tested hours were archived."""
    grid, end, names = steps.hours, len(task.panel.times), list(VARIABLES)
    first = max(grid[0], steps.starts[end] - pd.DateOffset(years=_MOST_YEARS))
    hours = site.hours(first.date(), grid[-1].date()).set_index("ds").reindex(grid)
    if hours["kind"][: steps.starts[end]].isna().all():
        raise PrevisioError(
            f"Open-Meteo has no weather for its dates, {first:%F} to {grid[-1]:%F}."
        )
    tested = (grid >= steps.starts[first_origin].floor("h")) & (
        grid <= steps.stops[end - 1].ceil("h")
    )
    leads = _leads(task)
    step_days = task.panel.frequency.step / pd.Timedelta(days=1)
    observed = hours.loc[tested & (step_days <= LEADS), names].dropna().reset_index(names="ds")
    issued = site.issued(observed, min(leads, LEADS))
    by_lead = {
        lead: issued[issued["lead"] == lead].set_index("ds").reindex(grid)
        for lead in range(1, min(leads, LEADS) + 1)
    }
    is_whole = pd.concat([own["is_whole"][tested] for own in by_lead.values()])

    table = steps.means(hours[names])
    kind = (
        hours["kind"]
        .reindex((steps.stops[end:] - pd.Timedelta(minutes=1)).floor("h"))
        .reset_index(drop=True)
    )
    is_beyond = table[end:].isna().any(axis="columns").to_numpy()
    if leads > LEADS or is_beyond.any():
        by_lead[LEADS + 1] = usual = _usual_weather(site, grid, steps.starts[first_origin].year)
        table[end:] = steps.means(hours[names].fillna(usual))[end:]
    if is_beyond.any():
        table = table.join(_past_years(site, steps, hours[names], end))
    for lead in range(1, min(leads, LEADS + 1) + 1):
        forecast = steps.means(by_lead[lead][names].astype(float))[:end]
        table = table.join(
            forecast.rename(columns={name: lead_column(name, lead) for name in names})
        )
    return table, kind.mask(is_beyond).fillna("usual"), is_whole


def _past_years(site: Site, steps: Steps, hours: pd.DataFrame, end: int) -> pd.DataFrame:
    """The steps ahead, with each of the latest years' weather in the `hours` that have none."""
    grid = steps.hours
    is_ahead = grid >= steps.starts[end].floor("h")
    first = max(ceil((grid[-1] - pd.Timestamp.now("UTC")).days / 365 + 0.05), 1)
    agos = range(first, first + _PATH_YEARS)
    days = (
        grid[is_ahead][0] - pd.DateOffset(years=agos[-1]),
        grid[-1] - pd.DateOffset(years=first),
    )
    past, years = site.archive(*(day.date() for day in days)).set_index("ds"), []
    for ago in agos:
        then = past.reindex(grid[is_ahead] - pd.DateOffset(years=ago)).set_axis(grid[is_ahead])
        means = steps.means(hours.fillna(then))[end:]
        years.append(means.rename(columns={name: past_column(name, ago) for name in VARIABLES}))
    return pd.concat(years, axis="columns")


def _leads(task: Task) -> int:
    return ceil(task.horizon * task.panel.frequency.step / pd.Timedelta(days=1) - 1e-9)


def _usual_weather(site: Site, grid: pd.DatetimeIndex, year: int) -> pd.DataFrame:
    """The mean at that hour, within a week of that date, in the years before the backtest."""
    year = min(year, date.today().year)
    past = site.archive(date(year - _USUAL_YEARS, 1, 1), date(year - 1, 12, 31))
    by_day = past.groupby([past["ds"].dt.day_of_year, past["ds"].dt.hour])[list(VARIABLES)].mean()
    days = by_day.unstack().reindex(range(1, 367))
    around = pd.concat([days] * 3).rolling(_USUAL_DAYS, min_periods=1, center=True).mean()
    usual = (
        around.iloc[366:732]
        .stack()
        .reindex(pd.MultiIndex.from_arrays([grid.day_of_year, grid.hour]))
    )
    if past.empty or np.isnan(usual.to_numpy()).any():
        raise PrevisioError(
            f"Open-Meteo's archive lacks the {_USUAL_YEARS} years before {year}, which give the "
            "usual weather. Lower the horizon to 7d, or leave out --weather."
        )
    return pd.DataFrame(usual).set_axis(grid)


def _backtest_weather(task: Task, is_whole: pd.Series) -> str:
    """`is_whole` is NaN for an hour and lead that was not archived at all."""
    if task.panel.frequency.step > pd.Timedelta(days=LEADS):
        return "The backtest uses the usual weather of each date, as no forecast spans a step."
    share = 100 * is_whole.notna().mean()
    if share > 99.5:
        said = "The backtest uses the weather forecasts of the time, at each lead."
    else:
        some = f"the weather forecasts of the time for {share:.0f}% of its hours, and elsewhere "
        said = (
            f"The backtest uses {some * bool(share)}the OBSERVED weather, as no past forecast is "
            "archived. That flatters its error, and narrows the intervals."
        )
    if not is_whole.dropna().all():
        said += " Where only the temperature is archived, rain and sun are the observed ones."
    return said + f" Beyond {LEADS} days, it uses the usual weather." * (_leads(task) > LEADS)
