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


def measure_ratios(use: Floats, predictions: Floats) -> Floats:
    """Return an untreated meter's daily `use` over each of its baseline's `predictions`.

    These ratios show how use moves without any works. They and `predictions` are 3 x days: the
    expected use, which also fills the others' gaps, the regression alone, and the cross-validated
    baseline. A ratio of small numbers is wild, so where a prediction is under a fifth of the mean
    day, the shortfall is added to both it and the use.
    """
    predictions = np.where(np.isnan(predictions), predictions[0], predictions)
    padding = np.maximum(np.nanmean(np.abs(predictions[0])) / 5 - predictions, 0)
    return windows.divide_or_nan(use + padding, predictions + padding)


def is_among(event: Change, others: list[Change]) -> bool:
    """Tell whether `others` has a change of this kind and direction, ending within 21 days."""
    return any(
        other.kind == event.kind
        and other.amount * event.amount > 0
        and abs(other.stop - event.stop) <= _SAME_EVENT_DAYS
        for other in others
    )


def find_disturbed_controls(
    controls: list[Control], treated_events: list[Change]
) -> dict[str, Change]:
    """Find the untreated meters with a step or an episode of their own, which are poor controls.

    An event is a meter's own if under half of its peers share it: the other `controls`, and the
    treated meter with its `treated_events`. Return the first such event in each one's list, by
    name.
    """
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
    """Return how far a treated meter should follow its untreated controls, and how those moved.

    Each control has `ratios` of its actual to its predicted use, as kinds of prediction x days. The
    movement has that shape: the controls' median ratio, relative to the last year before the works,
    less 1. The other arrays are the treated meter's, by day: its `residuals`, its absolute expected
    use as `sizes`, and flags of the days `before` and `after` its works.

    The weight, from 0 to 1, is the share of the movement that those residuals follow. It is more if
    the controls agree on a shift since the works, which the treated meter cannot confirm.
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
    agreed = _compute_garrote_factor(shift, shift_error)
    followed = _regress_blocks(residuals, sizes * movement[0], sizes, before, after)
    return float(np.clip(max(agreed, followed), 0, 1)), movement


def _regress_blocks(
    residuals: Floats, control_effect: Floats, sizes: Floats, before: Flags, after: Flags
) -> float:
    """Return the slope of a treated meter's `residuals` on its controls' effect, shrunk toward 0.

    Arrays are by day. `control_effect` is the change in use that the controls' movement implies,
    and `sizes` the expected use. The days `before` and `after` the works are each centred, in
    proportion to `sizes`, so that a saving does not count. The regression is on sums of four weeks.
    With too few of those, or within two standard errors of zero, the slope is 0.
    """
    parts = []
    for days in (before, after):
        values = np.array([residuals, control_effect])[:, days]
        values -= np.outer(values.sum(axis=1), sizes[days]) / (sizes[days].sum() or 1)
        parts.append(np.add.reduceat(values, np.arange(0, days.sum(), _BLOCK_DAYS), axis=1))
    y, x = np.hstack(parts)
    if len(y) < _FEWEST_BLOCKS or not x.any():
        return 0.0
    slope = float(x @ y / (x @ x))
    # The slope and the two centrings take three degrees of freedom.
    error = np.sqrt(((y - slope * x) ** 2).sum() / (len(y) - 3) / (x @ x))
    return slope * _compute_garrote_factor(slope, error)


def _compute_garrote_factor(effect: float, error: float) -> float:
    """Return the share of an `effect` to keep, given its standard `error`: Breiman's garrote."""
    threshold = _LEAST_STANDARD_ERRORS * error
    return 1 - (threshold / effect) ** 2 if abs(effect) > threshold else 0.0
