"""Occasions and flags on which a series is always zero, such as a shop's holidays."""

from collections.abc import Mapping

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.occasions import DATE
from previsio.series.recurrence import recurring

_ALWAYS = 0.9
#: The chance that a flag's zeros are a coincidence must be below this.
_COINCIDENCE = 1e-3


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
