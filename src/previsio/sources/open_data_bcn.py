"""Barcelona's electricity use by postal code, from the city's catalogue."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from previsio.reading.barcelona_layout import parse_sector_slots
from previsio.reading.sheet import Sheet, parse_sheet, read_sheet
from previsio.runtime.errors import PrevisioError, warn
from previsio.sources.client import Client
from previsio.sources.settings import Dates, Services

CREDIT = "Ajuntament de Barcelona, Open Data BCN, from Datadis (CC BY 4.0)."
_DATASET = "consum-electricitat-bcn"


def fetch_sector_use(
    client: Client[Services], dates: Dates, by_hand: Mapping[int, str]
) -> pd.DataFrame:
    """Return the use by postal code and sector over `dates`: `unique_id, sector, ds, y` in kWh.

    `by_hand` has, by year, the path of a file that stands in for that year's download.
    """
    years = range(dates.start.year, dates.last.year + 1)
    tables = [
        _read_year(read_sheet(Path(by_hand[year])), year) for year in years if year in by_hand
    ]
    if years_to_fetch := [year for year in years if year not in by_hand]:
        url = f"{client.services.open_data_bcn}/package_show"
        label = "Open Data BCN's catalogue"
        files = client.fetch_table(
            label, url, query={"id": _DATASET}, parse=parse_catalogue, needs=["url"]
        )
        if absent := [str(year) for year in years_to_fetch if year not in files.index]:
            warn(f"Open Data BCN has no file for {', '.join(absent)}.")
        tables += [
            _fetch_year(client, year, files) for year in years_to_fetch if year in files.index
        ]
    if tables:
        rows = pd.concat(tables)
        days = rows["ds"].dt.normalize()
        rows = rows[days.between(pd.Timestamp(dates.start), pd.Timestamp(dates.last))]
    if not tables or rows.empty:
        raise PrevisioError(
            f"Open Data BCN has no reading from {dates.start} to {dates.last}. It starts in 2019 "
            "and runs months late. Change barcelona.live in params.yaml."
        )
    return rows.sort_values(["ds", "unique_id"], ignore_index=True)


def parse_catalogue(body: bytes) -> pd.DataFrame:
    """Return the `url`, `version` and `bytes` of each year's newest CSV file, indexed by year.

    `version` joins the file's size, time of change and revision, so it changes when the file does.
    `bytes` is 0 if the catalogue gives no size.
    """
    files = pd.DataFrame(json.loads(body)["result"]["resources"])
    files = files[files["format"].str.upper() == "CSV"]
    revision = (
        files.reindex(columns=["size", "last_modified", "revision_id"])
        .astype(object)
        .fillna("")
        .astype(str)
    )
    files = files.assign(
        year=pd.to_numeric(files["name"].str.extract(r"(20\d\d)", expand=False)),
        bytes=pd.to_numeric(revision["size"], errors="coerce").fillna(0).astype(int),
        version=revision.agg(" ".join, axis="columns").str.strip(),
    )
    # The catalogue lists the newest first.
    files = files.dropna(subset="year").drop_duplicates("year").astype({"year": int})
    return files.set_index("year")[["url", "version", "bytes"]]


def _fetch_year(client: Client[Services], year: int, files: pd.DataFrame) -> pd.DataFrame:
    """Download one year of electricity use, as `unique_id, sector, ds, y` in kWh.

    `files` is the catalogue: each year's `url`, `version` and `bytes`, indexed by year. An error
    says how to supply the file by hand.
    """
    url = str(files.at[year, "url"])
    version = str(files.at[year, "version"])
    size = int(files["bytes"][year])
    parse = partial(_parse_year, year)
    try:
        return client.fetch_table(
            f"Open Data BCN {year}",
            url,
            query={},
            parse=parse,
            version=version,
            announced_bytes=size,
            needs=["y"],
        )
    except PrevisioError as error:
        raise PrevisioError(
            f"{error}\nYou can download that file in a browser, and name it in params.yaml: "
            f"barcelona.live.files: {{{year}: path/to/file.csv}}"
        ) from error


def _parse_year(year: int, body: bytes) -> pd.DataFrame:
    """Parse the downloaded file of `year` into `unique_id, sector, ds, y`."""
    return _read_year(parse_sheet(body, Path(f"the file of {year}")), year)


def _read_year(sheet: Sheet, year: int) -> pd.DataFrame:
    """Return the use in one of Open Data BCN's files, as `unique_id, sector, ds, y` in kWh.

    Only the rows of `year` are kept, and having none raises a PrevisioError. What the reader
    assumed or left out is printed as warnings.
    """
    rows = parse_sector_slots(sheet)
    for note in sheet.notes:
        warn(f"{sheet.name}: {note}")
    is_in_year = rows["ds"].dt.year == year
    if not is_in_year.any():
        raise PrevisioError(f"{sheet.name} has no reading of {year}. Check which year it is for.")
    return rows[is_in_year]
