"""A station's readings from XEMA, in the format of the pinned files."""

from pathlib import Path

from previsio.pipeline.study import Study
from previsio.runtime.files import write_text
from previsio.sources import xema
from previsio.sources.client import Client
from previsio.sources.settings import Services
from previsio.studies.temperature.settings import Temperature


def fetch(study: Study[Temperature], client: Client[Services], folder: Path) -> dict[Path, str]:
    live = study.settings.live
    rows, path = xema.temperatures(client, live.station, live), folder / f"{live.station}.csv"
    write_text(rows.to_csv(index=False, lineterminator="\n"), path)
    return {path: xema.CREDIT}
