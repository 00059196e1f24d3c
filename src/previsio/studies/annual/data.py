"""Yearly demand (MWh), population, GDP (millions) and CPI change (%) by region.

Countries come from the World Bank, pinned or live. Other regions come from the table that
params.yaml names.
"""

from collections.abc import Collection
from datetime import date
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.models.core.adapter import FEWEST_ROWS
from previsio.pipeline.layout import add_provenance
from previsio.pipeline.study import Study
from previsio.reading.sheet import Sheet, read_sheet
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import explain_read_errors, read_parquet, write_parquet, write_text
from previsio.series.frames import to_panel
from previsio.series.panel import Panel
from previsio.sources import world_bank
from previsio.sources.client import Client
from previsio.sources.settings import Services
from previsio.studies.annual.settings import DRIVERS, Annual

KEYS = ["unique_id", "year"]
#: Each raw file, and its columns for the region, the year and the value.
RAW = {
    "kwh_per_head": ("wdi_kwh_per_capita.csv", ["Country Code", "Year", "Value"]),
    "population": ("wdi_population.csv", ["Country Code", "Year", "Value"]),
    "gdp": ("wdi_real_gdp.csv", ["geo", "time", "total_gdp_us_inflation_adjusted"]),
    "cpi": ("wdi_cpi_change.csv", ["Country Code", "Year", "Value"]),
    "regional_cpi": ("canary_cpi_change.csv", ["general.territorio", "Year", "Value"]),
}
_INDICATORS = {
    "kwh_per_head": "EG.USE.ELEC.KH.PC",
    "population": "SP.POP.TOTL",
    "gdp": "NY.GDP.MKTP.KD",
    "cpi": "FP.CPI.TOTL.ZG",
}
#: The codes of groups of countries, which the service lists among them.
_AGGREGATES = (
    "AFE AFW ARB CEB CSS EAP EAR EAS ECA ECS EMU EUU FCS HIC HPC IBD IBT IDA IDB IDX INX LAC LCN "
    "LDC LIC LMC LMY LTE MEA MIC MNA NAC OED OSS PRE PSS PST SAS SSA SSF SST TEA TEC TLA TMN TSA "
    "TSS UMC WLD"
)


def preprocess(study: Study[Annual]) -> None:
    """Join the World Bank's countries with the regions of `annual.table`, and store them.

    The column `own` marks the table's regions. One replaces a country of the same code.
    """
    world, known_cpi = read_world_bank_files(study.layout.raw)
    # The published yearly inflation rates, in percent, fill in those that the table lacks.
    own_regions = read_regions(Path(study.settings.table), known_cpi)
    world = world[~world["unique_id"].isin(own_regions["unique_id"])]
    rows = pd.concat([world.assign(own=False), own_regions.assign(own=True)]).sort_values(KEYS)
    rows["ds"] = pd.to_datetime(rows["year"].astype(str))
    write_parquet(rows[["unique_id", "ds", "y", *DRIVERS, "own"]], study.layout.processed("demand"))
    add_provenance(study.layout, Path(study.settings.table), f"From {study.settings.table_name}.")
    print(f"demand: {len(rows):,} years of {rows['unique_id'].nunique()} regions")


def read_world_bank_files(folder: Path) -> tuple[pd.DataFrame, pd.Series]:
    """Read the CSV files in `folder`, and return a table of countries and a series of inflation.

    The table has each complete `unique_id, year`, with the demand `y` in MWh, `population`, `gdp`
    in millions, and `cpi`, the change of consumer prices in percent. The series has every such
    change that the files hold, also of regions, indexed by region and year.
    """
    values = {}
    for name, (file, columns) in RAW.items():
        with explain_read_errors(folder / file) as path:
            table = pd.read_csv(path)[columns].set_axis([*KEYS, name], axis="columns")
        values[name] = table.assign(unique_id=table["unique_id"].str.upper()).set_index(KEYS)[name]
    # Groups of countries have no GDP in these files, so the join leaves them out.
    rows = pd.DataFrame({name: values[name] for name in ["kwh_per_head", *DRIVERS]}).dropna()
    rows = rows.assign(y=rows["kwh_per_head"] * rows["population"] / 1e3, gdp=rows["gdp"] / 1e6)
    return rows[rows["y"] > 0].reset_index(), pd.concat([values["cpi"], values["regional_cpi"]])


def read_regions(path: Path, known_cpi: pd.Series) -> pd.DataFrame:
    """Read a table of `region, year, demand_mwh, population, gdp_million`, and perhaps `cpi`.

    Return `unique_id, year, y, population, gdp, cpi`, where `y` is the demand. `cpi` is the change
    of consumer prices in percent. One that the table lacks is taken from `known_cpi`, by region and
    year.
    """
    sheet = read_sheet(path)
    rows = read_drivers(sheet).assign(unique_id=sheet.text(sheet.column("region")))
    rows["y"] = _read_positive_column(sheet, "demand_mwh")
    if (twice := rows.duplicated(KEYS)).any():
        raise sheet.error(twice, sheet.column("year"), "is there twice for its region. Keep one.")
    rows["cpi"] = rows["cpi"].fillna(rows.join(known_cpi.rename("known"), on=KEYS)["known"])
    if (lacking := rows["cpi"].isna()).any():
        problem = "has no CPI change. Give it, in percent, in a column named cpi."
        raise sheet.error(lacking, sheet.column("year"), problem)
    return rows


