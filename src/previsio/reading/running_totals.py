"""A meter's running total, as the use from one reading to the next."""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError

#: A rise is plausible up to so many times a large one.
_PLAUSIBLE = 3
#: A jump of so many plausible rises is another meter.
_NEW_METER = 30
#: Shares of the readings: with more falls it is no running total, and with fewer no net one.
_MOST_FALLS, _RARE, _FEWEST_FALLS = 0.3, 0.02, 5


def without_resets(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Totals that go on after a reset. `is_unknown` marks a rise that a change of meter hides."""
    rows = rows.drop_duplicates().sort_values("ds", kind="stable", ignore_index=True)
    totals, unknown, falls = rows["y"].to_numpy(copy=True), np.zeros(len(rows), bool), 0
    net, steps_back = [], 0
    for name, own in rows.dropna(subset="y").groupby("unique_id"):
        values, steps = own["y"].to_numpy(), own["ds"].diff().dt.total_seconds()
        fallen = int(np.count_nonzero(np.diff(values) < 0))
        if _is_net(values):
            rises = np.diff(values)
            is_jump = np.abs(rises) > _NEW_METER * _PLAUSIBLE * np.quantile(np.abs(rises), 0.95)
            totals[own.index] = np.cumsum([values[0], *np.where(is_jump, 0, rises)])
            unknown[own.index] = [False, *is_jump]
            net.append(str(name))
            continue
        if fallen > max(_MOST_FALLS * len(values), 2):
            raise PrevisioError(
                f"The series {name} falls at {fallen:,} of its {len(values):,} readings, so it is "
                "no running total. Leave out --cumulative, or choose the column with --target."
            )
        lengths = (steps / (steps.median() or 1)).clip(lower=1).to_numpy()
        values, held = _hold_through_steps_back(values)
        totals[own.index], unknown[own.index] = _continued(values, lengths)
        falls += int(np.count_nonzero(np.diff(values) < 0))
        steps_back += held
    if net:
        notes.append(
            f"WARNING: the running total of {net[0]} often falls a little, as a net meter's does. "
            "There the use is negative."
        )
    if steps_back:
        notes.append(
            f"The running total steps back a little {steps_back:,} time{'s' * (steps_back > 1)}. "
            "The use is 0 until it has caught up."
        )
    if falls:
        notes.append(f"The running total falls {falls:,} time{'s' * (falls > 1)}.")
    if unknown.any():
        notes.append(
            f"The use at {rows['ds'][unknown].iloc[0]} is unknown, as the total jumps there: it "
            "was corrected, or the meter was changed."
        )
    return rows.assign(y=totals, is_unknown=unknown)


def use_per_step(rows: pd.DataFrame, absent_is_zero: bool, notes: list[str]) -> pd.DataFrame:
    """The use over a gap belongs to no one step, so it is a gap too."""
    valued = rows.dropna(subset="y")
    series = valued.groupby("unique_id")
    steps = series["ds"].diff()
    after_gap = steps > 1.5 * steps.median()
    # A table of weekdays has no gap at the weekend.
    if valued["ds"].dt.day_of_week.max() < 5:
        after_gap &= (valued["ds"].dt.day_of_week != 0) | (steps > pd.Timedelta(days=3, hours=1))
    use = series["y"].diff().mask(valued["is_unknown"] | (after_gap & (not absent_is_zero)))
    notes.append("Each value is the rise of the running total since the reading before it.")
    return rows.assign(y=use.round(9)).drop(columns="is_unknown", index=steps.index[steps.isna()])


def _is_net(values: Floats) -> bool:
    """Whether it runs backwards at times. Use that was never added up does so by noise alone."""
    rises = np.diff(values)
    falls = rises < 0
    is_small = falls & (np.abs(values[1:]) > np.abs(values[:-1]) / 2)
    if is_small.sum() < max(_FEWEST_FALLS, _RARE * len(values), 0.8 * falls.sum()):
        return False
    # What noise adds at one step it takes back at the next, so two steps go no further than one.
    two_steps = np.abs(values[2:] - values[:-2] - 2 * np.median(rises))
    one_step = np.abs(rises - np.median(rises))
    wanders = np.quantile(two_steps, 0.8) > 1.25 * np.quantile(one_step, 0.8)
    return bool(wanders and np.median(np.abs(values)) > _PLAUSIBLE * np.quantile(one_step, 0.95))


def _plausible_rise(values: Floats) -> float:
    rises = np.diff(values)
    rises = rises[rises > 0]
    return float(_PLAUSIBLE * np.quantile(rises, 0.95, method="lower")) if len(rises) else 0.0


def _hold_through_steps_back(values: Floats) -> tuple[Floats, int]:
    """Keep a total at its peak where rounding or a small correction lowers it, and count those."""
    values, count = values.copy(), 0
    limit = _plausible_rise(values)
    for fall in np.flatnonzero(np.diff(values) < 0) + 1:
        peak, position = values[fall - 1], fall
        # After a reset, too, a small total falls by little, but it falls most of the way to zero.
        lowest = max(peak - limit, 0.9 * peak)
        while position < len(values) and lowest <= values[position] < peak:
            position += 1
        values[fall:position] = peak
        count += int(position > fall)
    return values, count


def _continued(values: Floats, lengths: Floats) -> tuple[Floats, Flags]:
    """NaN for a reading that dropped out. `lengths` are the usual steps since the one before."""
    rises = np.diff(values)
    limit = _plausible_rise(values)
    kept = np.ones(len(values), bool)
    falls = np.flatnonzero(rises < 0) + 1
    for fall, end in zip(falls, [*falls[1:], len(values)], strict=False):
        back = fall + int(np.searchsorted(values[fall:end], values[fall - 1]))
        # A reading of 0 between two true ones is no reset.
        if back < end and values[back] - values[back - 1] > limit:
            kept[fall:back] = False
    before, after = values[kept][:-1], values[kept][1:]
    rolled_over = 10 ** np.ceil(np.log10(np.maximum(before, 0) + 1e-9)) - before + after
    is_rollover = (rolled_over <= limit) & (before > 20 * limit)
    since_reset = np.where(is_rollover, rolled_over, after)
    is_reset = (since_reset >= 0) & (since_reset <= limit) & (after < before / 2)
    is_rise = (after >= before) & (after - before <= _NEW_METER * limit * lengths[kept][1:])
    use = np.where(is_rise, after - before, np.where(is_reset, since_reset, 0))
    totals, unknown = np.full(len(values), np.nan), np.zeros(len(values), bool)
    totals[kept] = np.cumsum([values[0], *use])
    unknown[kept] = [False, *(~is_rise & ~is_reset)]
    return totals, unknown
