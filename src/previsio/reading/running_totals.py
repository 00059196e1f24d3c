"""Step 8's `--cumulative`: turn a meter's running total into the use from one reading to the next.

Resets, rollovers, dropouts and changes of meter are taken out of the total first.
"""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError

#: A rise is plausible up to so many times a large one.
_PLAUSIBLE_RISE_FACTOR = 3
#: A jump of so many plausible rises is another meter.
_NEW_METER_FACTOR = 30
#: With a larger share of falls, the values are no running total.
_MOST_FALLS = 0.3
#: With a smaller share of falls, it is no net meter.
_NET_METER_FALL_SHARE = 0.02
#: Nor is it with fewer falls than this.
_FEWEST_FALLS = 5


def remove_resets(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the rows in order of time, with totals that go on after a reset or a change of meter.

    `rows` has `unique_id, ds`, and a meter's running total as `y`. The added column `is_unknown`
    marks a reading whose rise such a change hides. A net meter, which truly runs backwards at
    times, keeps its small falls. Any other series that falls often is refused. What was mended is
    appended to `notes`.
    """
    rows = rows.drop_duplicates().sort_values("ds", kind="stable", ignore_index=True)
    totals = rows["y"].to_numpy(copy=True)
    is_unknown = np.zeros(len(rows), bool)
    falls = 0
    net_series = []
    steps_back = 0
    for name, readings in rows.dropna(subset="y").groupby("unique_id"):
        values = readings["y"].to_numpy()
        steps = readings["ds"].diff().dt.total_seconds()
        fall_count = int(np.count_nonzero(np.diff(values) < 0))
        if _is_net_meter(values):
            rises = np.diff(values)
            large_move = np.quantile(np.abs(rises), 0.95)
            is_jump = np.abs(rises) > _NEW_METER_FACTOR * _PLAUSIBLE_RISE_FACTOR * large_move
            totals[readings.index] = np.cumsum([values[0], *np.where(is_jump, 0, rises)])
            is_unknown[readings.index] = [False, *is_jump]
            net_series.append(str(name))
            continue
        if fall_count > max(_MOST_FALLS * len(values), 2):
            raise PrevisioError(
                f"The series {name} falls at {fall_count:,} of its {len(values):,} readings, so it "
                "is no running total. Leave out --cumulative, or choose the column with --target."
            )
        lengths = (steps / (steps.median() or 1)).clip(lower=1).to_numpy()
        values, held_count = _flatten_small_dips(values)
        totals[readings.index], is_unknown[readings.index] = _splice_total_at_resets(
            values, lengths
        )
        falls += int(np.count_nonzero(np.diff(values) < 0))
        steps_back += held_count
    if net_series:
        notes.append(
            f"WARNING: the running total of {net_series[0]} often falls a little, as a net "
            "meter's does. There the use is negative."
        )
    if steps_back:
        notes.append(
            f"The running total steps back a little {_format_occurrences(steps_back)}. "
            "The use is 0 until it has caught up."
        )
    if falls:
        notes.append(f"The running total falls {_format_occurrences(falls)}.")
    if is_unknown.any():
        notes.append(
            f"The use at {rows['ds'][is_unknown].iloc[0]} is unknown, as the total jumps there: it "
            "was corrected, or the meter was changed."
        )
    return rows.assign(y=totals, is_unknown=is_unknown)


def difference_totals(rows: pd.DataFrame, absent_is_zero: bool, notes: list[str]) -> pd.DataFrame:
    """Turn each running total into the use since the reading before, and drop its first row.

    `rows` has `unique_id, ds`, the total `y` with its resets taken out, and `is_unknown`, which
    marks a rise that cannot be known. The result lacks that column, and has NaN for such a rise.
    The use over a gap belongs to no one step, so it is NaN too, unless `absent_is_zero` says that a
    step with no row had no use. A sentence for the user is added to `notes`.
    """
    readings = rows.dropna(subset="y")
    series = readings.groupby("unique_id")
    steps = series["ds"].diff()
    # Half a step of slack lets readings come a little late.
    after_gap = steps > 1.5 * steps.median()
    # A table of weekdays has no gap at the weekend.
    if readings["ds"].dt.day_of_week.max() < 5:
        after_gap &= (readings["ds"].dt.day_of_week != 0) | (steps > pd.Timedelta(days=3, hours=1))
    use = series["y"].diff().mask(readings["is_unknown"] | (after_gap & (not absent_is_zero)))
    notes.append("Each value is the rise of the running total since the reading before it.")
    return rows.assign(y=use.round(9)).drop(columns="is_unknown", index=steps.index[steps.isna()])


def _format_occurrences(count: int) -> str:
    return "1 time" if count == 1 else f"{count:,} times"


def _is_net_meter(values: Floats) -> bool:
    """Tell whether a total truly runs backwards at times, as with solar export.

    `values` are one series' readings in order. It must have many small falls, and wander like a
    random walk far from zero. Values that are no running total fall too, but by noise alone.
    """
    rises = np.diff(values)
    falls = rises < 0
    is_small = falls & (np.abs(values[1:]) > np.abs(values[:-1]) / 2)
    if is_small.sum() < max(_FEWEST_FALLS, _NET_METER_FALL_SHARE * len(values), 0.8 * falls.sum()):
        return False
    # What noise adds at one step it takes back at the next, so two steps go no further than one.
    two_steps = np.abs(values[2:] - values[:-2] - 2 * np.median(rises))
    one_step = np.abs(rises - np.median(rises))
    wanders = np.quantile(two_steps, 0.8) > 1.25 * np.quantile(one_step, 0.8)
    return bool(
        wanders and np.median(np.abs(values)) > _PLAUSIBLE_RISE_FACTOR * np.quantile(one_step, 0.95)
    )


def _flatten_small_dips(values: Floats) -> tuple[Floats, int]:
    """Hold a meter's running total at its peak where rounding or a small correction lowers it.

    `values` are one series' readings in order: 100, 102, 101.9, 104 become 100, 102, 102, 104.
    Return the mended readings, and the number of such dips.
    """
    values = values.copy()
    count = 0
    limit = _estimate_largest_rise(values)
    for fall in np.flatnonzero(np.diff(values) < 0) + 1:
        peak = values[fall - 1]
        position = fall
        # After a reset, too, a small total falls by little, but it falls most of the way to zero.
        lowest = max(peak - limit, 0.9 * peak)
        while position < len(values) and lowest <= values[position] < peak:
            position += 1
        values[fall:position] = peak
        count += int(position > fall)
    return values, count


def _estimate_largest_rise(values: Floats) -> float:
    """Return the largest plausible rise in one step: a multiple of the rises' 95th percentile.

    `values` are one series' running total, in order. The result is in their unit, and 0 if they
    never rise.
    """
    rises = np.diff(values)
    rises = rises[rises > 0]
    return (
        float(_PLAUSIBLE_RISE_FACTOR * np.quantile(rises, 0.95, method="lower"))
        if len(rises)
        else 0.0
    )


def _splice_total_at_resets(values: Floats, lengths: Floats) -> tuple[Floats, Flags]:
    """Return one series' total without its resets and rollovers, and which rises are unknown.

    `values` are a meter's running totals in order, and `lengths` the time since the reading before,
    in median steps. Both results have an entry for each reading. A reset restarts the total from 0,
    and a rollover wraps it at a power of ten. A reading that dropped out, such as a 0 between two
    true ones, becomes NaN. Any other fall, or a jump so large that it must be another meter, is an
    unknown rise, and adds 0 to the total.
    """
    rises = np.diff(values)
    largest_rise = _estimate_largest_rise(values)
    is_valid = np.ones(len(values), bool)
    falls = np.flatnonzero(rises < 0) + 1
    for fall, end in zip(falls, [*falls[1:], len(values)], strict=False):
        recovery = fall + int(np.searchsorted(values[fall:end], values[fall - 1]))
        # A reading of 0 between two true ones is no reset.
        if recovery < end and values[recovery] - values[recovery - 1] > largest_rise:
            is_valid[fall:recovery] = False
    before = values[is_valid][:-1]
    after = values[is_valid][1:]
    next_power_of_ten = 10 ** np.ceil(np.log10(np.maximum(before, 0) + 1e-9))
    use_if_rolled_over = next_power_of_ten - before + after
    # A small total is always near a power of ten, so its fall is taken for a reset.
    is_rollover = (use_if_rolled_over <= largest_rise) & (before > 20 * largest_rise)
    since_reset = np.where(is_rollover, use_if_rolled_over, after)
    is_reset = (since_reset >= 0) & (since_reset <= largest_rise) & (after < before / 2)
    is_rise = (after >= before) & (
        after - before <= _NEW_METER_FACTOR * largest_rise * lengths[is_valid][1:]
    )
    use = np.where(is_rise, after - before, np.where(is_reset, since_reset, 0))
    totals = np.full(len(values), np.nan)
    is_unknown = np.zeros(len(values), bool)
    totals[is_valid] = np.cumsum([values[0], *use])
    is_unknown[is_valid] = [False, *(~is_rise & ~is_reset)]
    return totals, is_unknown
