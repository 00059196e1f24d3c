"""The weather of a task's steps, from Open-Meteo, for the places that `--weather` names.

Past steps get the observed weather. Steps ahead get the weather forecast, and beyond its reach the
usual weather (the climatology) and that of each recent year. The backtest gets the forecasts that
were issued at the time, by *lead*: the days from a forecast to its hour.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, timezone
from math import ceil
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from previsio.predictor.covariates import name_past_year_column
from previsio.predictor.source import Source
from previsio.predictor.task import Task
from previsio.reading.aggregation import PERIOD_ENDS
from previsio.reading.tidy import Tidy
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import name_lead_column
from previsio.sources import open_meteo
from previsio.sources.client import Client, find_user_cache
from previsio.sources.open_meteo import CREDIT, LONGEST_LEAD_DAYS, PAST_HOUR_VARIABLES, Site
from previsio.sources.settings import WeatherServices

_VARIABLES = ("temperature", "apparent_temperature", "radiation", "rain")
_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
_COORDINATES = re.compile(r"\s*([-+]?\d+(?:\.\d+)?)\s*[,; ]\s*([-+]?\d+(?:\.\d+)?)\s*")
#: More places than these are rounded to a tenth of a degree, the size of the weather's own grid.
_MAX_EXACT_PLACES = 10
#: A step needs this share of its hours to have a mean.
_MIN_HOURS_SHARE = 0.9
#: The usual weather is the mean of so many years, few enough to be of today's climate.
_USUAL_YEARS = 5
#: It is smoothed over so many days, as a few years of one date are noisy.
_USUAL_WINDOW_DAYS = 15
#: Older weather is not fetched, to spare the service's quota.
_MAX_HISTORY_YEARS = 20
#: So many past years each give a scenario for the steps that no forecast reaches.
_SCENARIO_YEARS = 10
_KIND_DESCRIPTIONS = {
    "archive": "the observed weather",
    "forecast": "the weather forecast",
    "usual": "the weather of past years, as no forecast reaches them",
}


@dataclass(frozen=True)
class Places:
    """The sites whose weather a table needs."""

    sites: list[Site]
    #: The number of each series' site. Empty if there is one for all.
    site_of: dict[str, int]
    notes: list[str]
    #: The time zone of a place that was found by its name.
    named_zone: str = ""

    def find_zone(self, site_number: int) -> str:
        """Return a site's time zone, asking the service unless the place's name has given it."""
        return self.named_zone or self.sites[site_number].fetch_zone()


@dataclass(frozen=True)
class StepBounds:
    """When each step of a task's past and future starts and stops, in UTC."""

    starts: pd.DatetimeIndex
    stops: pd.DatetimeIndex

    @classmethod
    def from_task(cls, task: Task, zone: str | None) -> "StepBounds":
        """Return when each of the task's steps, past and future, starts and stops, in UTC.

        A step's time may mark its start, its end or its last day. `zone` is the time zone to read
        the times in, or None if they carry their true one.
        """
        frequency = task.panel.frequency
        times = pd.DatetimeIndex(task.panel.times.append(task.future.times))
        starts = times
        stops = frequency.grid(times[0], len(times) + 1)[1:]
        if task.clock.marks_ends:
            starts = times - frequency.step
            stops = times
        elif _is_named_by_last_day(task):
            stops = times + _DAY
            starts = stops[:-1].insert(0, times[0] - frequency.offset + _DAY)
        elif frequency.step < 2 * _DAY:  # Friday is a day, though Monday comes next.
            stops = stops.where(stops - starts < 2 * _DAY, starts + _DAY)
        if zone:
            starts = _localize_wall_times(starts, zone, task)
            stops = _localize_wall_times(stops, zone, task)
        return cls(starts.tz_convert("UTC"), stops.tz_convert("UTC"))

    @property
    def hours(self) -> pd.DatetimeIndex:
        """Every hour whose weather some step needs."""
        return pd.date_range(self.starts[0].floor("h"), self.stops[-1].ceil("h") + _HOUR, freq="h")

    def average_by_step(self, hourly: pd.DataFrame) -> pd.DataFrame:
        """Return the mean of each weather variable over each step, past and future, as a table.

        `hourly` has a row for each of `self.hours`. The result has the same columns, and a row for
        each step, numbered from 0. A step that lacks a tenth of its hours is NaN. For steps under
        an hour, instant readings such as the temperature are interpolated.
        """
        hour_edges = np.arange(len(hourly) + 1)
        starts = np.asarray((self.starts - self.hours[0]) / _HOUR)
        stops = np.asarray((self.stops - self.hours[0]) / _HOUR)
        stops = np.where(stops > starts, stops, starts + 1)  # The hour that the clock skips.

        def integrate(values: pd.Series) -> Floats:
            """Return the integral of hourly `values` over each step, with time in hours."""
            cumulative = np.cumsum([0, *values])
            up_to_stops = np.interp(stops, hour_edges, cumulative)
            up_to_starts = np.interp(starts, hour_edges, cumulative)
            return up_to_stops - up_to_starts

        means = {}
        for name, values in hourly.items():
            if name in PAST_HOUR_VARIABLES.values():
                values = values.shift(-1)  # Rain and sun are stamped with the end of their hour.
            elif np.median(stops - starts) < 1:
                means[name] = np.interp(starts, hour_edges[:-1], values)
                continue
            known_hours = integrate(values.notna())
            has_enough = known_hours >= _MIN_HOURS_SHARE * (stops - starts)
            means[name] = integrate(values.fillna(0)) / np.where(has_enough, known_hours, np.nan)
        return pd.DataFrame(means).round(4)


