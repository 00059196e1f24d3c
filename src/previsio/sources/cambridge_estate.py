"""Real building meters, from the pinned files of the Cambridge University Estates archive."""

import csv
import io
import tarfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import pandas as pd

from previsio.runtime.files import explain_read_errors, write_bytes
from previsio.runtime.progress import show_progress
from previsio.sources.pinned import PinnedFile, fetch

CREDIT = (
    "M. Langtry and R. Choudhary, Cambridge University Estates building energy usage archive "
    "(2024), doi:10.5281/zenodo.10708693, MIT licence. Its weather is the Met Office's, from "
    "MIDAS Open."
)
ADDRESS = (
    "https://raw.githubusercontent.com/EECi/Cambridge-Estates-Building-Energy-Archive/"
    "97b8a6b79a66296f54bf4f0c74c23b7d6b541bae/"
)
#: A mirror may hold the files in this one archive, under the publisher's paths.
MIRRORED_ARCHIVE = "cambridge_estates.tar.xz"
_ELECTRICITY_PATH = "building_data/processed_data/UCam_Building_{building}/electricity/{year}.csv"
_WEATHER_PATH = "aux_data/MetOffice Weather Data/processed_data/bedford/{year}.csv"
_HOURS_PER_DAY = 24


def read_pins(path: Path) -> dict[str, PinnedFile]:
    """Read a CSV of `path, bytes, sha256`, and return its files by the publisher's path."""
    with path.open(encoding="utf-8") as lines:
        return {
            name: PinnedFile(name, ADDRESS + quote(name), int(size), checksum, CREDIT)
            for name, size, checksum in list(csv.reader(lines))[1:]
        }


def fetch_daily_electricity(
    buildings: Sequence[str],
    years: Sequence[int],
    pins: dict[str, PinnedFile],
    mirror: Path | None,
    downloads: Path,
) -> pd.DataFrame:
    """Return the buildings' use by UTC day, as rows of `building, date, kwh, temperature`.

    The publisher writes a missing hour as 0, and a day that lacks an hour has NaN for `kwh`. The
    temperature is Bedford's daily mean, in °C. Each file must pass its checksum in `pins`, whether
    it comes from the folder `mirror`, the cache `downloads` or the publisher.
    """
    weather_paths = [_WEATHER_PATH.format(year=year) for year in years]
    meter_paths = {
        building: [_ELECTRICITY_PATH.format(building=building, year=year) for year in years]
        for building in buildings
    }
    all_paths = weather_paths + [path for paths in meter_paths.values() for path in paths]
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _fetch_files([pins[path] for path in all_paths], folder, mirror, downloads)
        temperature = _read_hours(folder, weather_paths).resample("D").mean()
        hours = pd.DataFrame(
            {building: _read_hours(folder, paths) for building, paths in meter_paths.items()}
        )
    days = hours.mask(hours == 0).resample("D").sum(min_count=_HOURS_PER_DAY)
    rows = days.reset_index(names="date").melt("date", var_name="building", value_name="kwh")
    rows = rows[["building", "date", "kwh"]]
    return rows.assign(temperature=rows["date"].map(temperature))


def _fetch_files(
    files: Sequence[PinnedFile], folder: Path, mirror: Path | None, downloads: Path
) -> None:
    """Put a copy of each file in `folder`, checked against its checksum, and show a progress bar.

    A file comes from the local folder `mirror`, else the cache `downloads`, else its publisher.
    """
    with open_mirror(mirror, files) as local_copies, redirect_stdout(io.StringIO()):
        for file in show_progress(files, "Fetching"):
            fetch([file], folder, local_copies, downloads)


@contextmanager
def open_mirror(mirror: Path | None, files: Sequence[PinnedFile]) -> Iterator[Path | None]:
    """Yield the folder in which to look for local copies of `files`, or None with no `mirror`.

    If the folder `mirror` holds them in one archive, they are unpacked into a temporary folder,
    which lasts as long as the block. Otherwise it is `mirror` itself.
    """
    if not (files and mirror and (mirror / MIRRORED_ARCHIVE).is_file()):
        yield mirror
        return
    with TemporaryDirectory() as unpacked:
        _unpack(mirror / MIRRORED_ARCHIVE, {file.name for file in files}, Path(unpacked))
        yield Path(unpacked)


def _unpack(archive_path: Path, names: set[str], folder: Path) -> None:
    """Copy the archive's files of those `names` into `folder`."""
    with explain_read_errors(archive_path), tarfile.open(archive_path) as archive:
        for member in archive:
            if member.name in names and (content := archive.extractfile(member)):
                write_bytes(content.read(), folder / member.name)


def _read_hours(folder: Path, paths: Sequence[str]) -> "pd.Series[float]":
    """Join the first column of values of some yearly files, indexed by their UTC hours."""
    years = [pd.read_csv(folder / path, index_col=0, parse_dates=True) for path in paths]
    return pd.concat(years).iloc[:, 0]
