"""How each issued forecast did, as far as its outcomes have come.

A table's values, found by the series and the times that a journal knows them by.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.journal.folder import JournalFolder
from previsio.evaluation import scores
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.forecast import LEVELS, bound_columns
from previsio.series.frequency import in_zone


class Outcomes:
    def __init__(self, task: Task) -> None:
        self.panel = task.panel
        #: As the user is given them.
        self.times = pd.DatetimeIndex(task.clock.shown(pd.Series(task.panel.times)))

    def cells(self, rows: pd.DataFrame) -> tuple[Integers, Integers]:
        """Each row's position and series; -1 where the table has no such time or series."""
        times = self.as_its_own(rows["ds"])
        # With no offsets, the hour that the clock repeats is told apart by its order.
        is_repeat = rows.filter(["unique_id", "origin"]).assign(ds=times).duplicated()
        own = pd.MultiIndex.from_arrays([self.times, self.times.duplicated()])
        found = own.get_indexer(pd.MultiIndex.from_arrays([times, is_repeat]))
        return found, pd.Index(self.panel.ids).get_indexer(pd.Index(rows["unique_id"]))

    def are_skipped(self, times: pd.Series) -> Flags:
        """Flag the times that the clock skipped. A forecast has them if its zone was not known."""
        if times.dt.tz or not self.panel.times.tz:
            return np.zeros(len(times), bool)
        summer = np.ones(len(times), bool)
        return times.dt.tz_localize(self.panel.times.tz, summer, "NaT").isna().to_numpy()

    def of(self, rows: pd.DataFrame) -> Floats:
        times, series = self.cells(rows)
        return np.where((times < 0) | (series < 0), np.nan, self.panel.y[times, series])

    def as_its_own(self, times: pd.Series) -> pd.DatetimeIndex:
        return in_zone(pd.DatetimeIndex(times), self.times.tz)

    def checksums(self, firsts: pd.Series, lasts: pd.Series) -> Floats:
        """For each span, a number that changes when a value in it comes or is revised."""
        starts = self.times.searchsorted(self.as_its_own(firsts))
        stops = self.times.searchsorted(self.as_its_own(lasts), side="right")
        return np.array([self._by_time[a:b].sum() for a, b in zip(starts, stops, strict=True)])

    @cached_property
    def _by_time(self) -> Floats:
        # Unequal weights, so that moving an amount between series or times changes it too.
        by_series = 1 + np.sin(np.arange(len(self.panel.ids))) / 2
        by_time = (
            1 + np.sin(self.times.tz_localize(None).to_numpy().astype("M8[m]").astype(float)) / 2
        )
        values = np.where(np.isnan(self.panel.y), 0, self.panel.y + np.pi)
        return np.asarray((values * by_series).sum(axis=1) * by_time)


_FIGURES = ["wape", "mae", "baseline_wape", "baseline_mae", "bias", "coverage_80", "coverage_95"]
_TIMES = ("origin", "last")
#: What users are given of them.
SHOWN = ["origin", "model", "rows", "issued_rows", "baseline", *_FIGURES]


def rescored(folder: JournalFolder, outcomes: Outcomes) -> tuple[pd.DataFrame, int]:
    """A row for each forecast, and how many had been scored in full before and have changed.

    It reads only the forecasts whose outcomes have changed, so an old journal is no slower.
    """
    stored, names = folder.scores(), folder.names()
    earlier: dict[str, Any] = {}
    unchanged: set[str] = set()
    if stored is not None:
        stored = stored.assign(**{key: outcomes.as_its_own(stored[key]) for key in _TIMES})
        earlier = {row["name"]: row for row in stored.to_dict("records")}
        checksums = outcomes.checksums(stored["origin"], stored["last"])
        unchanged = set(stored["name"][np.isclose(checksums, stored["checksum"], 1e-12, 0)])

    rows, revised = [], 0
    for name in names:
        before = earlier.get(name)
        row = earlier[name] if name in unchanged else _score_again(folder, name, outcomes)
        # A forecast that was scored before its outcomes were stored keeps the fuller score.
        if before and row["rows"] < before["rows"]:
            row = before | {"checksum": row["checksum"]}
        if before:  # Only a table that shows the clock change knows of the hour that it skipped.
            row = row | {"issued_rows": min(row["issued_rows"], before["issued_rows"])}
        if before and before["rows"] == before["issued_rows"]:
            revised += not np.isclose(before["mae"], row["mae"], equal_nan=True)
        rows.append(row)
    table = pd.DataFrame(rows, columns=[*SHOWN, "name", "last", "checksum"])
    if unchanged != set(names):
        folder.keep_scores(table)
    return table, revised


def with_outcomes(issued: pd.DataFrame, outcomes: Outcomes) -> pd.DataFrame:
    """The rows of the series whose outcomes have come, with those as `y`."""
    rows = issued[~issued["is_sum"]]
    return rows.assign(y=outcomes.of(rows)).dropna(subset="y")


def in_words(latest: Mapping[Any, Any], origin: str) -> str:
    """Of one row of the scores."""

    def off(prefix: str) -> str:
        wape = latest[f"{prefix}wape"]
        return f"{wape:.1f}% off" if np.isfinite(wape) else f"{latest[f'{prefix}mae']:.3g} off"

    part = f" So far, {latest['rows']:,} of its {latest['issued_rows']:,} values have come."
    return (
        f"The last forecast, from {origin} on, was {off('')}, and {latest['coverage_95']:.0f}% of "
        f"values fell in its 95% interval. The baseline, {latest['baseline']}, was "
        f"{off('baseline_')}.{part * (latest['rows'] < latest['issued_rows'])}"
    )


def _score_again(folder: JournalFolder, name: str, outcomes: Outcomes) -> dict[str, Any]:
    """Score one forecast. An outcome that the table lacks is taken from an earlier table."""
    issued, kept = folder.forecast(name), folder.outcomes(name)
    kept = np.full(len(issued), np.nan) if kept is None else kept
    values = np.where(issued["is_sum"], np.nan, outcomes.of(issued))
    values = np.where(np.isnan(values), kept, values)
    if not np.array_equal(values, kept, equal_nan=True):
        folder.keep_outcomes(name, values)
    rows = issued.assign(y=values).dropna(subset="y")
    can_come = ~issued["is_sum"] & ~(outcomes.are_skipped(issued["ds"]) & np.isnan(values))
    first, last = issued["origin"][:1], issued["ds"].nlargest(1)
    found = {
        "name": name,
        "origin": outcomes.as_its_own(first)[0],
        "last": outcomes.as_its_own(last)[0],
        "checksum": outcomes.checksums(first, last).item(),
        **issued[["model", "baseline"]].iloc[0],
        "rows": len(rows),
        "issued_rows": int(can_come.sum()),
    }
    found |= dict.fromkeys(_FIGURES, np.nan)
    if rows.empty:
        return found
    y = rows["y"].to_numpy()
    for prefix in ("", "baseline_"):
        forecast = rows[f"{prefix}forecast"].to_numpy()
        found[f"{prefix}mae"] = scores.mae(y, forecast)
        found[f"{prefix}wape"] = scores.wape(y, forecast) if y.any() else np.nan
    found["bias"] = 100 * (rows["forecast"] - y).sum() / np.abs(y).sum() if y.any() else np.nan
    for level in LEVELS:
        low, high = (rows[name].to_numpy() for name in bound_columns(level))
        found[f"coverage_{level:g}"] = scores.coverage(y, low, high)
    return found
