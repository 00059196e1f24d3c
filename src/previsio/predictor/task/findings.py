"""What a user should know about a table's values, in plain words."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from previsio.models.effects.faults import bad_last_readings
from previsio.reading.options import Options
from previsio.runtime.arrays import Flags
from previsio.series import windows
from previsio.series.clocks import on_own_clocks
from previsio.series.kinds import is_sparse
from previsio.series.panel import Panel
from previsio.series.quality import find_issues

_MANY_GAPS, _FEWEST_GAPS, _FEWEST_READINGS = 0.1, 5, 40


def quality_notes(
    rows: pd.DataFrame, panel: Panel, options: Options, silent: list[str]
) -> list[str]:
    notes, events = [], find_issues(rows, panel=panel)
    if len(events):
        found = events["issue"].value_counts(sort=False)
        counted = ", ".join(
            f"{n:,} {str(name).replace('_', ' ')}{'s' * (n > 1)}" for name, n in found.items()
        )
        notes.append(f"In the data: {counted}. Scores use the raw values.")
    latest = events[(events["issue"] == "spike") & (events["end"] == panel.times[-1])]
    is_odd = bad_last_readings(panel.y, panel.frequency) & ~is_sparse(panel.y, panel.frequency)
    if is_odd.any():  # After a clock change, a routine's peak would look like one.
        is_odd &= bad_last_readings(on_own_clocks(panel).y, panel.frequency)
    if odd := sorted({*latest["unique_id"], *np.array(panel.ids)[is_odd].tolist()}):
        names = listed(odd)
        notes.append(
            f"WARNING: the last value is a spike, and may mislead the forecast of: {names}."
        )
    if silent:
        notes.append(f"Not forecast, as they have long had no value: {listed(silent)}.")
    for name, limit, beyond in (("min", options.min, np.less), ("max", options.max, np.greater)):
        if limit is not None and (count := beyond(panel.y, limit).sum()):
            notes.append(f"WARNING: {count:,} past values lie beyond the {name} of {limit:g}.")
    if (stopped := np.isnan(panel.y[-1]) & ~np.isin(panel.ids, silent)).any():
        names = listed(pd.Index(panel.ids)[stopped])
        notes.append(f"These end early, and are forecast from the common end too: {names}.")
    return notes


def misreading_warnings(
    panel: Panel, options: Options, has_no_value: Callable[[pd.DatetimeIndex], Flags]
) -> list[str]:
    """Signs that the table needs an option which it was not given."""
    y, ids, seen, notes = panel.y, np.array(panel.ids), ~np.isnan(panel.y), []
    if (
        options.absent == "gap"
        and not seen.all()
        and (y[seen] > 0).all()
        and not (y[seen] % 1).any()
    ):
        alive = windows.from_first_to_last(seen)
        expected = alive & ~has_no_value(panel.times)
        many = np.maximum(_MANY_GAPS * expected.sum(axis=0), _FEWEST_GAPS)
        if (gappy := (expected & ~seen).sum(axis=0) >= many).any():
            notes.append(
                f"WARNING: these counts have many gaps and no zero: {listed(ids[gappy])}. If a "
                "missing row means 0, give --absent zero, or the forecast will be too high."
            )
    if not options.cumulative and panel.frequency.step <= pd.Timedelta(days=1):
        rises, falls = (np.count_nonzero(sign * np.diff(y, axis=0) > 0, axis=0) for sign in (1, -1))
        # A sensor that drops out falls too, and then returns to where it was.
        records = np.count_nonzero(np.diff(np.fmax.accumulate(y), axis=0) > 0, axis=0)
        only_rises = (rises >= 100 * falls) | (records >= 0.9 * (rises + falls))
        if (rising := only_rises & (rises >= _FEWEST_READINGS)).any():
            notes.append(
                f"WARNING: these hardly ever fall: {listed(ids[rising])}. If they are a meter's "
                "running total, --cumulative forecasts the use."
            )
    if panel.frequency.step == pd.Timedelta(days=1) and _number_a_days_periods(panel.ids):
        notes.append(
            f"WARNING: the series are numbered 1 to {len(ids)}. If those are the periods of a "
            "day, name the date's column and theirs, as in --time date,period."
        )
    return notes


def _number_a_days_periods(ids: list[str]) -> bool:
    """Its hours, half-hours or quarter-hours, of which a clock change adds some."""
    return len(ids) in (24, 25, 48, 50, 96, 100) and set(ids) == {
        str(number + 1) for number in range(len(ids))
    }


def listed(names: Iterable[str]) -> str:
    first, rest = (every := list(names))[:5], len(every) - 5
    return ", ".join(first) + f" and {rest:,} more" * (rest > 0)
