"""The sums that `--totals` adds: only of like series, and named for any that they lack."""

import numpy as np
import pandas as pd

from previsio.models.effects.faults import outages
from previsio.predictor.task.findings import listed
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.kinds import has_fallen_silent, has_stopped, is_sparse
from previsio.series.panel import Panel
from previsio.series.totals import KIND, Groups, groups_of, split_by_quantity

#: A sum keeps its name if it lacks less than this share, which is far below any forecast's error.
_NEGLIGIBLE_SHARE = 0.002
#: Counts with more zeros than this share are sales, for which a lasting zero is no fault.
_RARE_ZEROS = 0.05
_FEWEST_ZEROS, _MOST_NAMED = 4, 3


def find_groups(
    panel: Panel, levels: pd.DataFrame, zeros_are_true: bool, notes: list[str]
) -> Groups:
    """Return the positions of each sum's series, by the sum's name.

    Nothing tells a dead meter from a closed building, so a series that has stopped is in neither
    the forecast nor the past of a sum, and the sum is called such as `total without b7`.
    `zeros_are_true` is for a table in which the user has said that no row means zero.
    """
    levels = levels.loc[panel.ids]
    groups = split_by_quantity(groups_of(levels.drop(columns=KIND)), levels[KIND])
    if (quantities := levels[KIND].dropna().unique()).size > 1:
        notes.append(
            f"Only like is added to like, so these are summed apart: {listed(quantities)}."
        )
    if (is_unknown := levels[KIND].isna()).any():
        names = listed(levels.index[is_unknown])
        notes.append(f"In no sum, as they name no fuel or unit and the others do: {names}.")

    is_dead = has_fallen_silent(panel.y, panel.frequency).copy()
    if not zeros_are_true:
        is_dead |= _reads_only_zero(panel)
    if not is_dead.any():
        return groups
    ids, sizes = np.array(panel.ids), _usual_sizes(panel.y, is_dead)
    notes.append(f"WARNING: the sums leave out what has stopped: {listed(ids[is_dead])}.")
    return {
        _name_sum(name, members, ids, sizes, is_dead): members[~is_dead[members]]
        for name, members in groups.items()
        if not is_dead[members].all()
    }


def _reads_only_zero(panel: Panel) -> Flags:
    """Flag the meters that have gone to zero for so long that they are forecast to stay there."""
    y, frequency = panel.y, panel.frequency
    if not (y == 0).any():
        return np.zeros(len(panel.ids), bool)
    has_use = np.abs(y) > 0
    is_alive = windows.from_first_to_last(has_use)
    last_zeros = ((y == 0) & ~np.logical_or.accumulate(has_use[::-1])[::-1]).sum(axis=0)
    stopped = has_stopped(np.where(outages(y, frequency), np.nan, y), frequency.season)
    stopped |= last_zeros >= max(frequency.season, _FEWEST_ZEROS)
    # Meters do not die all at once: that is a closure, and zero is its true total.
    if stopped.all():
        return ~stopped

    while_alive = np.where(is_alive, y, np.nan)
    has_fractions = (while_alive % 1 > 0).any(axis=0)
    is_rarely_zero = (while_alive == 0).sum(axis=0) < _RARE_ZEROS * has_use.sum(axis=0)
    is_meter = (has_fractions | is_rarely_zero) & ~is_sparse(while_alive, frequency)
    return np.asarray(stopped & is_meter & ~_was_off_a_year_ago(while_alive, panel))


def _was_off_a_year_ago(while_alive: Floats, panel: Panel) -> Flags:
    """Flag the series that were zero for half of the same fortnight last year, and came back."""
    then = len(while_alive) - panel.frequency.year
    week = max(round(panel.frequency.year / 52), 1)
    fortnight = while_alive[max(then - week, 0) : max(then + week, 0)]
    return np.asarray((fortnight == 0).sum(axis=0) >= week)


def _usual_sizes(y: Floats, is_dead: Flags) -> Floats:
    """Return each series' mean absolute value, which for a dead one is from before it died."""
    is_over = is_dead & ~windows.from_first_to_last(np.abs(y) > 0)
    return np.nan_to_num(windows.mean(np.where(is_over, np.nan, np.abs(y))))


def _name_sum(name: str, members: Integers, ids: np.ndarray, sizes: Floats, is_dead: Flags) -> str:
    lacking = members[is_dead[members]]
    if sizes[lacking].sum() <= _NEGLIGIBLE_SHARE * sizes[members].sum():
        return name
    if len(lacking) > _MOST_NAMED:
        return f"{name} without {len(lacking)} stopped series"
    return f"{name} without {' and '.join(ids[lacking])}"
