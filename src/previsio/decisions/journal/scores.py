"""The scores of a journal's forecasts, on the outcomes that have come so far.

A checksum of the values in each forecast's span says whether it must be scored again.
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
from previsio.series.forecast import LEVELS, name_bound_columns
from previsio.series.frequency import convert_to_zone

_METRICS = ["wape", "mae", "baseline_wape", "baseline_mae", "bias", "coverage_80", "coverage_95"]
#: The columns of the scores that users are given.
SCORE_COLUMNS = ["origin", "model", "rows", "issued_rows", "baseline", *_METRICS]
#: Checksums that differ by less than this share differ only by rounding.
_CHECKSUM_TOLERANCE = 1e-12
#: Below this percentage, a 95% interval has missed over three times as often as it should.
_POOR_COVERAGE = 85


class Outcomes:
    """A task's values, looked up by the series and the times that a journal's rows have."""

    def __init__(self, task: Task) -> None:
        self.panel = task.panel
        #: The panel's times as the user is given them: with offsets, or local.
        self.times = pd.DatetimeIndex(task.clock.format_times(pd.Series(task.panel.times)))

    def look_up(self, rows: pd.DataFrame) -> Floats:
        """Return the table's value for each row's `unique_id` and `ds`; NaN if it has none."""
        positions, columns = self.locate_rows(rows)
        return np.where((positions < 0) | (columns < 0), np.nan, self.panel.y[positions, columns])

    def locate_rows(self, rows: pd.DataFrame) -> tuple[Integers, Integers]:
        """Return each row's position in the panel: a time's row number, and a series' column.

        `rows` has `unique_id` and `ds`. Both arrays have an entry for each of them, which is -1
        where the panel lacks that time or that series.
        """
        times = self.convert_times(rows["ds"])
        # With no offsets, the hour that the clock repeats is told apart by its order.
        is_repeat = rows.filter(["unique_id", "origin"]).assign(ds=times).duplicated()
        table_keys = pd.MultiIndex.from_arrays([self.times, self.times.duplicated()])
        positions = table_keys.get_indexer(pd.MultiIndex.from_arrays([times, is_repeat]))
        columns = pd.Index(self.panel.ids).get_indexer(pd.Index(rows["unique_id"]))
        return positions, columns

    def convert_times(self, times: pd.Series) -> pd.DatetimeIndex:
        """Convert a journal's times to the table's zone, or to naive times if it has none."""
        return convert_to_zone(pd.DatetimeIndex(times), self.times.tz)

    def flag_skipped_times(self, times: pd.Series) -> Flags:
        """Flag the local times that the clock skipped in spring, whose outcomes never arrive.

        A forecast has such times if it was issued before the table's zone was known.
        """
        if times.dt.tz or not self.panel.times.tz:
            return np.zeros(len(times), bool)
        is_summer_time = np.ones(len(times), bool)
        return times.dt.tz_localize(self.panel.times.tz, is_summer_time, "NaT").isna().to_numpy()

    def compute_checksums(self, first_times: pd.Series, last_times: pd.Series) -> Floats:
        """Return a checksum of the table's values in each span from `first_times` to `last_times`.

        Both ends are included. A checksum changes if a value in its span arrives or is revised.
        """
        starts = self.times.searchsorted(self.convert_times(first_times))
        stops = self.times.searchsorted(self.convert_times(last_times), side="right")
        spans = zip(starts, stops, strict=True)
        return np.array([self._checksum_by_time[start:stop].sum() for start, stop in spans])

    @cached_property
    def _checksum_by_time(self) -> Floats:
        """One checksum for each of the panel's times: a weighted sum of all series' values."""
        # Unequal weights, so that moving an amount between series or times changes it too.
        series_weights = 1 + np.sin(np.arange(len(self.panel.ids))) / 2
        minutes = self.times.tz_localize(None).to_numpy().astype("M8[m]").astype(float)
        time_weights = 1 + np.sin(minutes) / 2
        # The offset tells a zero from a gap.
        values = np.where(np.isnan(self.panel.y), 0, self.panel.y + np.pi)
        return np.asarray((values * series_weights).sum(axis=1) * time_weights)


def update_scores(folder: JournalFolder, outcomes: Outcomes) -> tuple[pd.DataFrame, int]:
    """Bring the journal's stored scores up to date with a table's `outcomes`.

    Return a row for each forecast, and how many had been scored in full before and have changed.
    Only forecasts whose outcomes have changed are read, so an old journal is no slower.
    """
    names = folder.list_forecasts()
    stored_rows, unchanged = _read_stored_scores(folder, outcomes)
    rows = []
    revised_count = 0
    for name in names:
        row = stored_rows[name] if name in unchanged else _score_forecast(folder, name, outcomes)
        previous = stored_rows.get(name)
        if previous:
            # A forecast that was scored before its outcomes were stored keeps the fuller score.
            if row["rows"] < previous["rows"]:
                row = previous | {"checksum": row["checksum"]}
            # Only a table that shows the clock change knows of the hour that it skipped.
            row = row | {"issued_rows": min(row["issued_rows"], previous["issued_rows"])}
            was_complete = previous["rows"] == previous["issued_rows"]
            if was_complete and not np.isclose(previous["mae"], row["mae"], equal_nan=True):
                revised_count += 1
        rows.append(row)
    table = pd.DataFrame(rows, columns=[*SCORE_COLUMNS, "name", "last", "checksum"])
    if unchanged != set(names):
        folder.write_scores(table)
    return table, revised_count


def attach_outcomes(issued: pd.DataFrame, outcomes: Outcomes) -> pd.DataFrame:
    """Return the issued rows whose outcomes have come, with those as `y`. Sums are left out.

    `issued` is one forecast's rows from the journal, with `unique_id, ds` and `is_sum`, which marks
    a sum of series. `outcomes` has the actual values.
    """
    rows = issued[~issued["is_sum"]]
    return rows.assign(y=outcomes.look_up(rows)).dropna(subset="y")


def describe_last_score(score: Mapping[Any, Any], origin: str) -> str:
    """Say in one statement how the last forecast did, from its row of the scores.

    `score` has the keys of `SCORE_COLUMNS`, with WAPE and coverage in percent. `origin` is the
    forecast's first time, as text.
    """
    comparison = "as good as"
    if not np.isclose(score["mae"], score["baseline_mae"]):
        comparison = "better than" if score["mae"] < score["baseline_mae"] else "worse than"
    statement = (
        f"The last forecast, from {origin} on, was {_format_error(score['wape'], score['mae'])}, "
        f"which is {comparison} a simple rule. Its 95% interval held "
        f"{score['coverage_95']:.0f}% of the values"
    )
    statement += ", which is poor." if score["coverage_95"] < _POOR_COVERAGE else "."
    if score["rows"] < score["issued_rows"]:
        statement += f" So far, {score['rows']:,} of its {score['issued_rows']:,} values have come."
    return statement


def _read_stored_scores(
    folder: JournalFolder, outcomes: Outcomes
) -> tuple[dict[str, Any], set[str]]:
    """Return each forecast's stored row of scores by name, and the names that need no rescoring.

    Those are the forecasts whose stored checksum still matches the table's `outcomes`.
    """
    stored = folder.read_scores()
    if stored is None:
        return {}, set()
    stored = stored.assign(
        origin=outcomes.convert_times(stored["origin"]), last=outcomes.convert_times(stored["last"])
    )
    checksums = outcomes.compute_checksums(stored["origin"], stored["last"])
    is_unchanged = np.isclose(checksums, stored["checksum"], rtol=_CHECKSUM_TOLERANCE, atol=0)
    by_name = {row["name"]: row for row in stored.to_dict("records")}
    return by_name, set(stored["name"][is_unchanged])


def _score_forecast(folder: JournalFolder, name: str, outcomes: Outcomes) -> dict[str, Any]:
    """Score the forecast `name`, store its outcomes, and return its row of the scores.

    An outcome that this table lacks is taken from those that earlier tables gave. The row has the
    metrics, the `model` and its `baseline`, the forecast's `name`, `origin` and `last` time, a
    `checksum` of the table's values in that span, and how many of its `issued_rows` have an
    outcome, as `rows`.
    """
    issued = folder.read_forecast(name)
    stored_values = np.full(len(issued), np.nan)
    earlier_values = folder.read_outcomes(name)
    if earlier_values is not None:
        # It is shorter if series have been added to the forecast since.
        stored_values[: len(earlier_values)] = earlier_values
    values = np.where(issued["is_sum"], np.nan, outcomes.look_up(issued))
    values = np.where(np.isnan(values), stored_values, values)
    if not np.array_equal(values, stored_values, equal_nan=True):
        folder.write_outcomes(name, values)

    scored = issued.assign(y=values).dropna(subset="y")
    never_comes = outcomes.flag_skipped_times(issued["ds"]) & np.isnan(values)
    is_scorable = ~issued["is_sum"] & ~never_comes
    origin = issued["origin"][:1]
    last_time = issued["ds"].nlargest(1)
    return {
        "name": name,
        "origin": outcomes.convert_times(origin)[0],
        "last": outcomes.convert_times(last_time)[0],
        "checksum": outcomes.compute_checksums(origin, last_time).item(),
        **issued[["model", "baseline"]].iloc[0],
        "rows": len(scored),
        "issued_rows": int(is_scorable.sum()),
        **_compute_metrics(scored),
    }


def _compute_metrics(rows: pd.DataFrame) -> dict[str, float]:
    """Score the columns `forecast` and `baseline_forecast` of `rows` against the outcomes `y`.

    Return the MAE and WAPE of both, and the forecast's bias and its intervals' coverage. The bias
    is the sum of `forecast - y` over that of `|y|`. All but the MAEs are percentages. One that is
    undefined, as when all of `y` is zero, is NaN.
    """
    metrics = dict.fromkeys(_METRICS, np.nan)
    if rows.empty:
        return metrics
    y = rows["y"].to_numpy()
    for prefix in ("", "baseline_"):
        forecast = rows[f"{prefix}forecast"].to_numpy()
        metrics[f"{prefix}mae"] = scores.mae(y, forecast)
        if y.any():
            metrics[f"{prefix}wape"] = scores.wape(y, forecast)
    if y.any():
        metrics["bias"] = 100 * (rows["forecast"] - y).sum() / np.abs(y).sum()
    for level in LEVELS:
        low, high = (rows[column].to_numpy() for column in name_bound_columns(level))
        metrics[f"coverage_{level:g}"] = scores.coverage(y, low, high)
    return metrics


def _format_error(wape: float, mae: float) -> str:
    """Return "3.2% off" from the WAPE or, where that is undefined, "0.5 off" from the MAE."""
    return f"{wape:.1f}% off" if np.isfinite(wape) else f"{mae:.3g} off"
