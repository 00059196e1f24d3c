"""What a user should know about a table's values, in plain words."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from previsio.models.effects.faults import bad_last_readings
from previsio.reading import words
from previsio.reading.options import Options
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.clocks import on_own_clocks
from previsio.series.keys import positions
from previsio.series.kinds import is_sparse
from previsio.series.panel import Panel
from previsio.series.quality import find_issues

_FEWEST_GAPS, _FEWEST_READINGS, _FEW_UNITS = 5, 40, 10
#: Absent rows are scattered if they make this share of the gaps that chance would make of them.
_SCATTERED = 0.4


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
        notes.append(
            f"WARNING: the last value is a spike, and may mislead the forecast of: {listed(odd)}."
        )
    if silent:
        notes.append(f"Not forecast, as they have long had no value: {listed(silent)}.")
    for name, limit, beyond in (("min", options.min, np.less), ("max", options.max, np.greater)):
        if limit is not None and (count := beyond(panel.y, limit).sum()):
            notes.append(f"WARNING: {count:,} past values lie beyond the {name} of {limit:g}.")
    if (stopped := np.isnan(panel.y[-1]) & ~np.isin(panel.ids, silent)).any():
        early = listed(pd.Index(panel.ids)[stopped])
        notes.append(f"These end early, and are forecast from the common end too: {early}.")
    return notes


def refuse_omitted_zeros(
    rows: pd.DataFrame,
    panel: Panel,
    options: Options,
    targets: list[str],
    has_no_value: Callable[[pd.DatetimeIndex], Flags],
) -> None:
    """Ask what an absent row means, if the table looks like one that lists only what was sold.

    Such a table has no zeros, and lacks many rows here and there. An outage leaves one long gap.
    """
    is_seen = ~np.isnan(panel.y)
    if options.absent or options.cumulative or panel.frequency.year < 12 or is_seen.all():
        return
    has_row = np.zeros(panel.y.shape, bool)
    times, series = (
        positions(panel.times, rows["ds"]),
        positions(pd.Index(panel.ids), rows["unique_id"]),
    )
    has_row[times, series] = True
    is_expected = windows.from_first_to_last(is_seen) & ~has_no_value(panel.times)
    is_absent = is_expected & ~has_row
    values, absent = panel.y[is_seen], is_absent.sum(axis=0)
    # A refund may cancel a day's sales, so a few zeros do not show that zeros are written.
    if (values == 0).sum() > 0.02 * absent.sum() or (values < 0).mean() > 0.05:
        return
    share = absent / np.maximum(is_expected.sum(axis=0), 1)
    gaps = (is_absent[1:] & ~is_absent[:-1]).sum(axis=0)
    gaps_by_chance = absent * (1 - share)
    is_scattered = gaps >= np.maximum(_FEWEST_GAPS, _SCATTERED * gaps_by_chance)
    is_doubtful = is_scattered & (share >= _doubtful_shares(targets, panel))
    if is_doubtful.any():
        raise PrevisioError(
            f"It has no row for {share[is_doubtful].mean():.0%} of the times of "
            f"{listed(np.array(panel.ids)[is_doubtful])}. If an absent row means 0, as on a day "
            "with no sale, give --absent zero. If its value is unknown, give --absent gap."
        )


def _doubtful_shares(targets: list[str], panel: Panel) -> Floats:
    """Return the share of absent rows from which each series' may be zeros, by what it holds."""
    y, step, day = panel.y, panel.frequency.step, pd.Timedelta(days=1)
    if targets and all(words.hints(target, words.METERED) for target in targets):
        # A charger's days of use may be listed like sales. A logger's hours are not.
        is_uneven = np.nanstd(y, axis=0) > 0.3 * np.nanmean(y, axis=0)
        return np.where(is_uneven & (step >= day), 0.5, np.inf)
    is_sold = any(words.hints(target, words.SOLD) for target in targets)
    are_counts = ~(y % 1 > 0).any(axis=0)
    are_few = are_counts & (np.nanmin(y, axis=0) <= _FEW_UNITS)
    if step > day:
        # What always sells by the dozen in a week does not sell nothing in another.
        return np.where(are_few | (is_sold & ~are_counts), 0.1, 0.4)
    return np.where(is_sold | are_few | (are_counts & (step == day)), 0.1, 0.25)


def warn_of_running_totals(panel: Panel, options: Options) -> list[str]:
    """Name the series that only rise. A count of members does so too, so they are not refused."""
    if options.cumulative or panel.frequency.step > pd.Timedelta(days=1):
        return []
    y = panel.y
    rises, falls = (np.count_nonzero(sign * np.diff(y, axis=0) > 0, axis=0) for sign in (1, -1))
    # A sensor that drops out falls too, and then returns to where it was.
    records = np.count_nonzero(np.diff(np.fmax.accumulate(y), axis=0) > 0, axis=0)
    only_rises = (rises >= 100 * falls) | (records >= 0.9 * (rises + falls))
    if not (rising := only_rises & (rises >= _FEWEST_READINGS)).any():
        return []
    return [
        f"WARNING: these hardly ever fall: {listed(np.array(panel.ids)[rising])}. If they are a "
        "meter's running total, --cumulative forecasts the use."
    ]


def listed(names: Iterable[str]) -> str:
    first, rest = (every := list(names))[:5], len(every) - 5
    return ", ".join(first) + f" and {rest:,} more" * (rest > 0)
