"""The journal's files. pandas reads the folder as one table, and skips the names with `_`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import (
    read_json,
    read_parquet,
    write_json,
    write_parquet,
)

_DESCRIPTION, _FORMAT = "_journal.json", 1
_LATEST, _SCORES, _LOCK = "_latest.parquet", "_scores.parquet", ".lock"
_LONGEST_WAIT_SECONDS = 600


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

    @contextmanager
    def locked(self) -> Iterator[None]:
        """A second run waits for the first."""
        from filelock import FileLock, Timeout  # Slow to import.

        self.path.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.path / _LOCK, timeout=_LONGEST_WAIT_SECONDS).acquire()
        except Timeout as error:
            raise PrevisioError(f"Another run is using {self.path}. Try again later.") from error
        with held:
            yield

    def description(self) -> dict[str, Any]:
        """The `freq` of its data, and the `horizon` and `options` of its first forecast."""
        return read_json(self.path / _DESCRIPTION, _FORMAT)

    def describe(self, description: dict[str, Any]) -> None:
        write_json(description, self.path / _DESCRIPTION, _FORMAT)

    def names(self) -> list[str]:
        """Of its forecasts, the oldest first."""
        return sorted(path.stem for path in self.path.glob("[0-9]*.parquet"))

    def forecast(self, name: str) -> pd.DataFrame:
        return read_parquet(self.path / f"{name}.parquet")

    def add(self, name: str, rows: pd.DataFrame) -> None:
        write_parquet(rows, self.path / f"{name}.parquet")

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


def name_of(origin: pd.Timestamp) -> str:
    """Names sort as their times do, also when the clocks go back."""
    return (
        f"{origin.tz_convert('UTC'):%Y-%m-%dT%H%M%SZ}" if origin.tz else f"{origin:%Y-%m-%dT%H%M%S}"
    )
