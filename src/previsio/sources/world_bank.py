"""The World Bank's indicators, for any country."""

import json
from collections.abc import Sequence
from datetime import date

import pandas as pd

from previsio.runtime.errors import PrevisioError
from previsio.sources.client import Client
from previsio.sources.settings import Services

CREDIT = "World Bank, World Development Indicators (CC BY 4.0)."


def fetch_indicator(
    client: Client[Services],
    code: str,
    countries: Sequence[str],
    years: range,
    page_rows: int = 5000,
) -> pd.DataFrame:
    """Return `country, year, value` of the indicator `code`, without the years that have none.

    `countries` are ISO codes, and an empty list means all. `page_rows` is the size of a reply.
    """
    url = f"{client.services.world_bank}/country/{';'.join(countries) or 'all'}/indicator/{code}"
    query = {"format": "json", "date": f"{years[0]}:{years[-1]}", "per_page": page_rows}
    # Old years are revised too, so a reply is kept for its month.
    version = f"{date.today():%Y-%m}"
    pages: list[pd.DataFrame] = []
    while not pages or len(pages) < pages[0].attrs["pages"]:
        number = len(pages) + 1
        label = f"World Bank {code}, page {number}"
        pages.append(
            client.fetch_table(
                label, url, query=query | {"page": number}, parse=parse_page, version=version
            )
        )
    rows = pd.concat(pages).dropna()
    rows = rows[rows["country"] != ""].drop_duplicates(["country", "year"])
    if rows.empty:
        raise PrevisioError(f"The World Bank has no {code} for those years. Check annual.live.")
    return rows.sort_values(["country", "year"], ignore_index=True)


def parse_page(body: bytes) -> pd.DataFrame:
    """Parse one page into `country, year, value`, with the number of pages in `attrs["pages"]`."""
    header, *content = json.loads(body)
    if "message" in header:
        reasons = "; ".join(message.get("value", "") for message in header["message"])
        raise PrevisioError(f"the service refuses: {reasons}. Check the country codes.")
    page, size, total = (int(header[key] or 0) for key in ("page", "per_page", "total"))
    rows = [(row["countryiso3code"], int(row["date"]), row["value"]) for row in content[0] or []]
    expected_rows = min(size, total - (page - 1) * size)
    if len(rows) < expected_rows:
        raise PrevisioError(f"the page has {len(rows)} of its {expected_rows} rows. Run again.")
    table = pd.DataFrame(rows, columns=["country", "year", "value"]).astype({"value": float})
    table.attrs["pages"] = int(header["pages"])
    return table
