"""Hourly data of any span of days, asking only for the days that the cache lacks."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pandas as pd

from previsio.runtime.errors import PrevisioError, warn
from previsio.series.dates import by_year
from previsio.sources.client import Client, NoValuesError, Parser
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
