"""The journal's files, and the migration of a journal of an earlier format.

Each forecast is a Parquet file that is named after its origin. All other files start with `_` or
`.`, so pandas reads the folder as one table of forecasts.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.reading.later_tables import convert_rows_to_zone
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import (
    LONGEST_WAIT_SECONDS,
    hold_lock,
    read_format_version,
    read_json,
    read_parquet,
    write_json,
    write_parquet,
)
from previsio.series.frequency import convert_to_zone

#: Since format 2, all forecasts have one kind of time: with offsets, or local. Format 3 adds the
#: records of alerts, the budgets, and the price.
_FORMAT = 3
_ALERTS_FILE = "_alerts.parquet"
_BUDGET_PREFIX = "_budget_"
_DESCRIPTION_FILE = "_journal.json"
_LATEST_VALUES_FILE = "_latest.parquet"
_SCORES_FILE = "_scores.parquet"
_LOCK_FILE = ".lock"


@dataclass(frozen=True)
class JournalFolder:
    """The folder of a journal, with a method to read and to write each of its files."""

    path: Path

    @property
    def exists(self) -> bool:
        """Whether the folder holds a journal."""
        return (self.path / _DESCRIPTION_FILE).is_file()

    def read_format(self) -> object:
        """Read the number of the journal's format. A journal that is still to start has today's."""
        return read_format_version(self.path / _DESCRIPTION_FILE) if self.exists else _FORMAT

    def require_usable(self) -> None:
        """Refuse a path that is neither a journal nor free to become one."""
        if self.exists:
            return
        entries = self.path.iterdir() if self.path.is_dir() else ()
        has_visible_files = any(not entry.name.startswith(".") for entry in entries)
        if self.path.is_file() or has_visible_files:
            raise PrevisioError(
                f"{self.path} holds something other than a journal. Choose a new folder."
            )

    def lock(self) -> AbstractContextManager[None]:
        """Return a context that holds the journal's lock. A second run waits for the first."""
        refusal = f"Another run is using {self.path}. Try again later."
        return hold_lock(self.path / _LOCK_FILE, refusal, LONGEST_WAIT_SECONDS)

    def read_description(self) -> dict[str, Any]:
        """Read the `freq` of the data, and the `horizon` and `options` of the first forecast."""
        return read_json(self.path / _DESCRIPTION_FILE, _FORMAT, oldest=1)

    def write_description(self, description: dict[str, Any]) -> None:
        """Write the journal's description, marked with today's format."""
        write_json(description, self.path / _DESCRIPTION_FILE, _FORMAT)

    def read_settled_spelling(self) -> dict[str, str]:
        """Read how the journal's first table wrote its dates (day or month first) and decimals.

        The result has only what that table's cells showed, and is empty if there is no journal yet.
        """
        return self.read_description().get("settled", {}) if self.exists else {}

    def named_zone(self) -> str | None:
        """Read the time zone that the user named for the journal's first table, if any."""
        return self.read_description()["options"].get("tz") if self.exists else None

    def list_forecasts(self) -> list[str]:
        """Return the names of the issued forecasts, the oldest first."""
        return sorted(path.stem for path in self.path.glob("[0-9]*.parquet"))

    def read_forecast(self, name: str) -> pd.DataFrame:
        """Read the rows of the forecast `name`, as they were issued."""
        return read_parquet(self.path / f"{name}.parquet")

    def write_forecast(self, name: str, rows: pd.DataFrame) -> None:
        """Store `rows` as the forecast `name`."""
        write_parquet(rows, self.path / f"{name}.parquet")

    def remove(self, name: str) -> None:
        """Delete the file of the forecast `name`. Only a migration does, once it has a copy."""
        (self.path / f"{name}.parquet").unlink()

    def read_outcomes(self, name: str) -> Floats | None:
        """Read the actual value for each row of the forecast `name`, or NaN if still to come.

        Return None if no outcome of that forecast has been stored.
        """
        stored = self._read_if_present(f"_outcomes_{name}.parquet")
        return None if stored is None else stored["y"].to_numpy()

    def write_outcomes(self, name: str, values: Floats) -> None:
        """Store an outcome, or NaN, for each row of the forecast `name`."""
        write_parquet(pd.DataFrame({"y": values}), self.path / f"_outcomes_{name}.parquet")

    def read_latest_values(self) -> pd.DataFrame | None:
        """Read `unique_id, ds, y` for the end of the data, as the latest forecast saw it."""
        return self._read_if_present(_LATEST_VALUES_FILE)

    def write_latest_values(self, rows: pd.DataFrame) -> None:
        """Store `unique_id, ds, y` for the end of the data, to recognise later tables by."""
        write_parquet(rows, self.path / _LATEST_VALUES_FILE)

    def read_scores(self) -> pd.DataFrame | None:
        """Read the stored scores, a row for each forecast; None if there are none yet.

        The columns are `SCORE_COLUMNS`, the forecast's `name`, its `last` time, and a `checksum` of
        its outcomes.
        """
        return self._read_if_present(_SCORES_FILE)

    def write_scores(self, rows: pd.DataFrame) -> None:
        """Store the scores, a row for each forecast."""
        write_parquet(rows, self.path / _SCORES_FILE)

    def read_alert_records(self) -> pd.DataFrame | None:
        """Read what the last two runs found, as `Memory` keeps it; None before any has."""
        return self._read_if_present(_ALERTS_FILE)

    def write_alert_records(self, records: pd.DataFrame) -> None:
        """Store the records of a `Memory`."""
        write_parquet(records, self.path / _ALERTS_FILE)

    def list_budgets(self) -> list[str]:
        """Return the names of the budgets, the oldest first."""
        paths = self.path.glob(f"{_BUDGET_PREFIX}*.parquet")
        return sorted(path.stem.removeprefix(_BUDGET_PREFIX) for path in paths)

    def read_budget(self, name: str) -> pd.DataFrame:
        """Read `unique_id, ds, budget, price, actual, paid` for each step of the budget `name`."""
        return read_parquet(self.path / f"{_BUDGET_PREFIX}{name}.parquet")

    def write_budget(self, name: str, steps: pd.DataFrame) -> None:
        """Store the steps of the budget `name`."""
        write_parquet(steps, self.path / f"{_BUDGET_PREFIX}{name}.parquet")

    def keep_for_checks(self, **settings: float | str | None) -> None:
        """Save a forecast's settings in the journal, for later runs of `previsio check` to reuse.

        They are the options `price`, `unit`, `over_time` (whether values are summed or averaged)
        and `weather`. One that is None keeps its stored value.
        """
        with self.lock():
            description = self.read_description()
            given = {name: value for name, value in settings.items() if value is not None}
            if description | given != description:
                self.write_description(description | given)

    def _read_if_present(self, file_name: str) -> pd.DataFrame | None:
        """Read a Parquet file that a run can do without, or return None if it is missing."""
        path = self.path / file_name
        return read_parquet(path) if path.exists() else None


