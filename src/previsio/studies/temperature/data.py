"""The station's readings, pinned or live from XEMA, as one hourly series."""

from pathlib import Path

import pandas as pd

from previsio.pipeline.layout import read_provenance
from previsio.pipeline.study import Study
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import explain_read_errors, read_parquet, write_parquet, write_text
from previsio.series.frames import to_panel
from previsio.series.panel import Panel
from previsio.sources import xema
from previsio.sources.client import Client
from previsio.sources.settings import Services
from previsio.studies.temperature.settings import Temperature

STATION = "Z1"


def preprocess(study: Study[Temperature]) -> None:
    """Join the raw files, and store the readings on the hour."""
    tables = []
    for name in read_provenance(study.layout).files:
        with explain_read_errors(study.layout.raw / name) as path:
            tables.append(pd.read_csv(path))
    rows = select_hourly_readings(pd.concat(tables, ignore_index=True))
    write_parquet(rows, study.layout.processed("temperature"))
    print(f"temperature: {len(rows):,} hourly readings of {sum(map(len, tables)):,}")


def select_hourly_readings(raw: pd.DataFrame) -> pd.DataFrame:
    """Return the raw readings on the hour that have a value, as `unique_id, ds, y` in UTC."""
    times = pd.to_datetime(raw["data"], utc=True, format="ISO8601")
    rows = pd.DataFrame({"unique_id": raw.get("station", STATION), "ds": times, "y": raw["valor"]})
    rows = rows[(times == times.dt.floor("h")) & rows["y"].notna()]
    if rows.empty:
        raise PrevisioError("The station has no reading on the hour. Check its code and dates.")
    return rows.sort_values("ds", ignore_index=True)


def build_features(study: Study[Temperature]) -> None:
    """Put the readings on a full hourly grid, so that no window or transition spans a gap."""
    panel = to_panel(read_parquet(study.layout.processed("temperature")), "h")
    rows = pd.DataFrame({"unique_id": panel.ids[0], "ds": panel.times, "y": panel.y[:, 0]})
    write_parquet(rows, study.layout.features("hourly"))


def load_panel(study: Study[Temperature]) -> Panel:
    """Load the hourly temperatures as a panel of one series."""
    return to_panel(read_parquet(study.layout.features("hourly")), "h")


def fetch(study: Study[Temperature], client: Client[Services], folder: Path) -> dict[Path, str]:
    """Download the station's readings to `folder` in the pinned format, and return their credit."""
    live = study.settings.live
    rows, path = xema.fetch_temperatures(client, live.station, live), folder / f"{live.station}.csv"
    write_text(rows.to_csv(index=False, lineterminator="\n"), path)
    return {path: xema.CREDIT}
