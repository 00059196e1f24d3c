"""Hourly data of any span of days, asking only for the days that the cache lacks."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pandas as pd

from previsio.runtime.errors import PrevisioError
from previsio.series.dates import by_year
from previsio.sources.client import Client, Parser
from previsio.sources.settings import WeatherServices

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
) -> pd.DataFrame:
    """The replies to `query` that cover `days`, up to today. It has a list of `hourly` values."""
    folder, today = client.place_of(url, query), datetime.now(UTC).date()
    (first, last), settled = days, today - SETTLED_DAYS * _DAY
    variables = str(query["hourly"]).count(",") + 1

    def reply(span: Span, name: str, version: str) -> pd.DataFrame:
        start, end = span
        cost = max(1, variables / 10 * max(1, ((end - start).days + 1) / 14))
        dated = {**query, "start_date": start, "end_date": end}
        return client.table(
            f"{label}, {start} to {end}", url, dated, parse, version, cost, path=folder / name
        )

    latest = [reply((settled + _DAY, today), "latest", this_hour())] if last > settled else []
    tables = []
    for start, end in _covering(_held(folder), first, min(last, settled)):
        try:
            tables.append(reply((start, end), f"{start}_{end}", "settled"))
        except PrevisioError:
            # With no network, an older copy of the latest days has those that settled since.
            if not (latest and latest[0]["ds"].min().date() <= start):
                raise
    hours = pd.concat([*tables, *latest]).drop_duplicates("ds").sort_values("ds")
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
