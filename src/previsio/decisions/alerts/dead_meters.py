"""Alerts for runs of no value, of zero or of one value that are too long for a series' habits.

A run's evidence is its negative log-probability, were its steps independent. The threshold has a
Bonferroni correction for the number of series.
"""

import numpy as np
import pandas as pd

from previsio.decisions.alerts.alert import Alert, format_span, format_time
from previsio.decisions.alerts.watch import Watch, count_week_steps
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows

#: The chance that one kind of run raises an alert on a healthy table.
_FALSE_ALERTS = 0.001
#: The least chance that a step has of any state, however clean the past is.
_LEAST_CHANCE = 1e-4
#: All series' rate counts as so many of a series' own steps.
_SHARED_STEPS = 30
#: Last year's zeros were a closure if they lasted so many days, which a long weekend does not. This
#: year's may come so many days earlier or later.
_FEWEST_CLOSED_DAYS = 4
_CLOSURE_SLACK_DAYS = 7
#: A closed season may end so many weeks later than that slack allows.
_LATE_WEEKS = 3
#: One whole day of zeros is an alert in a series that is never zero, if its usual values then are
#: this share of its mean or more, and so no boiler is just off for the summer.
_LEAST_USUAL_SHARE = 0.3
#: Counts with a mean above this are as good as never zero by chance.
_SMALLEST_SURE_MEAN = 15
#: A reading is a late one if its excess over the usual is within these shares of the use missed.
_LATE_READING_SHARES = (0.6, 1.5)


def find_dead_meters(watch: Watch) -> tuple[list[Alert], Flags]:
    """Find series that have no value, are zero or repeat one value for improbably long.

    `watch` has the latest readings `y`, as times x series, beside their usual values and last
    year's. Only runs that reach the new data count: the rows from `watch.since` on. A run's
    evidence is its summed surprisal, against a Bonferroni threshold. Return an alert for each
    series' least likely run of each kind, and flags, as times x series, of the values that those
    runs or a yearly closure explain.
    """
    y = watch.y
    seen = ~np.isnan(watch.y)
    is_due = (
        np.logical_or.accumulate(seen)
        & ~watch.is_idle
        & ~_flag_long_spells(watch, np.isnan(watch.last_year))
    )
    was_closed = _flag_long_spells(watch, watch.last_year == 0) | _flag_short_closures(watch)
    is_open = seen & (watch.forecast != 0) & ~was_closed
    is_whole = (np.nan_to_num(y) % 1 == 0).all(axis=0)
    # Small counts are zero, and repeat, by chance.
    size = np.nan_to_num(windows.mean(np.abs(y[: watch.since])))
    zero_chance = is_whole * np.exp(-size)
    repeat_chance = is_whole / np.sqrt(1 + 4 * np.pi * size)
    # By kind: the times in that state, the times that count, and the state's least probability.
    states = {
        "stopped": (~seen & is_due, is_due, 0 * size),
        "zero": (y == 0, is_open, zero_chance),
        "stuck": ((y == windows.lag_rows(y, 1)) & (y != 0), seen & (y != 0), repeat_chance),
    }
    week = count_week_steps(watch.frequency)
    alerts = []
    explained = was_closed & (y == 0)
    for kind, (state, counted, least_chance) in states.items():
        evidence = _measure_surprisal(watch, state, counted, least_chance)
        # A weekend without rows does not end a run.
        in_run = state | (watch.is_idle & ~seen)
        run_evidence = np.cumsum(evidence, axis=0)
        # Restart the cumulative sum wherever a run ends.
        run_evidence -= np.maximum.accumulate(np.where(in_run, 0, run_evidence), axis=0)
        is_clear = run_evidence[watch.since :] > np.log(len(watch.ids) / _FALSE_ALERTS)
        fewest_steps = np.full(len(size), max(watch.frequency.cycle, 2 + (kind == "stuck")))
        if kind == "zero" and watch.frequency.step.days <= 1:
            is_sure = watch.is_never_zero & (~is_whole | (size > _SMALLEST_SURE_MEAN))
            is_lone_stop = (evidence > 0) & is_sure & (watch.usual > _LEAST_USUAL_SHARE * size)
            is_clear |= (is_lone_stop & (watch.last_year != 0))[watch.since :]
            fewest_steps[is_sure] = watch.frequency.cycle
        for series in np.flatnonzero(is_clear.any(axis=0)):
            last = watch.since + int(run_evidence[watch.since :, series].argmax())
            last += int(np.logical_and.accumulate(in_run[last + 1 :, series]).sum())
            first = last + 1 - int(np.logical_and.accumulate(in_run[last::-1, series]).sum())
            # A stuck run starts a row earlier, at the value that is then repeated.
            first += int(state[first:, series].argmax()) - (kind == "stuck")
            # A closed season that runs on a few weeks longer than last year's is no fault.
            latest = slice(max(first, last - _LATE_WEEKS * week), last + 1)
            if kind == "zero" and was_closed[latest, series].any() and last - first > week:
                explained[first : last + 1, series] = True
            elif last + 1 - first >= fewest_steps[series]:
                alerts.append(_describe_run(watch, kind, int(series), first, last))
                explained[first : last + 1 + (alerts[-1].kind == "late_reading"), series] = True
    return alerts, explained