def _is_named_by_last_day(task: Task) -> bool:
    """Return whether each step's time is its last day, as a Sunday is of a week in pandas."""
    frequency = task.panel.frequency
    if frequency.step.days == 7:
        is_sunday = task.panel.times[0].day_of_week == 6
        return is_sunday or (task.options.freq or "").startswith("W-")
    return frequency.offset.rule_code.partition("-")[0] in PERIOD_ENDS


def _localize_wall_times(times: pd.DatetimeIndex, zone: str, task: Task) -> pd.DatetimeIndex:
    """Read `times` as wall-clock times in `zone`.

    If the table of `task` has non-zero values in the hour that the zone's clock skips, it keeps
    standard time all year, and the times get that fixed offset.
    """
    panel = task.panel
    wall_times = times.tz_localize(None)
    times_in_use = panel.times[(np.nan_to_num(panel.y) != 0).any(axis=1)].tz_localize(None)
    as_summer_time = np.ones(len(times_in_use), bool)
    if (
        panel.frequency.step <= _HOUR
        and times_in_use.tz_localize(zone, as_summer_time, "NaT").hasnans
    ):
        year = wall_times[0].year
        seasons = [pd.Timestamp(year, month, 1, tz=ZoneInfo(zone)) for month in (1, 7)]
        standard_offset = min(time.utcoffset() or pd.Timedelta(0) for time in seasons)
        return wall_times.tz_localize(timezone(standard_offset))
    return wall_times.tz_localize(zone, ~wall_times.duplicated(), "shift_forward")


@contextmanager
def _shorten_errors() -> Iterator[None]:
    """Keep an error's first line. The address that follows is one that the user never typed."""
    try:
        yield
    except PrevisioError as error:
        raise PrevisioError(str(error).partition("\n")[0]) from error


@_shorten_errors()
def locate_places(place: str, history: Tidy) -> Places:
    """Resolve `--weather`: a place's name, its coordinates, or two columns of `history`."""
    client = _build_client()
    if len(history.places.columns):
        return _locate_each_series(client, history.places)
    if coordinates := _COORDINATES.fullmatch(place):
        site = _build_site(client, float(coordinates[1]), float(coordinates[2]), "--weather")
        return Places([site], {}, [f"The weather is that at {site.latitude}, {site.longitude}."])

    default_url = _choose_url("search", open_meteo.GEOCODING_URL)
    search_url = _choose_url("search", default_url, "PREVISIO_GEOCODING")
    best, *others = open_meteo.find_places(client, search_url, place).to_dict("records")
    note = f"The weather is that of {best['label']} ({best['latitude']}, {best['longitude']})."
    if others:
        labels = "; ".join(dict.fromkeys(other["label"] for other in others[:9]))
        note += f" Other matches: {labels}. To choose one, add its region or country after a comma."
    site = _build_site(client, best["latitude"], best["longitude"], "--weather")
    return Places([site], {}, [note, open_meteo.CREDIT_GEOCODING], best["timezone"])


