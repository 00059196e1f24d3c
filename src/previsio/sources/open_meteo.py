"""Open-Meteo: a place's hourly weather (archive, forecast and past forecasts), and its geocoding.

Times are asked for in GMT. In a named zone the service applies today's offset to every date.
Only the days that the cache lacks are asked for.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

from previsio.reading.words import fold_text
from previsio.runtime.errors import PrevisioError, warn
from previsio.sources.client import Client, NoValuesError, flag_fill_values
from previsio.sources.settings import WeatherServices, split_by_year

#: A first and a last day, both included.
Span = tuple[date, date]

CREDIT = "Weather data by Open-Meteo.com (CC BY 4.0): https://open-meteo.com"
CREDIT_GEOCODING = "Place names by GeoNames (CC BY 4.0)."
ARCHIVE_URL = "https://archive-api.open-meteo.com/v1/archive"
FORECAST_URL = "https://api.open-meteo.com/v1/forecast"
GEOCODING_URL = "https://geocoding-api.open-meteo.com/v1/search"
_PREVIOUS_RUNS_URL = "https://previous-runs-api.open-meteo.com/v1/forecast"
#: Our name of each of the service's variables whose value is that at its time stamp.
_INSTANT_VARIABLES = {
    "temperature_2m": "temperature",
    "apparent_temperature": "apparent_temperature",
    "dew_point_2m": "dew_point",
    "wind_speed_10m": "wind",
    "is_day": "is_day",
}
#: The same for those whose value is of the hour that ends at its time stamp.
PAST_HOUR_VARIABLES = {
    "rain": "rain",
    "sunshine_duration": "sunshine",
    "direct_radiation": "radiation",
}
_OUR_NAMES = _INSTANT_VARIABLES | PAST_HOUR_VARIABLES
#: The service keeps no past forecasts of these.
_NEVER_ISSUED = ("is_day", "sunshine_duration")
#: The longest lead, in days, at which past forecasts are kept.
LONGEST_LEAD_DAYS = 7
#: After these, a day's values no longer change.
_SETTLED_DAYS = 7
#: A forecast is asked for with so many days before it, to cover those that the archive lacks.
_PAST_DAYS = 14
#: The service's longest forecast.
_FORECAST_DAYS = 16
_FIRST_ARCHIVED = date(1940, 1, 1)
_FIRST_ISSUED = date(2021, 3, 1)
_DAY = timedelta(days=1)
_PLACE_FIELDS = ["name", "latitude", "longitude", "timezone", "admin1", "country", "country_code"]


@dataclass(frozen=True)
class Site:
    """One place's weather. Tables have `ds` in UTC, and the variables under our names."""

    client: Client[WeatherServices]
    latitude: float
    longitude: float
    variables: Sequence[str] = tuple(_OUR_NAMES.values())

    def fetch_hours(self, first: date, last: date, needs_forecast: bool = True) -> pd.DataFrame:
        """Return the hourly weather from `first`: the archive's, then the forecast's if needed.

        The column `kind` is "archive" or "forecast". The forecast is needed if `last` is under a
        week ago, or still to come. It is added whole, so it may go on past `last`. Without
        `needs_forecast`, a failure to get it is only a warning.
        """
        now = datetime.now(UTC)
        archive = self.fetch_archive(min(first, now.date()), last).assign(kind="archive")
        tables = [archive]
        if (now.date() - last).days < _SETTLED_DAYS:
            try:
                tables = [archive[archive["ds"] <= now], self._fetch_forecast()]
            except PrevisioError as error:
                if needs_forecast:
                    raise
                warn(f"{error}\nGoing on without forecast weather.")
        hours = pd.concat(tables).drop_duplicates("ds").sort_values("ds", ignore_index=True)
        return hours[hours["ds"].dt.date >= first]

    def fetch_archive(self, first: date, last: date) -> pd.DataFrame:
        """Return the observed hourly weather of the days `first` to `last`: `ds` and the variables.

        An hour that lacks any variable is dropped, as the latest ones often are.
        """
        hours = _fetch_hours_between(
            self.client,
            label="Open-Meteo's archive",
            url=self.client.services.open_meteo_archive,
            query=self._build_query(self._service_names),
            days=(max(first, _FIRST_ARCHIVED), last),
            needs=self._service_names,
        )
        return hours.rename(columns=_OUR_NAMES)[["ds", *self.variables]].dropna()

    def fetch_past_forecasts(self, observed: pd.DataFrame, leads: int) -> pd.DataFrame:
        """Return the weather forecasts issued 1 to `leads` days before each observed hour.

        `observed` has `ds` in UTC and a column for each weather variable. The result has those
        columns and a row for each hour and `lead`, in days. An hour is left out if no forecast of
        its temperature was archived. Any other variable that was not keeps its observed value, and
        then the column `is_whole` is false. A failed request gives a warning and no rows.
        """
        observed = observed[observed["ds"].dt.date >= _FIRST_ISSUED].set_index("ds")
        no_rows = observed[:0].assign(lead=0, is_whole=False).reset_index()
        if observed.empty:
            return no_rows
        names = [name for name in self._forecast_names if name not in _NEVER_ISSUED]
        columns = [f"{name}_previous_day{lead}" for lead in range(1, leads + 1) for name in names]
        try:
            runs = _fetch_hours_between(
                self.client,
                label="Open-Meteo's past forecasts",
                url=self._previous_runs_url,
                query=self._build_query(columns),
                days=(observed.index[0].date(), observed.index[-1].date()),
            )
        except PrevisioError as error:
            warn(f"{error}\nObserved weather stands in for them.")
            return no_rows
        by_hour = runs.set_index("ds").reindex(index=observed.index, columns=columns)
        tables = []
        for lead in range(1, leads + 1):
            lead_columns = [f"{name}_previous_day{lead}" for name in names]
            forecast = _align_with_archive(by_hour[lead_columns].set_axis(names, axis=1))
            tables.append(_fill_from_observed(forecast, observed).assign(lead=lead))
        return pd.concat(tables).reset_index()

    def fetch_zone(self) -> str:
        """Return the name of the place's time zone, such as "Europe/Madrid"."""
        query = self._build_query(["temperature_2m"])
        query |= {"timezone": "auto", "past_days": 0, "forecast_days": 1}
        url = self.client.services.open_meteo_forecast
        # The fixed version tag "settled" keeps the reply in the cache for good.
        reply = self.client.fetch_table(
            "Open-Meteo's time zone", url, query, parse=_parse_zone, version="settled", cost=1
        )
        return str(reply["zone"][0])

    def _fetch_forecast(self) -> pd.DataFrame:
        """Return this place's hourly weather forecast, from 14 days ago to 16 days ahead.

        The table has `ds` in UTC, a column for each weather variable, and `kind`, which is
        "forecast". An hour that lacks any variable is dropped.
        """
        query = self._build_query(self._forecast_names)
        query |= {"past_days": _PAST_DAYS, "forecast_days": _FORECAST_DAYS}
        hours = self.client.fetch_table(
            "Open-Meteo's forecast",
            url=self.client.services.open_meteo_forecast,
            query=query,
            parse=parse_hourly,
            version=format_current_hour(),
            # Open-Meteo's quota counts a month of days as about two calls.
            cost=2,
            needs=self._service_names,
        )
        return _align_with_archive(hours)[["ds", *self.variables]].dropna().assign(kind="forecast")

    def _build_query(self, hourly: Sequence[str]) -> dict[str, object]:
        """Return Open-Meteo's query for this place and the `hourly` variables, in GMT."""
        place = {"latitude": self.latitude, "longitude": self.longitude}
        return {**place, "timezone": "GMT", "hourly": ",".join(hourly)}

    @property
    def _service_names(self) -> list[str]:
        """The service's names of this site's variables."""
        return [name for name, our_name in _OUR_NAMES.items() if our_name in self.variables]

    @property
    def _forecast_names(self) -> list[str]:
        """The variables to ask a forecast for, with `showers`, which its `rain` leaves out."""
        showers = ["showers"] if "rain" in self.variables else []
        return [*self._service_names, *showers]

    @property
    def _previous_runs_url(self) -> str:
        """The address of past forecasts: as set, else Open-Meteo's, or the user's own server."""
        services = self.client.services
        if services.open_meteo_previous_runs:
            return services.open_meteo_previous_runs
        is_public = services.open_meteo_forecast == FORECAST_URL
        return _PREVIOUS_RUNS_URL if is_public else services.open_meteo_forecast