def read_drivers(sheet: Sheet) -> pd.DataFrame:
    """Read a sheet's `year, population, gdp, cpi`, with `cpi` NaN if it has no such column."""
    year, cpi = sheet.column("year"), sheet.find("cpi")
    if (bad := ~sheet.numbers(year).isin(range(1800, 2201))).any():
        raise sheet.error(bad, year, "is not a year from 1800 to 2200. Correct it.")
    return pd.DataFrame(
        {
            "year": sheet.numbers(year).astype(int),
            "population": _read_positive_column(sheet, "population"),
            "gdp": _read_positive_column(sheet, "gdp_million", "gdp"),
            "cpi": sheet.numbers(cpi) if cpi else np.nan,
        }
    )


def load_demand(study: Study[Annual], regions: Collection[str], key: str) -> pd.DataFrame:
    """Load the yearly demand `y`, in MWh, and its drivers for all regions, not only `regions`.

    Raise if one of `regions` has no data. `key` is the parameter that lists them, for the error's
    message.
    """
    rows = read_parquet(study.layout.processed("demand"))
    known = sorted(set(rows["unique_id"]))
    for region in regions:
        if region not in known:
            close = get_close_matches(region.upper(), known) or known[:5]
            raise PrevisioError(
                f"params.yaml: annual.{key}: there is no data for {region}. Use a three-letter "
                f"country code or a region of {study.settings.table}, such as {', '.join(close)}."
            )
    return rows.assign(year=rows["ds"].dt.year)


def build_panel(
    rows: pd.DataFrame, regions: Collection[str], pooled: bool, settings: Annual
) -> Panel:
    """Build the yearly panel of the `regions`' demand, with population, GDP and CPI known ahead.

    `rows` has a row for each region and year, with `y` in MWh, `population`, `gdp` in millions,
    `cpi` as a change in percent, and `own` for the regions of the user's table.

    If `pooled`, add the countries whose GDP per head in their first year was at least
    `settings.pool_gdp_per_head`. Their GDP is real, so with `settings.current_prices` that of the
    user's regions is then deflated by their CPI.
    """
    first_years = rows[~rows["own"]].sort_values("ds").groupby("unique_id").first()
    gdp_per_head = 1e6 * first_years["gdp"] / first_years["population"]
    pool = first_years.index[gdp_per_head >= settings.pool_gdp_per_head]
    rows = rows[rows["unique_id"].isin([*regions, *(pool if pooled else ())])]
    if pooled and settings.current_prices:
        price_index = (1 + rows["cpi"] / 100).groupby(rows["unique_id"]).cumprod()
        rows = rows.assign(gdp=rows["gdp"] / price_index.where(rows["own"], 1))
    return to_panel(rows, "YS", known=DRIVERS)


def split_regions(study: Study[Annual]) -> dict[str, pd.DataFrame]:
    """Return each configured region's rows from its first to its last year, by region.

    The column `is_test` marks the test years. Refuse a region with no test year or too few others.
    """
    settings = study.settings
    by_region = {}
    rows = load_demand(study, settings.regions, "regions")
    for region, own_years in settings.regions.items():
        years = own_years or settings.years
        all_years = rows[rows["unique_id"] == region]
        part = all_years[all_years["year"].between(years.first, years.last)]
        part = part.assign(is_test=part["year"].isin(years.test))
        by_region[region] = part
        if not part["is_test"].any() or (~part["is_test"]).sum() < FEWEST_ROWS:
            raise PrevisioError(
                f"params.yaml: annual.regions.{region}: it needs a test year and {FEWEST_ROWS} "
                f"others, and its data runs from {all_years['year'].min()} to "
                f"{all_years['year'].max()}. "
                "Give it {first: ..., last: ..., test: [...]} to suit."
            )
    return by_region


def fetch(study: Study[Annual], client: Client[Services], folder: Path) -> dict[Path, str]:
    """Download the World Bank's indicators as CSV files in `folder`, and return {path: credit}."""
    live, credits = study.settings.live, {}
    years = range(live.first, (live.last or date.today().year) + 1)
    for name, code in _INDICATORS.items():
        file, columns = RAW[name]
        rows = world_bank.fetch_indicator(client, code, live.countries, years)
        rows = rows[
            rows["country"].isin(live.countries) | ~rows["country"].isin(_AGGREGATES.split())
        ]
        write_text(rows.to_csv(header=columns, index=False, lineterminator="\n"), folder / file)
        credits[folder / file] = world_bank.CREDIT
    return credits


def _read_positive_column(sheet: Sheet, *names: str) -> pd.Series:
    """Read the first column with one of the `names`, and refuse a value that is not above zero."""
    values = sheet.numbers(column := sheet.column(*names))
    if (bad := ~(values > 0)).any():
        raise sheet.error(bad, column, "must be a number above zero. Correct it.")
    return values
