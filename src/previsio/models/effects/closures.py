"""Occasions and flags on which a series is always zero, such as a shop's holidays."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.calendars import day_of_year
from previsio.series.occasions import DATE
from previsio.series.panel import Panel
from previsio.series.recurrence import recurring

_ALWAYS = 0.9
#: The chance that a flag's zeros are a coincidence must be below this.
_COINCIDENCE = 1e-3
_SHORTEST_SEASON_DAYS = 28


def closing_flags(y: Floats, flags: Mapping[str, Flags]) -> dict[str, Flags]:
    """For each flag that closes some series, which. Flags are times x series, or one column."""
    zero, seen, found = y == 0, ~np.isnan(y), {}
    for name, flag in flags.items():
        count, hits = (seen & flag).sum(axis=0), (zero & flag).sum(axis=0)
        elsewhere = ((zero & ~flag).sum(axis=0) + 0.5) / ((seen & ~flag).sum(axis=0) + 1)
        is_always = hits >= _ALWAYS * count
        closes = is_always & (elsewhere**hits < _COINCIDENCE) & (elsewhere < 0.7)
        if closes.any():
            found[name] = _with_newcomers(closes, is_always)
    return found


def closed_seasons(days: Panel) -> dict[str, Flags]:
    """The dates of a month or more on which a series has been zero in each of two or more years.

    Such zeros are too common in that series for any one date to stand out.
    """
    span = days.frequency.step.days
    if span > 7 or len(days.times) < days.frequency.year + _SHORTEST_SEASON_DAYS / span:
        return {}
    zeros, others = np.zeros((2, 365, len(days.ids)), int)
    for offset in range(span):
        day = day_of_year(days.times + pd.Timedelta(days=offset)) - 1
        np.add.at(zeros, day, days.y == 0)
        np.add.at(others, day, np.abs(days.y) > 0)
    # Where most values are zero anyway, a quiet month proves nothing.
    is_busy = others.sum(axis=0) > 2 * (zeros * (others > 0)).sum(axis=0)
    closed = np.zeros(zeros.shape, bool)
    for series in np.flatnonzero(is_busy & (zeros > 1).any(axis=0)):
        open_days = np.flatnonzero(others[:, series])
        for last, reopens in zip(open_days, [*open_days[1:], open_days[0] + 365], strict=True):
            between = np.arange(last + 1, reopens) % 365
            if np.count_nonzero(zeros[between, series] > 1) >= _SHORTEST_SEASON_DAYS:
                # A week has the occasions of all its days, and one closed day would close it.
                closed[between[span - 1 : len(between) - span + 1], series] = True
    dates = list(pd.date_range("2001", periods=365))
    found = {
        f"{DATE} {dates[day]:%m-%d}": closed[day] for day in np.flatnonzero(closed.any(axis=1))
    }
    return found | ({f"{DATE} 02-29": closed[59]} if closed[59].any() else {})


def closing_occasions(y: Floats, occasions: Mapping[str, Integers]) -> dict[str, Flags]:
    """The commonest closures are found first, and then no longer make a zero look usual."""
    y, names = y.copy(), list(occasions)
    found: dict[str, Flags] = {}
    for _ in range(2):
        shortlist = recurring(occasions, [y == 0], ~np.isnan(y), _ALWAYS)
        rows = np.flatnonzero(shortlist.any(axis=1))
        for row in sorted(rows, key=lambda row: -_breadth(names[row], occasions)):
            times = occasions[names[row]]
            count, hits = (~np.isnan(y[times])).sum(axis=0), (y[times] == 0).sum(axis=0)
            is_always = hits >= _ALWAYS * count
            # Zeros that another closure explains are no evidence for this one.
            if (closes := shortlist[row] & is_always & (hits >= 2)).any():
                closes = _with_newcomers(closes, is_always)
                found[names[row]] = closes | found.get(names[row], False)
                y[np.ix_(times, closes)] = np.nan
    return found


def _breadth(name: str, occasions: Mapping[str, Integers]) -> int:
    """A date wins a near tie: during a closure, those of its dates still to come are one behind."""
    return len(occasions[name]) + 2 * name.startswith(DATE)


def _with_newcomers(closes: Flags, is_always: Flags) -> Flags:
    """If most series close then, so does one that is too young to prove it, and never opened."""
    return is_always if closes.sum() > (~is_always).sum() else closes