def _flag_long_spells(watch: Watch, flags: Flags) -> Flags:
    """Flag the times in or near a spell of two weeks of unbroken `flags`, such as a closed season.

    `flags` and the result are times x series. A spell is widened by about half a week before its
    start, and two and a half weeks after its end. In weekly or coarser data, a week is a step.
    """
    week = count_week_steps(watch.frequency)
    whole_weeks = windows.trailing_mean(flags.astype(np.float32), 2 * week) == 1
    return np.asarray(
        pd.DataFrame(whole_weeks).rolling(5 * week, 1).max().shift(-5 * week // 2).ffill() > 0
    )


def _flag_short_closures(watch: Watch) -> Flags:
    """Flag, as times x series, the times within a week of where last year had four days of zeros.

    Such zeros were a closure, which is likely to come again, so zeros near it are no sign of a dead
    meter. `watch.last_year` has each time's value of a year earlier. Nothing is flagged in an
    intermittent series, or in data coarser than a day.
    """
    if watch.frequency.step.days > 1:
        return np.zeros(watch.y.shape, bool)
    day = watch.frequency.cycle
    was_zero = pd.DataFrame(watch.last_year == 0)
    was_closed = was_zero.rolling(_FEWEST_CLOSED_DAYS * day, min_periods=1, center=True).min()
    reach = (_FEWEST_CLOSED_DAYS + 2 * _CLOSURE_SLACK_DAYS) * day
    is_near = was_closed.rolling(reach, min_periods=1, center=True).max().to_numpy(bool)
    return np.asarray(is_near & ~watch.is_sparse)


def _measure_surprisal(watch: Watch, state: Flags, counted: Flags, least_chance: Floats) -> Floats:
    """Return the surprisal, -log(probability), of each time at which a series is in `state`.

    `state` flags a condition such as being zero, and `counted` the times at which it is judged.
    Both are times x series, as is the result, which is 0 unless both hold. The probability is the
    state's frequency at the same time of the week, before the new data that starts at the row
    `watch.since`. Its floors are the series' overall rate, shrunk toward that of all series, and
    `least_chance`, which has one value for each series.
    """
    period = count_week_steps(watch.frequency)
    past = np.where(counted, state, np.nan)[: watch.since]
    if not len(past):
        return np.zeros(state.shape)
    by_slot = windows.mean(windows.fold_into_cycles(past, period))[np.arange(len(state)) % period]
    # Nights say nothing of how often a day is zero.
    past_where_rare = np.where(by_slot[: watch.since] < 0.5, past, np.nan)
    hits = np.nansum(past_where_rare, axis=0)
    steps = np.count_nonzero(~np.isnan(past_where_rare), axis=0)
    rate = (hits + _SHARED_STEPS * (hits.sum() + 0.1) / (steps.sum() + 1)) / (steps + _SHARED_STEPS)
    chance = np.fmax(np.nan_to_num(by_slot, nan=1), np.maximum(rate, least_chance))
    return np.where(state & counted, -np.log(np.maximum(chance, _LEAST_CHANCE)), 0)


def _describe_run(watch: Watch, kind: str, series: int, first: int, last: int) -> Alert:
    """Build the alert for a run of that `kind` in one series, from row `first` to row `last`.

    `kind` is "stopped", "zero" or "stuck", and `series` is a column of the watch. Unless stuck, the
    run becomes a `late_reading` if the next value exceeds its usual one by about the use that the
    run missed. That missed use, the sum of the run's usual values, is the alert's size, in the
    data's unit. A usual value is the median of the same time in the three weeks before the run.
    """
    y = watch.y[:, series]
    frequency = watch.frequency
    # What was usual before the run, which a long run would itself become.
    period = count_week_steps(frequency)
    usual = np.resize(watch.usual[first : first + period, series], last + 2 - first)
    missed = float(np.nansum(usual[:-1]))
    when = watch.describe_period(first, last)
    when += f" ({format_span((last + 1 - first) * frequency.step)})"
    is_over = last + 1 < len(y)
    name, began, end = watch.ids[series], watch.times[first], watch.times[last]
    least, most = (share * missed for share in _LATE_READING_SHARES)
    if kind != "stuck" and is_over and least < y[last + 1] - usual[-1] < most:
        time = format_time(watch.times[last + 1], frequency)
        finding = f"has a late reading on {time}, which seems to hold all its use {when}"
        return Alert("late_reading", finding, name, began, missed, watch.times[last + 1])
    was, had = ("was", "had") if is_over else ("has been", "has had")
    finding = {
        "stopped": f"{had} no value {when}",
        "zero": f"{was} zero {when}",
        "stuck": f"{was} stuck at {y[first]:.6g} {when}",
    }[kind]
    return Alert(kind, finding, name, began, abs(missed), end)
