"""Each step's weather: observed, forecast or usual, and as it was forecast in the past.

Where the command and the API ask for weather, and where they keep it.

What `--weather` names: a place, its coordinates, or two columns with each series' own.

Hourly weather in UTC, brought to the steps of a table.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, timezone
from math import ceil
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from previsio.predictor.covariates import past_column
from previsio.predictor.source import Source
from previsio.predictor.task import Task
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import lead_column
from previsio.sources import open_meteo
from previsio.sources import open_meteo as geocoding
from previsio.sources.client import Client
from previsio.sources.open_meteo import CREDIT, LEADS, SPANS, Site
from previsio.sources.settings import WeatherServices


def weather_client() -> Client[WeatherServices]:
    services = WeatherServices(
        open_meteo_archive=_address("archive", open_meteo.ARCHIVE_URL),
        open_meteo_forecast=_address("forecast", open_meteo.FORECAST_URL),
    )
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    cache = Path(os.environ.get("PREVISIO_CACHE") or caches / "previsio")
    return Client(services, cache, waits_for_network=False)


def geocoding_url() -> str:
    return _address("search", _address("search", geocoding.URL), "PREVISIO_GEOCODING")


def _address(service: str, otherwise: str, variable: str = "PREVISIO_OPEN_METEO") -> str:
    if not (server := os.environ.get(variable)):
        return otherwise
    if not server.startswith(("http://", "https://")):
        raise PrevisioError(f"{variable} must be an address, such as http://127.0.0.1:8080.")
    return f"{server.rstrip('/')}/v1/{service}"


VARIABLES = ("temperature", "apparent_temperature", "radiation", "rain")
_COORDINATES = re.compile(r"\s*([-+]?\d+(?:\.\d+)?)\s*[,; ]\s*([-+]?\d+(?:\.\d+)?)\s*")
#: More places than these are rounded to a tenth of a degree, the size of the weather's own grid.
_FEW_PLACES = 10


@dataclass(frozen=True)
class Places:
    sites: list[Site]
    #: The number of each series' site. Empty if there is one for all.
    site_of: dict[str, int]
    notes: list[str]
    named_zone: str = ""

    def zone(self, number: int) -> str:
        return self.named_zone or self.sites[number].zone()


def find_places(client: Client[WeatherServices], given: str, history: Tidy) -> Places:
    if len(history.places.columns):
        return _of_each_series(client, history.places)
    if found := _COORDINATES.fullmatch(given):
        site = _site(client, float(found[1]), float(found[2]), "--weather")
        return Places([site], {}, [f"The weather is that at {site.latitude}, {site.longitude}."])
    best, *others = open_meteo.find_places(client, geocoding_url(), given).to_dict("records")
    note = f"The weather is that of {best['label']} ({best['latitude']}, {best['longitude']})."
    if others:
        labels = "; ".join(dict.fromkeys(place["label"] for place in others[:9]))
        note += f" Other matches: {labels}. To choose one, add its region or country after a comma."
    site = _site(client, best["latitude"], best["longitude"], "--weather")
    return Places([site], {}, [note, open_meteo.CREDIT_GEOCODING], best["timezone"])


def _of_each_series(client: Client[WeatherServices], table: pd.DataFrame) -> Places:
    is_many = len(table.drop_duplicates()) > _FEW_PLACES
    table = table.round(1) if is_many else table
    sites = [
        _site(client, place.iloc[0], place.iloc[1], f"The series {name}")
        for name, place in table.drop_duplicates().iterrows()
    ]
    numbers = table.groupby(list(table.columns), sort=False).ngroup()
    rounded = ", to a tenth of a degree" * is_many
    note = f"The weather is each series' own, from {' and '.join(table.columns)}{rounded}."
    return Places(sites, dict(zip(table.index, numbers.tolist(), strict=True)), [note])


def _site(client: Client[WeatherServices], latitude: float, longitude: float, whose: str) -> Site:
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise PrevisioError(
            f"{whose} has the latitude {latitude} and the longitude {longitude}. Give degrees, "
            "the latitude first, such as 41.98,2.82."
        )
    return Site(client, latitude, longitude, VARIABLES)


_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


@dataclass(frozen=True)
class Steps:
    """When each step of a task's past and future starts and stops, in UTC."""

    starts: pd.DatetimeIndex
    stops: pd.DatetimeIndex

    @classmethod
    def of(cls, task: Task, zone: str | None) -> "Steps":
        """`zone` is that of the table's clock, if its times do not carry the true one."""
        frequency = task.panel.frequency
        times = pd.DatetimeIndex(task.panel.times.append(task.future.times))
        starts, stops = times, frequency.grid(times[0], len(times) + 1)[1:]
        if task.clock.marks_ends:
            starts, stops = times - frequency.step, times
        elif _is_named_by_last_day(task):
            stops = times + _DAY
            starts = stops[:-1].insert(0, times[0] - frequency.offset + _DAY)
        elif frequency.step < 2 * _DAY:  # Friday is a day, though Monday comes next.
            stops = stops.where(stops - starts < 2 * _DAY, starts + _DAY)
        if zone:
            starts, stops = (_on_clock_of(zone, edges, task) for edges in (starts, stops))
        return cls(starts.tz_convert("UTC"), stops.tz_convert("UTC"))

    @property
    def hours(self) -> pd.DatetimeIndex:
        """All that any step needs."""
        return pd.date_range(self.starts[0].floor("h"), self.stops[-1].ceil("h") + _HOUR, freq="h")

    def means(self, hourly: pd.DataFrame) -> pd.DataFrame:
        """Of each column of a table by `hours`. NaN for a step that lacks a tenth of them."""
        grid = np.arange(len(hourly) + 1)
        starts, stops = (
            np.asarray((edges - self.hours[0]) / _HOUR) for edges in (self.starts, self.stops)
        )
        stops = np.where(stops > starts, stops, starts + 1)  # The hour that the clock skips.
        means = {}
        for name, values in hourly.items():
            # Rain and sun are stamped with the end of their hour.
            is_span = name in SPANS.values()
            values = values.shift(-1) if is_span else values
            if not is_span and np.median(stops - starts) < 1:
                means[name] = np.interp(starts, grid[:-1], values)
                continue
            total, count = (
                np.diff(np.interp(np.stack([starts, stops]), grid, np.cumsum([0, *part])), axis=0)[
                    0
                ]
                for part in (values.fillna(0), values.notna())
            )
            means[name] = total / np.where(count >= 0.9 * (stops - starts), count, np.nan)
        return pd.DataFrame(means).round(4)


def _is_named_by_last_day(task: Task) -> bool:
    """As pandas does, a week that is named by a Sunday ends on it."""
    frequency, first = task.panel.frequency, task.panel.times[0]
    if frequency.step.days == 7:
        return first.day_of_week == 6 or (task.options.freq or "").startswith("W-")
    return isinstance(frequency.offset, pd.offsets.MonthEnd | pd.offsets.SemiMonthEnd)


def _on_clock_of(zone: str, times: pd.DatetimeIndex, task: Task) -> pd.DatetimeIndex:
    """A table that has values in the hour that the clock skips keeps standard time all year."""
    wall, panel = times.tz_localize(None), task.panel
    valued = panel.times[(np.nan_to_num(panel.y) != 0).any(axis=1)].tz_localize(None)
    summer = np.ones(len(valued), bool)
    if panel.frequency.step <= _HOUR and valued.tz_localize(zone, summer, "NaT").hasnans:
        seasons = [pd.Timestamp(wall[0].year, month, 1, tz=ZoneInfo(zone)) for month in (1, 7)]
        return wall.tz_localize(
            timezone(min(time.utcoffset() or pd.Timedelta(0) for time in seasons))
        )
    return wall.tz_localize(zone, ~wall.duplicated(), "shift_forward")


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
