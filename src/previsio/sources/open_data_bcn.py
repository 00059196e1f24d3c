"""Barcelona's electricity use by postal code, from the city's catalogue."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from previsio.reading.barcelona_layout import sector_slots
from previsio.reading.sheet import Sheet, parse_sheet, read_sheet
from previsio.runtime.errors import PrevisioError, warn
from previsio.sources.client import Client
from previsio.sources.settings import Dates, Services

CREDIT = "Ajuntament de Barcelona, Open Data BCN, from Datadis (CC BY 4.0)."
_DATASET = "consum-electricitat-bcn"


def sector_use(client: Client[Services], dates: Dates, by_hand: Mapping[int, str]) -> pd.DataFrame:
    """`unique_id, sector, ds, y` in kWh. A file in `by_hand` stands in for its year's download."""
    years = range(dates.start.year, dates.last.year + 1)
    tables = [_year(read_sheet(Path(by_hand[year])), year) for year in years if year in by_hand]
    if wanted := [year for year in years if year not in by_hand]:
        url = f"{client.services.open_data_bcn}/package_show"
        label = "Open Data BCN's catalogue"
        files = client.table(label, url, {"id": _DATASET}, parse_catalogue, needs=["url"])
        if absent := [str(year) for year in wanted if year not in files.index]:
            warn(f"Open Data BCN has no file for {', '.join(absent)}.")
        tables += [_download(client, year, files) for year in wanted if year in files.index]
    if tables:
        rows = pd.concat(tables)
        rows = rows[
            rows["ds"].dt.normalize().between(*map(pd.Timestamp, (dates.start, dates.last)))
        ]
    if not tables or rows.empty:
        raise PrevisioError(
            f"Open Data BCN has no reading from {dates.start} to {dates.last}. It starts in 2019 "
            "and runs months late. Change barcelona.live in params.yaml."
        )
    return rows.sort_values(["ds", "unique_id"], ignore_index=True)


def parse_catalogue(body: bytes) -> pd.DataFrame:
    """The `url`, `version` and `bytes` of each year's CSV. The catalogue lists the newest first."""
    files = pd.DataFrame(json.loads(body)["result"]["resources"])
    files = files[files["format"].str.upper() == "CSV"]
    marks = (
        files.reindex(columns=["size", "last_modified", "revision_id"])
        .astype(object)
        .fillna("")
        .astype(str)
    )
    files = files.assign(
        year=pd.to_numeric(files["name"].str.extract(r"(20\d\d)", expand=False)),
        bytes=pd.to_numeric(marks["size"], errors="coerce").fillna(0).astype(int),
        version=marks.agg(" ".join, axis="columns").str.strip(),
    )
    files = files.dropna(subset="year").drop_duplicates("year").astype({"year": int})
    return files.set_index("year")[["url", "version", "bytes"]]


def _download(client: Client[Services], year: int, files: pd.DataFrame) -> pd.DataFrame:
    url, version = (str(files.at[year, column]) for column in ("url", "version"))
    parse, size = partial(_parse, year), int(files["bytes"][year])
    try:
        return client.table(
            f"Open Data BCN {year}", url, {}, parse, version, announced_bytes=size, needs=["y"]
        )
    except PrevisioError as error:
        raise PrevisioError(
            f"{error}\nYou can download that file in a browser, and name it in params.yaml: "
            f"barcelona.live.files: {{{year}: path/to/file.csv}}"
        ) from error


def _parse(year: int, body: bytes) -> pd.DataFrame:
    return _year(parse_sheet(body, Path(f"the file of {year}")), year)


def _year(sheet: Sheet, year: int) -> pd.DataFrame:
    rows = sector_slots(sheet)
    for note in sheet.notes:
        warn(f"{sheet.name}: {note}")
    if not (inside := rows["ds"].dt.year == year).any():
        raise PrevisioError(f"{sheet.name} has no reading of {year}. Check which year it is for.")
    return rows[inside]