def name_forecast(origin: pd.Timestamp) -> str:
    """Return the name of the forecast from `origin`, which is also its file's stem.

    A time with a zone is named in UTC, so that names sort by time even when the clocks go back.
    """
    if origin.tz:
        return f"{origin.tz_convert('UTC'):%Y-%m-%dT%H%M%SZ}"
    return f"{origin:%Y-%m-%dT%H%M%S}"


def convert_to_journal_zone(rows: pd.DataFrame, zone: tzinfo | None) -> pd.DataFrame:
    """Return a forecast's rows with `ds` and `origin` in the journal's zone, or local for None."""
    rows = rows.assign(origin=convert_to_zone(pd.DatetimeIndex(rows["origin"]), zone))
    return convert_rows_to_zone(rows, zone).reset_index(drop=True)


def migrate_journal(folder: JournalFolder) -> None:
    """Convert an earlier journal in place. If this is stopped, the next run finishes it."""
    stored_format = folder.read_format()
    if stored_format == 1:
        _unify_times(folder)
    if stored_format != _FORMAT:
        folder.write_description(folder.read_description())


def _unify_times(folder: JournalFolder) -> None:
    """Give all forecasts one kind of time. No forecast is dropped, and no other value changes.

    Format 1 gave a table's times an offset from its first clock change on. In a journal with both
    kinds, those become local times again.
    """
    zones = {name: folder.read_forecast(name)["ds"].dt.tz for name in folder.list_forecasts()}
    journal_zone = None if None in zones.values() else next(iter(zones.values()), None)
    scores = folder.read_scores()
    for name, zone in zones.items():
        if str(zone) == str(journal_zone):
            continue
        rows = convert_to_journal_zone(folder.read_forecast(name), journal_zone)
        new_name = name if journal_zone else _find_free_name(folder, rows)
        folder.write_forecast(new_name, rows)
        if new_name != name:
            if scores is not None:
                scores = scores.replace({"name": {name: new_name}})
                folder.write_scores(scores)
            folder.remove(name)
    if scores is not None:
        _mark_for_rescoring(folder, scores)


def _find_free_name(folder: JournalFolder, rows: pd.DataFrame) -> str:
    """Name a converted forecast by its origin, with a number added if another has that name.

    `rows` is the forecast's table, with a column `origin`. A file with these very rows is from a
    migration that was stopped, and its name is reused.
    """
    taken = folder.list_forecasts()
    plain_name = name_forecast(rows["origin"].iloc[0])
    name = plain_name
    number = 1
    while name in taken and not folder.read_forecast(name).equals(rows):
        number += 1
        name = f"{plain_name}_{number}"
    return name


def _mark_for_rescoring(folder: JournalFolder, scores: pd.DataFrame) -> None:
    """Store `scores` with their forecasts' converted times, and with no checksums.

    `scores` has a row for each forecast, by its `name`. Rows of forecasts that the folder no longer
    has are dropped. The next run then scores each forecast again, which also stores its outcomes.
    """
    scores = scores[scores["name"].isin(folder.list_forecasts())]
    if scores.empty:
        return
    spans = [folder.read_forecast(name)[["origin", "ds"]].max() for name in scores["name"]]
    origins, last_times = zip(*spans, strict=True)
    folder.write_scores(scores.assign(origin=origins, last=last_times, checksum=np.nan))
