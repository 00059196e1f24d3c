"""What releases 0.1 and 0.2 kept of a fitted model: by `--save`, or as a study's `auto` alone.

Neither holds the data, so it has to be given again.
"""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.legacy.auto import ReleasedAuto
from previsio.runtime.files import read_json, read_parquet, reading

_SAVED, _FORECASTS = "previsio_model.json", "forecasts.parquet"


def read_released(folder: Path) -> tuple[dict[str, Any], ReleasedAuto, pd.DataFrame | None]:
    """Its description in today's format, the model, and any rows of its past forecasts."""
    is_alone = not (folder / _SAVED).exists()
    model = ReleasedAuto.load(folder if is_alone else folder / "auto")
    spec, bands = model.spec, model.global_model.bands
    description: dict[str, Any] = {
        "name": "auto",
        "family": "released_auto",
        "inputs": {"known": spec.known, "past": spec.past, "static": spec.static},
        "options": {"holidays": _holidays_place(spec.known)},
        "horizon": bands[-1].steps.stop if bands else 1,
    }
    if is_alone:
        return description, model, None
    stored, rows = read_json(folder / _SAVED, 1), read_parquet(folder / _FORECASTS)
    with reading(folder / _FORECASTS):
        rows = rows[["unique_id", "origin", "step", "forecast"]].assign(fallback="")
        zone = rows["origin"].dt.tz
    with reading(folder / _SAVED):
        until = pd.Timestamp(stored["fitted_until"])
        description |= {
            "freq": stored["freq"],
            "horizon": stored["horizon"],
            "fitted_until": (until.tz_localize("UTC") if zone else until).isoformat(),
            "options": description["options"] | {"weather": stored.get("weather")},
        }
    return description, model, rows


def _holidays_place(covariates: list[str]) -> str | None:
    """Only the names of the holidays' flags say which `--holidays` was given."""
    flags = (
        re.fullmatch(r"([A-Za-z]{2}\S*) (before_holiday|holiday( before)?=.*)", n)
        for n in covariates
    )
    return next((found[1] for found in flags if found), None)
