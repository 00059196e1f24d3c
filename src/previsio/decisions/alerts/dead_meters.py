"""Runs of no value, of zero or of one value, that are too long for a series' own habits."""

import numpy as np
import pandas as pd

from previsio.decisions.alerts.watch import Alert, Watch, span_in_words, time_in_words, week_of
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows

#: The chance that one kind of run raises an alert on a healthy table.
_FALSE_ALERTS = 0.001
#: The least chance that a step has of any state, however clean the past is.
_LEAST_CHANCE = 1e-4
#: All series' rate counts as so many of a series' own steps.
_SHARED_STEPS = 30


def dead_meters(watch: Watch) -> tuple[list[Alert], Flags]:
    """The alerts, and the times x series that they explain."""
    y, seen = watch.y, ~np.isnan(watch.y)
    is_due = (
        np.logical_or.accumulate(seen)
        & ~watch.is_idle
        & ~_for_weeks(watch, np.isnan(watch.last_year))
    )
    was_closed = _for_weeks(watch, watch.last_year == 0)
    is_open = seen & (watch.forecast != 0) & ~was_closed
    is_whole = (np.nan_to_num(y) % 1 == 0).all(axis=0)
    # Small counts are zero, and repeat, by chance.
    size = np.nan_to_num(windows.mean(np.abs(y[: watch.since])))
    zero, repeat = is_whole * np.exp(-size), is_whole / np.sqrt(1 + 4 * np.pi * size)
    states = {
        "stopped": (~seen & is_due, is_due, 0 * size),
        "zero": (y == 0, is_open, zero),
        "stuck": ((y == windows.lagged(y, 1)) & (y != 0), seen & (y != 0), repeat),
    }
    alerts, explained = [], was_closed & (y == 0)
    for kind, (state, counted, least) in states.items():
        evidence = _surprises(watch, state, counted, least)
        # A weekend without rows does not end a run.
        in_run = state | (watch.is_idle & ~seen)
        total = np.cumsum(evidence, axis=0)
        total -= np.maximum.accumulate(np.where(in_run, 0, total), axis=0)
        is_clear = total[watch.since :] > np.log(len(watch.ids) / _FALSE_ALERTS)
        for series in np.flatnonzero(is_clear.any(axis=0)):
            last = watch.since + int(total[watch.since :, series].argmax())
            last += int(np.logical_and.accumulate(in_run[last + 1 :, series]).sum())
            first = last + 1 - int(np.logical_and.accumulate(in_run[last::-1, series]).sum())
            first += int(state[first:, series].argmax()) - (kind == "stuck")
            if last + 1 - first >= max(watch.frequency.cycle, 2 + (kind == "stuck")):
                alerts.append(_alert(watch, kind, int(series), first, last))
                explained[first : last + 1 + (alerts[-1].kind == "late_reading"), series] = True
    return alerts, explained


def _for_weeks(watch: Watch, flags: Flags) -> Flags:
    """Times in or beside two weeks that were flagged throughout, as a closed season is."""
    week = week_of(watch.frequency)
    whole_weeks = windows.trailing_mean(flags.astype(np.float32), 2 * week) == 1
    return np.asarray(
        pd.DataFrame(whole_weeks).rolling(5 * week, 1).max().shift(-5 * week // 2).ffill() > 0
    )


def _surprises(watch: Watch, state: Flags, counted: Flags, least: Floats) -> Floats:
    """Of each time in the state: the negative logarithm of its chance, going by the past."""
    period = week_of(watch.frequency)
    past = np.where(counted, state, np.nan)[: watch.since]
    if not len(past):
        return np.zeros(state.shape)
    by_slot = windows.mean(windows.by_cycle(past, period))[np.arange(len(state)) % period]
    # Nights say nothing of how often a day is zero.
    rare = np.where(by_slot[: watch.since] < 0.5, past, np.nan)
    hits, steps = np.nansum(rare, axis=0), np.count_nonzero(~np.isnan(rare), axis=0)
    rate = (hits + _SHARED_STEPS * (hits.sum() + 0.1) / (steps.sum() + 1)) / (steps + _SHARED_STEPS)
    chance = np.fmax(np.nan_to_num(by_slot, nan=1), np.maximum(rate, least))
    return np.where(state & counted, -np.log(np.maximum(chance, _LEAST_CHANCE)), 0)


def _alert(watch: Watch, kind: str, series: int, first: int, last: int) -> Alert:
    y, frequency = watch.y[:, series], watch.frequency
    # What was usual before the run, which a long run would itself become.
    period = week_of(frequency)
    usual = np.resize(watch.usual[first : first + period, series], last + 2 - first)
    missed, when = float(np.nansum(usual[:-1])), watch.when(first, last)
    when += f" ({span_in_words((last + 1 - first) * frequency.step)})"
    is_over = last + 1 < len(y)
    if kind != "stuck" and is_over and 0.6 * missed < y[last + 1] - usual[-1] < 1.5 * missed:
        time = time_in_words(watch.times[last + 1], frequency)
        finding = f"has a late reading on {time}, which seems to hold all its use {when}"
        return Alert("late_reading", finding, watch.ids[series], watch.times[first], missed)
    was, had = ("was", "had") if is_over else ("has been", "has had")
    finding = {
        "stopped": f"{had} no value {when}",
        "zero": f"{was} zero {when}",
        "stuck": f"{was} stuck at {y[first]:.6g} {when}",
    }[kind]
    return Alert(kind, finding, watch.ids[series], watch.times[first], abs(missed))