def _fetch_hours_between(
    client: Client[WeatherServices],
    label: str,
    url: str,
    query: Mapping[str, object],
    days: Span,
    needs: Sequence[str] = (),
) -> pd.DataFrame:
    """Return the hours of `days`, up to today, for a `query` with a list of `hourly` variables.

    `days` is the first and the last day, and `label` names the request in messages. The result has
    `ds` in UTC and a column for each variable, under the service's names.

    Days at least a week old are settled, and are cached for good, a span to a file. The latest
    days, and a reply that lacks any hour of a variable that it `needs`, are only cached for the
    current hour.
    """
    folder = client.locate_in_cache(url, query)
    first, last = days
    today = datetime.now(UTC).date()
    last_settled = today - _SETTLED_DAYS * _DAY
    variable_count = str(query["hourly"]).count(",") + 1

    def fetch_span(start: date, end: date) -> pd.DataFrame:
        """Return the hourly weather of the days `start` to `end`, cached or by one request."""
        day_count = (end - start).days + 1
        # Days at least a week old are taken as final.
        is_settled = end <= last_settled

        def choose_version(table: pd.DataFrame) -> str:
            """Return the cache's tag: "settled" never expires, and the current hour does."""
            is_whole = len(table.dropna(subset=list(needs))) >= 24 * day_count
            return "settled" if is_settled and is_whole else format_current_hour()

        return client.fetch_table(
            f"{label}, {start} to {end}",
            url,
            query={**query, "start_date": start, "end_date": end},
            parse=parse_hourly,
            version=choose_version,
            # The service counts ten variables over two weeks as one call.
            cost=max(1, variable_count / 10 * max(1, day_count / 14)),
            path=folder / (f"{start}_{end}" if is_settled else "latest"),
            needs=["ds", *needs],
        )

    latest_tables = []
    if last > last_settled:
        with suppress(NoValuesError):  # The archive runs days late.
            latest_tables.append(fetch_span(last_settled + _DAY, today))
    settled_tables = []
    blank_errors = []
    for start, end in _cover_with_spans(_list_cached_spans(folder), first, min(last, last_settled)):
        try:
            settled_tables.append(fetch_span(start, end))
        except NoValuesError as error:
            blank_errors.append(error)
        except PrevisioError:
            # With no network, an older copy of the latest days has those that settled since.
            if not (latest_tables and latest_tables[0]["ds"].min().date() <= start):
                raise
    if blank_errors and not settled_tables:
        raise blank_errors[0]
    if blank_errors:
        cause = str(blank_errors[0]).partition("\n")[0]
        warn(f"{cause} Days with no weather are gaps.")
    no_rows = pd.DataFrame({"ds": pd.DatetimeIndex([], tz=UTC)} | dict.fromkeys(needs, 0.0))
    tables = [*settled_tables, *latest_tables] or [no_rows]
    hours = pd.concat(tables).drop_duplicates("ds").sort_values("ds")
    return hours[hours["ds"].dt.date.between(first, last)].reset_index(drop=True)


