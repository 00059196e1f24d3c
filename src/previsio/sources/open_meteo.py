"""Hourly weather from Open-Meteo: its archive, its forecast, and its past forecasts.

Times are asked for in GMT. In a named zone the service applies today's offset to every date.

Hourly data of any span of days, asking only for the days that the cache lacks.

Places by name, from Open-Meteo's geocoding.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

from previsio.reading.words import folded
from previsio.runtime.errors import PrevisioError, warn
from previsio.sources.client import Client, NoValuesError, Parser, are_fill_values
from previsio.sources.settings import WeatherServices, by_year

#: After these, a day's values no longer change.
SETTLED_DAYS = 7
_DAY = timedelta(days=1)
Span = tuple[date, date]


def this_hour() -> str:
    """The version of a reply that is kept for the hour."""
    return f"{datetime.now(UTC):%Y-%m-%dT%H}"


def hours_between(
    client: Client[WeatherServices],
    label: str,
    url: str,
    query: Mapping[str, object],
    parse: Parser,
    days: Span,
    needs: Sequence[str] = (),
) -> pd.DataFrame:
    """The replies to `query` that cover `days`, up to today. It has a list of `hourly` values.

    A reply that lacks any hour of a variable that it `needs` is only kept for the hour.
    """
    folder, today = client.place_of(url, query), datetime.now(UTC).date()
    (first, last), settled = days, today - SETTLED_DAYS * _DAY
    variables = str(query["hourly"]).count(",") + 1

    def reply(start: date, end: date) -> pd.DataFrame:
        count, is_settled = (end - start).days + 1, end <= settled

        def version(table: pd.DataFrame) -> str:
            is_whole = len(table.dropna(subset=list(needs))) >= 24 * count
            return "settled" if is_settled and is_whole else this_hour()

        return client.table(
            f"{label}, {start} to {end}",
            url,
            {**query, "start_date": start, "end_date": end},
            parse,
            version,
            cost=max(1, variables / 10 * max(1, count / 14)),
            path=folder / (f"{start}_{end}" if is_settled else "latest"),
            needs=["ds", *needs],
        )

    latest, tables, blanks = [], [], []
    if last > settled:
        with suppress(NoValuesError):  # The archive runs days late.
            latest.append(reply(settled + _DAY, today))
    for start, end in _covering(_held(folder), first, min(last, settled)):
        try:
            tables.append(reply(start, end))
        except NoValuesError as error:
            blanks.append(error)
        except PrevisioError:
            # With no network, an older copy of the latest days has those that settled since.
            if not (latest and latest[0]["ds"].min().date() <= start):
                raise
    if blanks and not tables:
        raise blanks[0]
    if blanks:
        cause = str(blanks[0]).partition("\n")[0]
        warn(f"{cause} Days with no weather are gaps.")
    none = pd.DataFrame({"ds": pd.DatetimeIndex([], tz=UTC)} | dict.fromkeys(needs, 0.0))
    hours = pd.concat([*tables, *latest] or [none]).drop_duplicates("ds").sort_values("ds")
    return hours[hours["ds"].dt.date.between(first, last)].reset_index(drop=True)


def _held(folder: Path) -> list[Span]:
    names = sorted(path.name.split("_") for path in folder.glob("????-??-??_????-??-??"))
    return [(date.fromisoformat(start), date.fromisoformat(end)) for start, end in names]


def _covering(held: list[Span], first: date, last: date) -> Iterator[Span]:
    for start, end in held:
        if end >= first and start <= last and first <= last:
            yield from by_year(first, start - _DAY)
            yield start, end
            first = end + _DAY
    yield from by_year(first, last)


CREDIT = "Weather data by Open-Meteo.com (CC BY 4.0): https://open-meteo.com"
#: Values at their stamp, and values of the hour that ends at it; with our names.
INSTANTS = {
    "temperature_2m": "temperature",
    "apparent_temperature": "apparent_temperature",
    "dew_point_2m": "dew_point",
    "wind_speed_10m": "wind",
    "is_day": "is_day",
}
SPANS = {"rain": "rain", "sunshine_duration": "sunshine", "direct_radiation": "radiation"}
ARCHIVE_URL = "https://archive-api.open-meteo.com/v1/archive"
FORECAST_URL = "https://api.open-meteo.com/v1/forecast"
#: The longest lead, in days, at which past forecasts are kept.
LEADS = 7
_RUNS_URL = "https://previous-runs-api.open-meteo.com/v1/forecast"
_NAMES, _NEVER_ISSUED = INSTANTS | SPANS, ("is_day", "sunshine_duration")
_PAST_DAYS, _FORECAST_DAYS = 14, 16
_FIRST_ARCHIVED, _FIRST_ISSUED = date(1940, 1, 1), date(2021, 3, 1)


@dataclass(frozen=True)
class Site:
    """One place's weather. Tables have `ds` in UTC, and the variables under our names."""

    client: Client[WeatherServices]
    latitude: float
    longitude: float
    variables: Sequence[str] = tuple(_NAMES.values())

    def hours(self, first: date, last: date, needs_forecast: bool = True) -> pd.DataFrame:
        """With `kind`: archive, or forecast for the hours after it."""
        now = datetime.now(UTC)
        tables = [self.archive(min(first, now.date()), last).assign(kind="archive")]
        if (now.date() - last).days < SETTLED_DAYS:
            try:
                tables = [tables[0][tables[0]["ds"] <= now], self._forecast()]
            except PrevisioError as error:
                if needs_forecast:
                    raise
                warn(f"{error}\nGoing on without forecast weather.")
        hours = pd.concat(tables).drop_duplicates("ds").sort_values("ds", ignore_index=True)
        return hours[hours["ds"].dt.date >= first]

    def archive(self, first: date, last: date) -> pd.DataFrame:
        """Without the hours that are null, as its last days often are."""
        url, query = self.client.services.open_meteo_archive, self._query(self._asked)
        days = max(first, _FIRST_ARCHIVED), last
        label = "Open-Meteo's archive"
        hours = hours_between(self.client, label, url, query, parse_hourly, days, self._asked)
        return hours.rename(columns=_NAMES)[["ds", *self.variables]].dropna()

    def issued(self, observed: pd.DataFrame, leads: int) -> pd.DataFrame:
        """What was forecast for the hours of `observed`, with `lead`: 1 to `leads` days before.

        An hour is left out if its temperature was not archived. Another variable that was not
        keeps its observed value, and then `is_whole` is false.
        """
        observed = observed[observed["ds"].dt.date >= _FIRST_ISSUED].set_index("ds")
        none = observed[:0].assign(lead=0, is_whole=False).reset_index()
        if observed.empty:
            return none
        names = [name for name in self._with_showers if name not in _NEVER_ISSUED]
        asked = [f"{name}_previous_day{lead + 1}" for lead in range(leads) for name in names]
        days = observed.index[0].date(), observed.index[-1].date()
        try:
            label, query = "Open-Meteo's past forecasts", self._query(asked)
            runs = hours_between(self.client, label, self._runs_url, query, parse_hourly, days)
        except PrevisioError as error:
            warn(f"{error}\nObserved weather stands in for them.")
            return none
        by_hour = runs.set_index("ds").reindex(index=observed.index, columns=asked)
        tables = []
        for lead in range(1, leads + 1):
            own = by_hour[[f"{name}_previous_day{lead}" for name in names]].set_axis(names, axis=1)
            tables.append(_completed(_showers_as_rain(own), observed).assign(lead=lead))
        return pd.concat(tables).reset_index()

    def zone(self) -> str:
        query = self._query(["temperature_2m"]) | {"timezone": "auto"}
        query |= {"past_days": 0, "forecast_days": 1}
        url, label = self.client.services.open_meteo_forecast, "Open-Meteo's time zone"
        return str(self.client.table(label, url, query, _parse_zone, "settled", cost=1)["zone"][0])

    def _forecast(self) -> pd.DataFrame:
        query = self._query(self._with_showers)
        query |= {"past_days": _PAST_DAYS, "forecast_days": _FORECAST_DAYS}
        url, label = self.client.services.open_meteo_forecast, "Open-Meteo's forecast"
        hours = self.client.table(
            label, url, query, parse_hourly, this_hour(), 2, needs=self._asked
        )
        return _showers_as_rain(hours)[["ds", *self.variables]].dropna().assign(kind="forecast")

    def _query(self, hourly: Sequence[str]) -> dict[str, object]:
        place = {"latitude": self.latitude, "longitude": self.longitude}
        return {**place, "timezone": "GMT", "hourly": ",".join(hourly)}

    @property
    def _asked(self) -> list[str]:
        return [theirs for theirs, ours in _NAMES.items() if ours in self.variables]

    @property
    def _with_showers(self) -> list[str]:
        return [*self._asked, *["showers"] * ("rain" in self.variables)]

    @property
    def _runs_url(self) -> str:
        services = self.client.services
        is_public = services.open_meteo_forecast == FORECAST_URL
        return services.open_meteo_previous_runs or (
            _RUNS_URL if is_public else services.open_meteo_forecast
        )