def _build_client() -> Client[WeatherServices]:
    """Build a client of Open-Meteo that caches its replies, and gives up at once when offline."""
    services = WeatherServices(
        open_meteo_archive=_choose_url("archive", open_meteo.ARCHIVE_URL),
        open_meteo_forecast=_choose_url("forecast", open_meteo.FORECAST_URL),
    )
    cache = find_user_cache()
    return Client(services, cache, waits_for_network=False)


def _choose_url(service: str, default: str, variable: str = "PREVISIO_OPEN_METEO") -> str:
    """Return a service's address on the server that the environment `variable` names, if any."""
    server = os.environ.get(variable)
    if not server:
        return default
    if not server.startswith(("http://", "https://")):
        raise PrevisioError(f"{variable} must be an address, such as http://127.0.0.1:8080.")
    return f"{server.rstrip('/')}/v1/{service}"


def _locate_each_series(client: Client[WeatherServices], coordinates: pd.DataFrame) -> Places:
    """Make a site of each distinct row of `coordinates`: each series' latitude and longitude."""
    precision = ""
    if len(coordinates.drop_duplicates()) > _MAX_EXACT_PLACES:
        coordinates = coordinates.round(1)
        precision = ", to a tenth of a degree"
    sites = [
        _build_site(client, place.iloc[0], place.iloc[1], f"The series {name}")
        for name, place in coordinates.drop_duplicates().iterrows()
    ]
    site_numbers = coordinates.groupby(list(coordinates.columns), sort=False).ngroup()
    note = f"The weather is each series' own, from {' and '.join(coordinates.columns)}{precision}."
    return Places(sites, dict(zip(coordinates.index, site_numbers.tolist(), strict=True)), [note])


def _build_site(
    client: Client[WeatherServices], latitude: float, longitude: float, subject: str
) -> Site:
    """Build a site, or refuse coordinates off the globe in a sentence about `subject`."""
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise PrevisioError(
            f"{subject} has the latitude {latitude} and the longitude {longitude}. Give degrees, "
            "the latitude first, such as 41.98,2.82."
        )
    return Site(client, latitude, longitude, _VARIABLES)


@_shorten_errors()
def choose_zone(task: Task, places: Places) -> str | None:
    """Return the time zone to read the table again in, so that its hours match the weather's.

    It is None for days, which need no zone, for times that show their offsets already, and for
    series in several zones, which cannot share one.
    """
    if task.panel.frequency.cycle == 1:
        return None
    if task.has_zone:
        # Its times get offsets, as they did before the table met the change that showed its zone.
        return None if task.clock.shows_offsets else str(task.panel.times.tz)
    if task.clock.implied_zone:
        return task.clock.implied_zone
    zones = {places.find_zone(number) for number in range(len(places.sites))}
    return zones.pop() if len(zones) == 1 else None


@_shorten_errors()
def fetch_weather(source: Source, task: Task, places: Places) -> tuple[Source, Task]:
    """Fetch each site's weather and its past forecasts, and add them to `source` and `task`."""
    first_origin = int(task.schedule.origins.min(initial=len(task.panel.times) - 1))
    tables = []
    kinds_ahead = []
    archive_states = []
    for number, site in enumerate(places.sites):
        bounds = StepBounds.from_task(task, None if task.has_zone else places.find_zone(number))
        table, kinds, is_whole = _fetch_site_weather(site, bounds, task, first_origin)
        tables.append(table.assign(site=number))
        kinds_ahead.append(kinds)
        archive_states.append(is_whole)

    notes = list(places.notes)
    if places.sites[0].client.used_stale_replies:
        notes.append("WARNING: Open-Meteo did not answer, so an earlier run's weather is used.")
    step_counts = kinds_ahead[0].value_counts(sort=False)
    clauses = [f"{n:,} get {_KIND_DESCRIPTIONS[str(kind)]}" for kind, n in step_counts.items()]
    notes.append(f"Of the steps ahead, {'; '.join(clauses)}.")
    notes.append(_describe_backtest_weather(task, pd.concat(archive_states)))
    notes.append(CREDIT)
    weather = pd.concat(tables, ignore_index=True)
    source = replace(source, weather=weather, site_of=places.site_of, weather_notes=notes)
    return source, source.add_weather_to(task)