def format_current_hour() -> str:
    """Return the current hour in UTC, as a version tag that makes a cached reply expire with it."""
    return f"{datetime.now(UTC):%Y-%m-%dT%H}"


def _list_cached_spans(folder: Path) -> list[Span]:
    """Return the spans of settled days that have a file in `folder`, in order."""
    names = sorted(path.name.split("_") for path in folder.glob("????-??-??_????-??-??"))
    return [(date.fromisoformat(start), date.fromisoformat(end)) for start, end in names]


def _cover_with_spans(cached: list[Span], first: date, last: date) -> Iterator[Span]:
    """Yield (first day, last day) pairs that together cover the days `first` to `last`.

    The `cached` pairs, which are in order, are used whole where they overlap those days. The gaps
    between them are split at each new year.
    """
    for start, end in cached:
        if end >= first and start <= last and first <= last:
            yield from split_by_year(first, start - _DAY)
            yield start, end
            first = end + _DAY
    yield from split_by_year(first, last)


def parse_hourly(body: bytes) -> pd.DataFrame:
    """Parse a reply into `ds` in UTC and a column for each variable. Fill values become NaN."""
    reply = json.loads(body)
    table = pd.DataFrame(reply["hourly"])
    utc_offset = pd.Timedelta(seconds=reply["utc_offset_seconds"])
    times = pd.to_datetime(table.pop("time"), format="ISO8601", utc=True) - utc_offset
    values = table.astype(float).apply(lambda column: column.mask(flag_fill_values(column)))
    return values.assign(ds=times)


def _parse_zone(body: bytes) -> pd.DataFrame:
    """Parse a reply's time zone into a table of one cell, `zone`. An unknown zone raises."""
    return pd.DataFrame({"zone": [ZoneInfo(json.loads(body)["timezone"]).key]})


def _align_with_archive(hours: pd.DataFrame) -> pd.DataFrame:
    """Add a forecast's showers to its rain, as the archive does, and give the columns our names."""
    if "showers" in hours:
        rain = hours["rain"] + hours["showers"].fillna(0)
        hours = hours.assign(rain=rain).drop(columns="showers")
    return hours.rename(columns=_OUR_NAMES)