def _showers_as_rain(hours: pd.DataFrame) -> pd.DataFrame:
    """The archive counts showers as rain; forecasts keep them apart."""
    if "showers" in hours:
        hours = hours.assign(rain=hours["rain"] + hours["showers"].fillna(0)).drop(
            columns="showers"
        )
    return hours.rename(columns=_NAMES)


def _completed(issued: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """The observed apparent temperature would give the true one away, so it gets the same error."""
    whole = issued.combine_first(observed).assign(is_whole=issued.notna().all(axis="columns"))
    error = issued["temperature"] - observed["temperature"]
    for name in {"apparent_temperature", "dew_point"} & set(issued):
        whole[name] = issued[name].fillna(observed[name] + error)
    return whole.loc[issued["temperature"].notna(), [*observed.columns, "is_whole"]]


def _parse_zone(body: bytes) -> pd.DataFrame:
    return pd.DataFrame({"zone": [ZoneInfo(json.loads(body)["timezone"]).key]})


def parse_hourly(body: bytes) -> pd.DataFrame:
    """`ds` in UTC, and each variable of the reply."""
    reply = json.loads(body)
    table = pd.DataFrame(reply["hourly"])
    shift = pd.Timedelta(seconds=reply["utc_offset_seconds"])
    times = pd.to_datetime(table.pop("time"), format="ISO8601", utc=True) - shift
    return table.astype(float).apply(lambda own: own.mask(are_fill_values(own))).assign(ds=times)


def slot_weather(hours: pd.DataFrame, zone: str, slot_hours: int) -> pd.DataFrame:
    """The weather of each whole slot of the local clock, which a clock change stretches or cuts."""
    hour = pd.Timedelta(hours=1)
    grid = pd.date_range(
        hours["ds"].min().floor("D") - 24 * hour, hours["ds"].max() + 24 * hour, freq="h"
    )
    known = hours.set_index("ds").reindex(grid)
    spans = list(SPANS.values())
    known[spans] = known[spans].shift(-1)
    slots = known.groupby(grid.tz_convert(zone).tz_localize(None).floor(f"{slot_hours}h"))
    values = [*INSTANTS.values(), *spans]
    table = slots[values].mean().assign(sunshine=slots["sunshine"].sum(), kind=slots["kind"].max())
    table = table.assign(rain=table["rain"] > 0, is_day=table["is_day"] >= 0.5)
    whole = slots[values].count().min(axis="columns") == slots.size()
    return table[whole].reset_index(names="ds")


URL = "https://geocoding-api.open-meteo.com/v1/search"
CREDIT_GEOCODING = "Place names by GeoNames (CC BY 4.0)."
_FIELDS = ["name", "latitude", "longitude", "timezone", "admin1", "country", "country_code"]


def find_places(client: Client[WeatherServices], url: str, text: str) -> pd.DataFrame:
    """`label, latitude, longitude, timezone` of each match, the likeliest first.

    A region, a country or its code may follow the name, after commas.
    """
    name, *within = (part.strip() for part in text.split(","))
    # The service knows the abbreviations of states, so it gets the first try.
    if len(places := _search(client, url, ", ".join([name, *within]), 10)):
        return places
    places = _search(client, url, name, 100) if within else places
    areas = places[["admin1", "country", "country_code"]].map(folded)
    inside = [set(map(folded, within)) <= set(row) for row in areas.to_numpy()]
    if not any(inside):
        others = f" These have that name: {'; '.join(places['label'][:5])}." * (not places.empty)
        raise PrevisioError(
            f"No place matches '{text}'.{others} Give --weather another spelling, coordinates such "
            "as 41.98,2.82, or the names of a latitude and a longitude column."
        )
    return places[inside].reset_index(drop=True)


def _search(client: Client[WeatherServices], url: str, name: str, count: int) -> pd.DataFrame:
    def version(places: pd.DataFrame) -> str:
        return "settled" if len(places) else this_hour()

    query = {"name": name, "count": count}
    try:
        return client.table("Open-Meteo's places", url, query, parse_places, version, cost=1)
    except PrevisioError as error:
        if "HTTP 404" not in str(error):
            raise
        raise PrevisioError(
            f"{url} cannot search for places. Give --weather coordinates such as 41.98,2.82, or "
            "name a server that can in PREVISIO_GEOCODING."
        ) from error


def parse_places(body: bytes) -> pd.DataFrame:
    places = pd.DataFrame(json.loads(body).get("results", []), columns=_FIELDS)
    coordinates = places[["latitude", "longitude"]].astype(float)
    is_usable = (coordinates.abs() <= [90, 180]).all(axis="columns")
    is_usable &= places["timezone"].isna() | places["timezone"].isin(["", *available_timezones()])
    if not is_usable[:1].all():
        raise PrevisioError(
            "its best match has no coordinates, or an unknown time zone. Try later, or give "
            "--weather coordinates such as 41.98,2.82."
        )
    words = places.drop(columns=["latitude", "longitude"]).astype(object).fillna("")
    country = words["country"].where(words["country"] != "", words["country_code"])
    parts = zip(words["name"], words["admin1"], country, strict=True)
    labels = pd.Series([", ".join(filter(None, own)) for own in parts], dtype=str)
    return words.join(coordinates).assign(label=labels)[is_usable].reset_index(drop=True)
