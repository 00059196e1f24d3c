"""What else happened to a meter: the changes in its baseline, and non-routine events after it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsio.decisions.baseline import Change
from previsio.decisions.savings.comparison import Comparison
from previsio.decisions.savings.controls import LARGEST_ROUTINE_FACTOR
from previsio.runtime.arrays import Flags

#: Days left out as an outage get a second reading if they would move the saving by so many points.
_LEAST_OUTAGE_POINTS = 1


@dataclass(frozen=True)
class Event:
    """A row of `Savings.events`."""

    unique_id: str
    #: "baseline" or "after".
    period: str
    #: "step", "trend", "episode", "closure", "outage" or "upheaval".
    kind: str
    #: Its first and last day. Both are the first day of a step's new level.
    start: pd.Timestamp
    end: pd.Timestamp
    #: The change of a mean day's use, in the data's unit and in percent; of a trend, in a year.
    change: float
    change_pct: float
    #: The saving without an episode's days, before a step, or with an outage's zeros counted.
    other_saved_pct: float
    message: str


def list_events(comparison: Comparison) -> Iterator[Event]:
    """Yield the changes in a meter's use other than the works, each with its dates, size and words.

    The baseline's steps, trends, episodes and closures come first, by date. Then come the
    non-routine events since the works, a change too large for works, and any outage. A `comparison`
    that is a total of meters yields nothing.
    """
    estimate = comparison.estimate
    if not estimate:
        return
    calendar = estimate.meter.conditions.calendar
    baseline, unit = estimate.baseline, comparison.unit

    def mask_share(change: Change) -> Change:
        return change if comparison.has_percentages else replace(change, share=np.nan)

    earlier = [*baseline.changes, *baseline.unconfirmed_steps]
    for change in sorted(earlier, key=lambda change: change.stop):
        shown = mask_share(change)
        words = f"In the baseline, {describe_change(shown, unit)}. {_describe_treatment(change)}"
        yield _make_event(comparison, "baseline", shown, np.nan, words)

    for change in sorted(map(mask_share, estimate.events), key=lambda change: change.stop):
        is_inside = change.flag_days(calendar)
        is_step = change.kind == "step"
        other = _compute_saved_pct(comparison, is_inside if is_step else ~is_inside)
        words = f"A non-routine event: {describe_change(change, unit)}. It is counted."
        if not np.isnan(other):
            words += f" {'Before it' if is_step else 'Without those days'}, {_describe_use(other)}."
        yield _make_event(comparison, "after", change, other, words)

    if comparison.has_percentages:
        yield from _list_upheaval(comparison, calendar.days)
        yield from _list_outage(
            comparison, estimate.meter.outage_use, estimate.expected, calendar.days
        )


def _list_upheaval(comparison: Comparison, days: pd.DatetimeIndex) -> Iterator[Event]:
    """Yield one event if a meter's use changed by more than energy-saving works can explain.

    That is a use since the works of over 2.5 times the expected, or under 1 / 2.5 of it.
    `comparison` has the actual and expected use on each of `days`. The event has the change of a
    mean day, in the data's unit and in percent, negative for a fall.
    """
    expected, actual = comparison.totals
    if 1 / LARGEST_ROUTINE_FACTOR < actual / expected < LARGEST_ROUTINE_FACTOR:
        return
    first, last = days[comparison.is_compared][[0, -1]]
    percent = 100 * actual / expected - 100
    words = (
        f"A non-routine event: from {first:%Y-%m-%d} {_describe_use(-percent)}, which works seldom "
        "bring. Look for a closure, a change of use or of fuel, or a fault of the meter."
    )
    change = (actual - expected) / comparison.is_compared.sum()
    yield Event(comparison.name, "after", "upheaval", first, last, change, percent, np.nan, words)


def _list_outage(
    comparison: Comparison, outage_use: np.ndarray, expected: np.ndarray, days: pd.DatetimeIndex
) -> Iterator[Event]:
    """Yield one event if counting a meter's outage moves its saving by a percentage point.

    An outage is days on which the meter read zero. They are left out as a fault, but may have been
    a real shutdown. `comparison` has the totals without them. `outage_use` and `expected` have a
    value for each of `days`. The first is the reading on the outage's days since the works, and NaN
    on all others. The event has the saving, in percent, with those days counted.
    """
    is_out = ~np.isnan(outage_use + expected)
    expected_total, actual_total = comparison.totals
    missed = expected[is_out].sum()
    other_saved_pct = 100 - 100 * (actual_total + outage_use[is_out].sum()) / (
        expected_total + missed
    )
    saved_pct = 100 - 100 * actual_total / expected_total
    if abs(other_saved_pct - saved_pct) < _LEAST_OUTAGE_POINTS:
        return
    first, last = days[is_out][[0, -1]]
    words = (
        f"The meter read zero on {is_out.sum():,} days from {first:%Y-%m-%d} to {last:%Y-%m-%d}. "
        "They are left out as an outage. If that was a real shutdown, "
        f"{_describe_use(other_saved_pct)}."
    )
    change = -missed / is_out.sum()
    yield Event(
        comparison.name, "after", "outage", first, last, change, -100, other_saved_pct, words
    )


def _make_event(
    comparison: Comparison, period: str, change: Change, other_saved_pct: float, message: str
) -> Event:
    """Return the row of the events table for one `change` in the use of the meter `comparison`.

    `period` is "baseline" or "after" the works. `other_saved_pct` is what the saving would be
    without the change, in percent, or NaN.
    """
    start, end = _find_dates(change)
    return Event(
        comparison.name,
        period,
        change.kind,
        start,
        end,
        change=change.amount,
        change_pct=100 * change.share,
        other_saved_pct=other_saved_pct,
        message=message,
    )


def _find_dates(change: Change) -> tuple[pd.Timestamp, pd.Timestamp]:
    first, last = (change.stop,) * 2 if change.kind == "step" else (change.start, change.stop - 1)
    return pd.Timestamp(first, unit="D"), pd.Timestamp(last, unit="D")


def _compute_saved_pct(comparison: Comparison, days: Flags) -> float:
    """Return the saving, in percent of the expected use, on the flagged `days` since the works.

    It is positive if less was used, and NaN if the expected use is no base for a percentage.
    """
    days = days & comparison.is_compared
    expected = comparison.expected[days].sum()
    if not comparison.has_percentages or expected <= 0:
        return np.nan
    return float(100 - 100 * comparison.actual[days].sum() / expected)


def _describe_use(saved_pct: float) -> str:
    return f"the use was {abs(saved_pct):.1f}% {'less' if saved_pct >= 0 else 'more'} than expected"


def describe_change(change: Change, unit: str) -> str:
    """Word a change, as in "the use fell by 120 kWh a day (30%) in a step on 2024-03-01"."""
    first, last = (f"{day:%Y-%m-%d}" for day in _find_dates(change))
    amount = f"{float(f'{abs(change.amount):.3g}'):,.10g} {unit}".rstrip() + " a day"
    percent = f"{abs(change.share):.0%}"
    size = amount if np.isnan(change.share) else f"{amount} ({percent})"
    is_rise = change.amount > 0
    if change.kind == "step":
        return f"the use {'rose' if is_rise else 'fell'} by {size} in a step on {first}"
    if change.kind == "trend":
        size = f"{amount} each year" if np.isnan(change.share) else f"{percent} a year"
        return f"the use had a trend, {'rising' if is_rise else 'falling'} by {size}"
    return f"the use was {size} {'higher' if is_rise else 'lower'} from {first} to {last}"


def _describe_treatment(change: Change) -> str:
    """Return a sentence on how the expected use allows for a `change` found before the works.

    The works are the energy-saving measures whose effect is estimated. A step is unconfirmed until
    a season of high use has followed it. A trend is steady if it held in each year, and its `share`
    is NaN if the use is too near zero for a rate of growth.
    """
    if not change.is_confirmed:
        return "No season of high use has followed, so it is averaged in, and not carried on."
    if change.is_steady and not np.isnan(change.share):
        return "It is expected to go on, so the works are not credited with it."
    return {
        "step": "The later level is expected. If that was the works, give an earlier "
        "--baseline-until.",
        "trend": "Its last level is expected.",
        "episode": "Those days are left out as a one-off episode.",
        "closure": "That is expected every year.",
    }[change.kind]
