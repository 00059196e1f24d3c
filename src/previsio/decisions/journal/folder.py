"""The journal's files. pandas reads the folder as one table, and skips the names with `_`.

Bringing a journal of format 1 to format 2, in which all forecasts have one kind of time.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import tzinfo
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import (
    LONGEST_WAIT_SECONDS,
    claimed,
    read_json,
    read_parquet,
    stored_format,
    write_json,
    write_parquet,
)
from previsio.series.frequency import in_zone

_DESCRIPTION, _FORMAT = "_journal.json", 2
_LATEST, _SCORES, _LOCK = "_latest.parquet", "_scores.parquet", ".lock"


@dataclass(frozen=True)
class JournalFolder:
    path: Path

    def require_usable(self) -> None:
        """It must be a journal, or free to become one."""
        if self.exists:
            return
        held = self.path.iterdir() if self.path.is_dir() else ()
        if self.path.is_file() or any(not own.name.startswith(".") for own in held):
            raise PrevisioError(
                f"{self.path} holds something other than a journal. Choose a new folder."
            )

    @property
    def exists(self) -> bool:
        return (self.path / _DESCRIPTION).is_file()

    @property
    def is_outdated(self) -> bool:
        return self.exists and stored_format(self.path / _DESCRIPTION) == 1

    def locked(self) -> AbstractContextManager[None]:
        """A second run waits for the first."""
        refusal = f"Another run is using {self.path}. Try again later."
        return claimed(self.path / _LOCK, refusal, LONGEST_WAIT_SECONDS)

    def description(self) -> dict[str, Any]:
        """The `freq` of its data, and the `horizon` and `options` of its first forecast."""
        return read_json(self.path / _DESCRIPTION, _FORMAT, oldest=1)

    def settled_spelling(self) -> dict[str, str]:
        """Return the order of dates and the decimal mark of the journal's first table."""
        return self.description().get("settled", {}) if self.exists else {}

    def describe(self, description: dict[str, Any]) -> None:
        write_json(description, self.path / _DESCRIPTION, _FORMAT)

    def names(self) -> list[str]:
        """Of its forecasts, the oldest first."""
        return sorted(path.stem for path in self.path.glob("[0-9]*.parquet"))

    def forecast(self, name: str) -> pd.DataFrame:
        return read_parquet(self.path / f"{name}.parquet")

    def add(self, name: str, rows: pd.DataFrame) -> None:
        write_parquet(rows, self.path / f"{name}.parquet")

    def remove(self, name: str) -> None:
        (self.path / f"{name}.parquet").unlink()

    def outcomes(self, name: str) -> Floats | None:
        """Return the values that have come for each row of a forecast, and NaN for the others."""
        stored = self._optional(f"_outcomes_{name}.parquet")
        return None if stored is None else stored["y"].to_numpy()

    def keep_outcomes(self, name: str, values: Floats) -> None:
        write_parquet(pd.DataFrame({"y": values}), self.path / f"_outcomes_{name}.parquet")

    def latest_values(self) -> pd.DataFrame | None:
        """`unique_id, ds, y`: the end of the data, as the latest forecast saw it."""
        return self._optional(_LATEST)

    def keep_latest_values(self, rows: pd.DataFrame) -> None:
        write_parquet(rows, self.path / _LATEST)

    def scores(self) -> pd.DataFrame | None:
        return self._optional(_SCORES)

    def keep_scores(self, rows: pd.DataFrame) -> None:
        write_parquet(rows, self.path / _SCORES)

    def _optional(self, name: str) -> pd.DataFrame | None:
        """Such a file follows from the others and the data, so a run can do without it."""
        return read_parquet(self.path / name) if (self.path / name).exists() else None


def in_journal_zone(rows: pd.DataFrame, zone: tzinfo | None) -> pd.DataFrame:
    """Return a forecast's rows with their times in the journal's zone, or with none."""
    origins = in_zone(pd.DatetimeIndex(rows["origin"]), zone)
    if zone is None or rows["ds"].dt.tz:
        return rows.assign(ds=in_zone(pd.DatetimeIndex(rows["ds"]), zone), origin=origins)
    is_first_pass = ~rows.duplicated(["unique_id", "ds"]).to_numpy()
    times = rows["ds"].dt.tz_localize(zone, ambiguous=is_first_pass, nonexistent="NaT")
    return rows.assign(ds=times, origin=origins).dropna(subset="ds", ignore_index=True)


def name_of(origin: pd.Timestamp) -> str:
    """Names sort as their times do, also when the clocks go back."""
    return (
        f"{origin.tz_convert('UTC'):%Y-%m-%dT%H%M%SZ}" if origin.tz else f"{origin:%Y-%m-%dT%H%M%S}"
    )


def migrate(folder: JournalFolder) -> None:
    """Convert an old journal in place. If this is stopped, the next run finishes it.

    Format 1 gave a table's times an offset from its first clock change on. In a journal with both
    kinds, those become local times again. No forecast is dropped, and no other value changes.
    """
    if not folder.is_outdated:
        return
    zones = [folder.forecast(name)["ds"].dt.tz for name in folder.names()]
    zone = None if None in zones or not zones else zones[0]
    scores = folder.scores()
    for name, own_zone in zip(folder.names(), zones, strict=True):
        if str(own_zone) == str(zone):
            continue
        rows = in_journal_zone(folder.forecast(name), zone)
        new_name = name if zone else _free_name(folder, rows)
        folder.add(new_name, rows)
        if new_name != name:
            if scores is not None:
                folder.keep_scores(scores := scores.replace({"name": {name: new_name}}))
            folder.remove(name)
    if scores is not None and len(scores := scores[scores["name"].isin(folder.names())]):
        spans = [folder.forecast(name)[["origin", "ds"]].max() for name in scores["name"]]
        origins, lasts = zip(*spans, strict=True)
        # With no checksum, each is scored again, which also stores its outcomes.
        folder.keep_scores(scores.assign(origin=origins, last=lasts, checksum=np.nan))
    folder.describe(folder.description())


def _free_name(folder: JournalFolder, rows: pd.DataFrame) -> str:
    """Name a converted forecast. One from the same time, in the other kind, keeps its place."""
    first_choice, taken = name_of(rows["origin"].iloc[0]), folder.names()
    choices = (first_choice + f"_{number}" * (number > 1) for number in count(1))
    return next(name for name in choices if name not in taken or folder.forecast(name).equals(rows))
