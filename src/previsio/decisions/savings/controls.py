"""What untreated series say of a treated one: which to trust, their pooled movement, its weight."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsio.decisions.baseline import Change
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows

#: Works seldom move a whole building's use by this factor: down by 60%, or up by 150%.
LARGEST_ROUTINE_FACTOR = 2.5
#: Events of two series that lie within so many days are the same event.
_SAME_EVENT_DAYS = 21
#: Residuals are compared as means of so many days, which are nearly independent.
_BLOCK_DAYS = 28
_FEWEST_BLOCKS = 6
#: An effect within so many standard errors of zero gets no weight.
_LEAST_STANDARD_ERRORS = 2


@dataclass(frozen=True, eq=False)
class Control:
    """One untreated series against its own baseline."""

    name: str
    #: Its actual use over its expected, as `measure_ratios` gives them.
    ratios: Floats
    #: The scale of its drift, by its own residuals.
    drift_scale: float
    #: Its later steps and episodes. An upheaval is a step at the works.
    events: list[Change]


def measure_ratios(use: Floats, layers: Floats) -> Floats:
    """Return a control's `use` over each of its predictions, `layers`, as predictions x days.

    A ratio of small numbers is wild, so both sides are raised to a fifth of the mean day.
    """
    layers = np.where(np.isnan(layers), layers[0], layers)
    padding = np.maximum(np.nanmean(np.abs(layers[0])) / 5 - layers, 0)
    return windows.divide_or_nan(use + padding, layers + padding)


def is_among(event: Change, others: list[Change]) -> bool:
    """Tell whether another series' events have one of this kind and direction, at this time."""
    return any(
        other.kind == event.kind
        and other.amount * event.amount > 0
        and abs(other.stop - event.stop) <= _SAME_EVENT_DAYS
        for other in others
    )


def find_disturbed_controls(
    controls: list[Control], treated_events: list[Change]
) -> dict[str, Change]:
    """Return, by name, each control's event that under half of the other series share."""
    disturbed = {}
    for control in controls:
        peers = [treated_events, *(other.events for other in controls if other is not control)]
        for event in reversed(control.events):
            if 2 * sum(is_among(event, events) for events in peers) < len(peers):
                disturbed[control.name] = event
    return disturbed


def pool_controls(
    controls: list[Control], residuals: Floats, sizes: Floats, before: Flags, after: Flags
) -> tuple[float, Floats]:
    """Return the controls' weight, from 0 to 1, and their movement, as predictions x days.

    The movement is each day's median ratio less 1, and averages 0 over the last year `before`. The
    other arrays are the treated series', by day: its `residuals`, and its expected use as `sizes`.
    The weight is the share of the movement that those residuals follow. It is more if the controls
    agree on a shift since the works, which the treated series cannot confirm.
    """
    last_year = np.flatnonzero(before)[-365:]
    ratios = np.array([control.ratios for control in controls])
    medians = pd.DataFrame(ratios.reshape(len(controls), -1)).median().to_numpy()
    medians = medians.reshape(ratios.shape[1:])

    def average(values: Floats, days: np.ndarray) -> float:
        weights = np.where(np.isnan(values), 0, sizes)[days]
        return float(np.nansum(values[days] * weights) / (weights.sum() or np.nan))

    movement = medians / average(medians[0], last_year) - 1
    shift = average(movement[0], after)
    if np.isnan(shift):
        return 0.0, np.zeros(movement.shape)
    # A day on which no control has a value moves as the rest of its period.
    movement = np.where(np.isnan(movement), shift * after, movement)

    shifts = pd.Series([average(control.ratios[0], after) for control in controls])
    drift_variance = np.mean([control.drift_scale**2 for control in controls])
    shift_error = np.sqrt(np.fmax(shifts.var(), drift_variance) / len(controls))
    agreed = _shrink(shift, shift_error)
    followed = _regress_blocks(residuals, sizes * movement[0], sizes, before, after)
    return float(np.clip(max(agreed, followed), 0, 1)), movement


def _regress_blocks(
    residuals: Floats, moved: Floats, sizes: Floats, before: Flags, after: Flags
) -> float:
    """Return the shrunk slope of `residuals` on `moved`, in blocks, with a free step at the works.

    Each period loses its own share of `sizes`, so that a saving does not count.
    """
    parts = []
    for days in (before, after):
        values = np.array([residuals, moved])[:, days]
        values -= np.outer(values.sum(axis=1), sizes[days]) / (sizes[days].sum() or 1)
        parts.append(np.add.reduceat(values, np.arange(0, days.sum(), _BLOCK_DAYS), axis=1))
    y, x = np.hstack(parts)
    if len(y) < _FEWEST_BLOCKS or not x.any():
        return 0.0
    slope = float(x @ y / (x @ x))
    error = np.sqrt(((y - slope * x) ** 2).sum() / (len(y) - 3) / (x @ x))
    return slope * _shrink(slope, error)


def _shrink(effect: float, error: float) -> float:
    """Return the share of an `effect` to keep, given its standard `error`: Breiman's garrote."""
    threshold = _LEAST_STANDARD_ERRORS * error
    return 1 - (threshold / effect) ** 2 if abs(effect) > threshold else 0.0