def _fetch_site_weather(
    site: Site, bounds: StepBounds, task: Task, first_origin: int
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Fetch one site's weather for a task's steps, whose starts and stops are `bounds`.

    `first_origin` is the row where the backtest starts. Return three things. First, a table with a
    row for each step, past and future, and columns such as `rain`, `rain@2` (as forecast 2 days
    before) and `rain<3` (3 years earlier). Second, the source of each step ahead: "archive",
    "forecast" or "usual". Third, for each tested hour and lead, whether the archived forecast has
    every variable, or NaN where none is archived.
    """
    hours = bounds.hours
    end = len(task.panel.times)
    variables = list(_VARIABLES)
    first_hour = max(hours[0], bounds.starts[end] - pd.DateOffset(years=_MAX_HISTORY_YEARS))
    hourly = site.fetch_hours(first_hour.date(), hours[-1].date()).set_index("ds").reindex(hours)
    if hourly["kind"][: bounds.starts[end]].isna().all():
        raise PrevisioError(
            f"Open-Meteo has no weather for its dates, {first_hour:%F} to {hours[-1]:%F}."
        )

    backtest_start = bounds.starts[first_origin]
    is_tested = (hours >= backtest_start.floor("h")) & (hours <= bounds.stops[end - 1].ceil("h"))
    by_lead = _fetch_past_forecasts(site, hourly, is_tested, task)
    is_whole = pd.concat([forecasts["is_whole"][is_tested] for forecasts in by_lead.values()])

    table = bounds.average_by_step(hourly[variables])
    is_beyond_forecast = table[end:].isna().any(axis="columns").to_numpy()
    horizon_days = _count_horizon_days(task)
    if horizon_days > LONGEST_LEAD_DAYS or is_beyond_forecast.any():
        usual = _fetch_usual_weather(site, hours, backtest_start.year)
        by_lead[LONGEST_LEAD_DAYS + 1] = usual  # It stands for every longer lead.
        table[end:] = bounds.average_by_step(hourly[variables].fillna(usual))[end:]
    if is_beyond_forecast.any():
        table = table.join(_fetch_past_years(site, bounds, hourly[variables], end))
    for lead in range(1, min(horizon_days, LONGEST_LEAD_DAYS + 1) + 1):
        forecasts = bounds.average_by_step(by_lead[lead][variables].astype(float))[:end]
        columns = {name: name_lead_column(name, lead) for name in variables}
        table = table.join(forecasts.rename(columns=columns))

    last_hours = (bounds.stops[end:] - pd.Timedelta(minutes=1)).floor("h")
    kinds = hourly["kind"].reindex(last_hours).reset_index(drop=True)
    return table, kinds.mask(is_beyond_forecast).fillna("usual"), is_whole


def _fetch_past_forecasts(
    site: Site, hourly: pd.DataFrame, is_tested: Flags, task: Task
) -> dict[int, pd.DataFrame]:
    """Return the weather forecasts once issued for a backtest's hours, as {lead in days: table}.

    `hourly` is the site's observed weather by hour, and `is_tested` flags its hours within the
    backtest. Each table has the same index, with NaN at the other hours. It has the weather
    variables, and `is_whole`: whether the archive had them all. The task's horizon sets the leads.
    """
    lead_count = min(_count_horizon_days(task), LONGEST_LEAD_DAYS)
    forecast_spans_a_step = task.panel.frequency.step / _DAY <= LONGEST_LEAD_DAYS
    observed = hourly.loc[is_tested & forecast_spans_a_step, list(_VARIABLES)]
    issued = site.fetch_past_forecasts(observed.dropna().reset_index(names="ds"), lead_count)
    return {
        lead: issued[issued["lead"] == lead].set_index("ds").reindex(hourly.index)
        for lead in range(1, lead_count + 1)
    }


def _count_horizon_days(task: Task) -> int:
    """Return the horizon in days, rounded up."""
    return ceil(task.horizon * task.panel.frequency.step / _DAY - 1e-9)


def _fetch_usual_weather(site: Site, hours: pd.DatetimeIndex, before_year: int) -> pd.DataFrame:
    """Return the site's climatology, as a table of `hours` x weather variables.

    Each value is the mean at that hour of the day, within a week of that date. It is of the years
    before `before_year`, so that a backtest sees nothing of its own time.
    """
    year = min(before_year, date.today().year)
    past = site.fetch_archive(date(year - _USUAL_YEARS, 1, 1), date(year - 1, 12, 31))
    means = past.groupby([past["ds"].dt.day_of_year, past["ds"].dt.hour])[list(_VARIABLES)].mean()
    by_day = means.unstack().reindex(range(1, 367))
    # Three copies in a row let the window wrap around the new year.
    three_years = pd.concat([by_day] * 3)
    smoothed = three_years.rolling(_USUAL_WINDOW_DAYS, min_periods=1, center=True).mean()
    middle_year = smoothed.iloc[366:732]
    wanted = pd.MultiIndex.from_arrays([hours.day_of_year, hours.hour])
    usual = middle_year.stack().reindex(wanted)
    if past.empty or np.isnan(usual.to_numpy()).any():
        raise PrevisioError(
            f"Open-Meteo's archive lacks the {_USUAL_YEARS} years before {year}, which give the "
            "usual weather. Lower the horizon to 7d, or leave out --weather."
        )
    return pd.DataFrame(usual).set_axis(hours)


def _fetch_past_years(
    site: Site, bounds: StepBounds, hourly: pd.DataFrame, end: int
) -> pd.DataFrame:
    """Return weather scenarios for the steps from row `end` on: one for each recent year.

    That year's weather fills the hours that `hourly` lacks. `hourly` is `bounds.hours` x weather
    variables. The result has each step's means, indexed by the step's row. Its columns are such as
    `rain<3`, the rain of three years earlier.
    """
    hours = bounds.hours
    hours_ahead = hours[hours >= bounds.starts[end].floor("h")]
    # The nearest year must be wholly in the archive, which lags by some days.
    # So 0.05 of a year, or 18 days, is kept to spare.
    nearest = max(ceil((hours[-1] - pd.Timestamp.now("UTC")).days / 365 + 0.05), 1)
    years_ago = range(nearest, nearest + _SCENARIO_YEARS)
    first_hour = hours_ahead[0] - pd.DateOffset(years=years_ago[-1])
    last_hour = hours[-1] - pd.DateOffset(years=nearest)
    archive = site.fetch_archive(first_hour.date(), last_hour.date()).set_index("ds")
    tables = []
    for ago in years_ago:
        that_year = archive.reindex(hours_ahead - pd.DateOffset(years=ago)).set_axis(hours_ahead)
        means = bounds.average_by_step(hourly.fillna(that_year))[end:]
        columns = {name: name_past_year_column(name, ago) for name in _VARIABLES}
        tables.append(means.rename(columns=columns))
    return pd.concat(tables, axis="columns")


def _describe_backtest_weather(task: Task, is_whole: pd.Series) -> str:
    """Return a note on whether the backtest had past forecasts or the observed weather.

    `is_whole` says, for each tested hour and lead, whether the archived forecast has every
    variable. It is NaN where none is archived.
    """
    if task.panel.frequency.step > pd.Timedelta(days=LONGEST_LEAD_DAYS):
        return "The backtest uses the usual weather of each date, as no forecast spans a step."
    percent_archived = 100 * is_whole.notna().mean()
    if percent_archived > 99.5:
        note = "The backtest uses the weather forecasts of the time, at each lead."
    else:
        partly = ""
        if percent_archived:
            partly = (
                f"the weather forecasts of the time for {percent_archived:.0f}% of its hours, and "
                "elsewhere "
            )
        note = (
            f"The backtest uses {partly}the OBSERVED weather, as no past forecast is archived. "
            "That flatters its error, and narrows the intervals."
        )
    if not is_whole.dropna().all():
        note += " Where only the temperature is archived, rain and sun are the observed ones."
    if _count_horizon_days(task) > LONGEST_LEAD_DAYS:
        note += f" Beyond {LONGEST_LEAD_DAYS} days, it uses the usual weather."
    return note