def _fill_from_observed(forecast: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """Fill a past forecast's gaps with observed values, and drop its hours with no temperature.

    Both tables are hours x weather variables, with the same index. The added column `is_whole`
    marks the hours that had no gap. An observed apparent temperature or dew point would give the
    true temperature away, so each is first moved by the forecast temperature's error.
    """
    is_whole = forecast.notna().all(axis="columns")
    completed = forecast.combine_first(observed).assign(is_whole=is_whole)
    error = forecast["temperature"] - observed["temperature"]
    for name in {"apparent_temperature", "dew_point"} & set(forecast):
        completed[name] = forecast[name].fillna(observed[name] + error)
    return completed.loc[forecast["temperature"].notna(), [*observed.columns, "is_whole"]]


def aggregate_to_slots(hours: pd.DataFrame, zone: str, slot_hours: int) -> pd.DataFrame:
    """Aggregate hourly weather to slots of `slot_hours` by the local clock of `zone`.

    Variables are averaged, but sunshine is summed, and `rain` and `is_day` become flags. A clock
    change stretches or cuts a slot. One that lacks any hour is left out. `ds` is its local start.
    Its `kind` is "forecast" if any of its hours is a forecast, and otherwise "archive".
    """
    day = pd.Timedelta(hours=24)
    grid = pd.date_range(hours["ds"].min().floor("D") - day, hours["ds"].max() + day, freq="h")
    by_hour = hours.set_index("ds").reindex(grid)
    past_hour_names = list(PAST_HOUR_VARIABLES.values())
    by_hour[past_hour_names] = by_hour[past_hour_names].shift(-1)  # To the start of their hour.
    slots = by_hour.groupby(grid.tz_convert(zone).tz_localize(None).floor(f"{slot_hours}h"))
    names = list(_OUR_NAMES.values())
    table = slots[names].mean().assign(sunshine=slots["sunshine"].sum(), kind=slots["kind"].max())
    table = table.assign(rain=table["rain"] > 0, is_day=table["is_day"] >= 0.5)
    is_whole = slots[names].count().min(axis="columns") == slots.size()
    return table[is_whole].reset_index(names="ds")


def find_places(client: Client[WeatherServices], url: str, text: str) -> pd.DataFrame:
    """Return `label, latitude, longitude, timezone` of each place that matches, likeliest first.

    In `text`, a region, a country or its code may follow the name, after commas. `url` is the
    geocoding service's. No match raises a PrevisioError.
    """
    name, *qualifiers = (part.strip() for part in text.split(","))
    # The service knows the abbreviations of states, so it gets the first try.
    places = _search_places(client, url, ", ".join([name, *qualifiers]), count=10)
    if len(places):
        return places
    if qualifiers:
        places = _search_places(client, url, name, count=100)
    areas = places[["admin1", "country", "country_code"]].map(fold_text)
    is_match = [set(map(fold_text, qualifiers)) <= set(row) for row in areas.to_numpy()]
    if not any(is_match):
        namesakes = ""
        if not places.empty:
            namesakes = f" These have that name: {'; '.join(places['label'][:5])}."
        raise PrevisioError(
            f"No place matches '{text}'.{namesakes} Give --weather another spelling, coordinates "
            "such as 41.98,2.82, or the names of a latitude and a longitude column."
        )
    return places[is_match].reset_index(drop=True)


def _search_places(
    client: Client[WeatherServices], url: str, name: str, count: int
) -> pd.DataFrame:
    """Ask for up to `count` places of that name. An empty reply is only cached for the hour."""

    def choose_version(places: pd.DataFrame) -> str:
        """Return the cache's tag: "settled" never expires, and the current hour does."""
        return "settled" if len(places) else format_current_hour()

    query = {"name": name, "count": count}
    try:
        return client.fetch_table(
            "Open-Meteo's places", url, query, parse=parse_places, version=choose_version, cost=1
        )
    except PrevisioError as error:
        if "HTTP 404" not in str(error):
            raise
        raise PrevisioError(
            f"{url} cannot search for places. Give --weather coordinates such as 41.98,2.82, or "
            "name a server that can in PREVISIO_GEOCODING."
        ) from error


def parse_places(body: bytes) -> pd.DataFrame:
    """Parse a geocoding reply into a row for each place, with a `label` of name, region, country.

    Places with impossible coordinates or an unknown time zone are dropped. If the first, which is
    the best match, is such a place, raise a PrevisioError.
    """
    places = pd.DataFrame(json.loads(body).get("results", []), columns=_PLACE_FIELDS)
    coordinates = places[["latitude", "longitude"]].astype(float)
    is_usable = (coordinates.abs() <= [90, 180]).all(axis="columns")
    is_usable &= places["timezone"].isna() | places["timezone"].isin(["", *available_timezones()])
    if not is_usable[:1].all():
        raise PrevisioError(
            "its best match has no coordinates, or an unknown time zone. Try later, or give "
            "--weather coordinates such as 41.98,2.82."
        )
    texts = places.drop(columns=["latitude", "longitude"]).astype(object).fillna("")
    country = texts["country"].where(texts["country"] != "", texts["country_code"])
    label_parts = zip(texts["name"], texts["admin1"], country, strict=True)
    labels = pd.Series([", ".join(filter(None, parts)) for parts in label_parts], dtype=str)
    return texts.join(coordinates).assign(label=labels)[is_usable].reset_index(drop=True)
