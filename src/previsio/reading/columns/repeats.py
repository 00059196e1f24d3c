"""Tell a meter's readings that were downloaded twice from a till's sales that are alike."""

import numpy as np
import pandas as pd

from previsio.reading.columns import names
from previsio.reading.columns.assignment import COUNT, Roles
from previsio.runtime.arrays import Flags
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS
from previsio.series.keys import numbered, repeated

_HOUR = pd.Timedelta(hours=1)
#: With a larger share of times that have several values, the rows are events or several meters'.
_MOST_CLASHES = 0.1
#: So many equal sales in a row, apart from the first ones, are a second copy.
_SHORTEST_COPY = 3


def are_sales(roles: Roles | None) -> bool:
    """Tell whether the names of a table's columns are those of a till."""
    if roles is None or any(names.hints(column, names.METERED) for column in roles.targets):
        return False
    return any(names.hints(column, names.SOLD) for column in [*roles.targets, *roles.unused])


def find_repeated_readings(rows: pd.DataFrame, roles: Roles | None) -> Flags:
    """Mark the rows that repeat an earlier one exactly, in the series that are regular readings.

    `rows` has `unique_id, ds, y`, in the file's order.
    """
    is_copy = np.zeros(len(rows), bool)
    if (roles and COUNT in roles.targets) or not repeated(rows[KEYS]).any():
        return is_copy
    rows = rows[[*KEYS, "y"]].reset_index(drop=True)
    rows["is_repeat"] = repeated(rows)
    has_repeats = rows["unique_id"].isin(rows["unique_id"][rows["is_repeat"]].unique())
    for _, series in rows[has_repeats].groupby("unique_id", observed=True):
        if _has_copied_readings(series, are_sales(roles)):
            is_copy[series.index] = series["is_repeat"]
    return is_copy


def find_overlap(
    series: pd.Series, local: pd.Series, values: dict[str, pd.Series], roles: Roles
) -> Flags:
    """Mark the repeated readings of a table whose times have no zone yet.

    They would pass for the hour that a clock change repeats. That hour's rows may be equal too, so
    a time keeps two of them if it has twice as many as the hours on both sides of it.
    """
    rows = pd.DataFrame({"unique_id": series, "ds": local}, copy=False)
    if not repeated(rows).any():
        return np.zeros(len(rows), bool)
    rows = rows.assign(y=numbered(pd.DataFrame(values, copy=False))[0]).reset_index(drop=True)
    is_copy = find_repeated_readings(rows, roles)
    if not is_copy.any():
        return is_copy
    by_time, copies = rows.groupby(KEYS, observed=True)["y"], rows[is_copy]
    counts = by_time.size()

    def at(table: pd.Series, shift: pd.Timedelta) -> np.ndarray:
        wanted = pd.MultiIndex.from_arrays([copies["unique_id"], copies["ds"] + shift])
        return table.reindex(wanted, fill_value=0).to_numpy()

    around = np.maximum(at(counts, -_HOUR), at(counts, _HOUR))
    is_doubled = (around > 0) & (at(counts, 0 * _HOUR) >= 2 * around)
    has_one_value = at(by_time.nunique(), 0 * _HOUR) == 1
    is_second = ~copies.duplicated().to_numpy()
    is_copy[copies.index[is_doubled & has_one_value & is_second]] = False
    return is_copy


def note_repeats(count: int, notes: list[str]) -> None:
    notes.append(f"Counted once: {count:,} rows that repeat a reading exactly.")


def refuse_revised_readings(rows: pd.DataFrame) -> None:
    """Refuse to add up a meter's reading and its correction."""
    is_clash = repeated(rows[KEYS])
    if not 0 < is_clash.mean() <= _MOST_CLASHES:
        return
    has_clashes = rows["unique_id"].isin(rows["unique_id"][is_clash].unique())
    for name, series in rows[has_clashes].dropna(subset="y").groupby("unique_id", observed=True):
        times = series["ds"].drop_duplicates().sort_values()
        clashes = series["ds"][series["ds"].duplicated()]
        # One hour in autumn may come twice by a clock that no usual zone has.
        per_year = clashes.groupby(clashes.dt.year)
        is_clock_change = (per_year.max() - per_year.min() < _HOUR) & (per_year.max().dt.hour < 4)
        is_meter = times.diff().median() <= _HOUR and _are_regular(times)
        if is_meter and not is_clock_change.all():
            raise PrevisioError(
                f"The series {name} has two different readings for {len(clashes):,} of its times, "
                f"first at {clashes.min()}, and their sum would count that use twice. Keep one row "
                "for each time. If they are from two meters, name their column with --id, or add "
                "them with --id none."
            )


def _has_copied_readings(series: pd.DataFrame, is_sold: bool) -> bool:
    distinct, is_repeat = series[~series["is_repeat"]], series["is_repeat"]
    times = distinct["ds"].drop_duplicates().sort_values()
    if len(times) < (1 - _MOST_CLASHES) * len(distinct) or not _are_regular(times):
        return False
    if distinct["y"].nunique() == 1:
        # Events of one unit each come in numbers that vary, and a download repeats whole stretches.
        changes = np.count_nonzero(np.diff(series.groupby("ds").size()))
        if changes > max(4, 0.1 * len(times)):
            return False
    if not is_sold:
        return True
    follows_its_twin = is_repeat & (series["ds"] == series["ds"].shift())
    is_in_run = (is_repeat & ~follows_its_twin).rolling(_SHORTEST_COPY).sum() == _SHORTEST_COPY
    return bool(is_in_run.any())


def _are_regular(times: pd.Series) -> bool:
    """Tell whether most steps between these distinct, sorted times are about the usual one."""
    steps = times.diff().dropna()
    is_usual = (steps - steps.median()).abs() <= 0.12 * steps.median()  # Months differ so much.
    return len(steps) > 1 and bool(is_usual.mean() >= 0.75)
