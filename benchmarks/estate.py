"""Real building meters: the pinned part of the Cambridge University Estates archive.

M. Langtry and R. Choudhary, Cambridge University Estates building energy usage archive (2024),
doi:10.5281/zenodo.10708693, MIT licence. Its weather is the Met Office's, from MIDAS Open.
Times are UTC, and the buildings follow London's clock.
"""

from pathlib import Path

import pandas as pd

from previsio.sources.cambridge_estate import open_mirror, read_pins
from previsio.sources.pinned import DOWNLOADS, fetch, find_mirror

ZONE = "Europe/London"
FOLDER = Path("data/raw/estate")
_PINS = Path("conf/benchmark/estate_files.csv")


def fetch_estate() -> None:
    """Put a verified copy of each pinned file in `FOLDER`, unless it is there."""
    files = [pin for path, pin in read_pins(_PINS).items() if not (FOLDER / path).is_file()]
    with open_mirror(find_mirror(Path("../shared/data")), files) as mirror:
        fetch(files, FOLDER, mirror, DOWNLOADS)


def read_hourly_electricity() -> pd.DataFrame:
    """Return hours x buildings, in kWh. The publisher's zeros are missing readings."""
    use = _read_meters("electricity")
    return use.mask(use == 0)


def read_hourly_gas() -> pd.DataFrame:
    """Return hours x buildings, in kWh. Zeros are kept, as many boilers are off in summer."""
    return _read_meters("gas")


def read_daily_electricity() -> pd.DataFrame:
    """Return UTC days x buildings, in kWh, indexed with no zone. A day needs all 24 hours."""
    return _sum_whole_days(read_hourly_electricity())


def read_daily_gas() -> pd.DataFrame:
    """Return UTC days x buildings, in kWh, indexed with no zone. A day needs all 24 hours."""
    return _sum_whole_days(read_hourly_gas())


def read_daily_temperature() -> pd.Series:
    """Return Bedford's mean temperature in °C by UTC day, indexed with no zone."""
    return read_hourly_weather()["temperature"].resample("D").mean().tz_localize(None)


def read_hourly_weather() -> pd.DataFrame:
    """Return Bedford's `temperature` in °C and its `irradiance` in W/m², by hour."""
    weather = _read_years(FOLDER / "aux_data/MetOffice Weather Data/processed_data/bedford")
    return weather.iloc[:, [0, 2]].set_axis(["temperature", "irradiance"], axis="columns")


def _read_meters(fuel: str) -> pd.DataFrame:
    """Return UTC hours x buildings: the use of `fuel`, "electricity" or "gas", in kWh."""
    buildings = {
        folder.parent.name.removeprefix("UCam_Building_"): _read_years(folder).iloc[:, 0]
        for folder in sorted(FOLDER.glob(f"building_data/processed_data/*/{fuel}"))
    }
    return pd.DataFrame(buildings)


def _sum_whole_days(hours: pd.DataFrame) -> pd.DataFrame:
    return hours.resample("D").sum(min_count=24).tz_localize(None)


def _read_years(folder: Path) -> pd.DataFrame:
    """Join a folder's yearly CSV files into one table, indexed by UTC hour."""
    years = [pd.read_csv(path, index_col=0, parse_dates=True) for path in folder.glob("*.csv")]
    return pd.concat(years).sort_index().tz_localize("UTC")
