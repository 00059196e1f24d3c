"""`previsio example`: write a few real buildings' meters, as a user could have exported them."""

from datetime import date
from pathlib import Path

import pandas as pd

from previsio.api.outputs import TABLE_SUFFIXES, check_output, write_table
from previsio.cli.reporter import Reporter
from previsio.runtime.errors import DataUnavailableError, PrevisioError
from previsio.runtime.files import write_text
from previsio.sources import cambridge_estate
from previsio.sources.client import find_user_cache
from previsio.sources.pinned import find_mirror
from previsio.workspaces.launcher import find_installed_pipeline

#: b52's use rises in October 2014, and b30's falls that January. The others are ordinary.
BUILDINGS = ("b0", "b22", "b26", "b30", "b52")
FIRST_DAY, LAST_DAY = date(2012, 1, 1), date(2015, 12, 31)
_PINS = "conf/benchmark/estate_files.csv"
_DEFAULT_MIRROR = Path("../shared/data")


def write_example(reporter: Reporter, until: str, out: Path) -> None:
    """Write the daily electricity of `BUILDINGS` up to the day `until`, and its credit beside it.

    `out` is a CSV, Parquet or Excel file, and gets the columns `building, date, kwh, temperature`.
    """
    last_day = _parse_last_day(until)
    check_output(out, [], *TABLE_SUFFIXES)
    rows = _fetch_rows(range(FIRST_DAY.year, last_day.year + 1))
    rows = rows[rows["date"] <= pd.Timestamp(last_day)]
    description = (
        f"The daily electricity of {len(BUILDINGS)} buildings of the University of Cambridge, "
        f"from {FIRST_DAY} to {last_day}."
    )
    credit = f"Data: {cambridge_estate.CREDIT}"
    credit_path = out.with_suffix(".credit.txt")
    write_table(rows.round({"kwh": 1, "temperature": 1}), out)
    write_text(f"{description}\n{credit}\n", credit_path)
    reporter.print_lines(description, credit, f"Wrote {out}, {credit_path}.")


def _parse_last_day(text: str) -> date:
    """Parse `--until`, and refuse a day that the pinned files do not have."""
    refusal = f"--until takes a day from {FIRST_DAY} to {LAST_DAY}, written so, and not '{text}'."
    try:
        day = date.fromisoformat(text)
    except ValueError as error:
        raise PrevisioError(refusal) from error
    if not FIRST_DAY <= day <= LAST_DAY:
        raise PrevisioError(refusal)
    return day


def _fetch_rows(years: range) -> pd.DataFrame:
    """Return the example buildings' days in `years`, as `building, date, kwh, temperature`.

    The files come from a local mirror, the user's cache or the web. The temperature is in °C.
    """
    project = find_installed_pipeline()
    pins = cambridge_estate.read_pins(project / _PINS)
    mirror = find_mirror(_DEFAULT_MIRROR) or find_mirror(project / _DEFAULT_MIRROR)
    downloads = find_user_cache() / "downloads"
    try:
        return cambridge_estate.fetch_daily_electricity(BUILDINGS, years, pins, mirror, downloads)
    except DataUnavailableError as error:
        # The rest of that message, and its exit code, are meant for `make run`.
        cause = str(error).partition("\n")[0]
        raise PrevisioError(
            f"{cause}\nRun this again with a network. Or copy the publisher's repository from "
            "https://github.com/EECi/Cambridge-Estates-Building-Energy-Archive to a folder, and "
            "set PREVISIO_MIRROR to that folder."
        ) from error
