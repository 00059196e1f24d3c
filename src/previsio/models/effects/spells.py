"""A spell of the year, from one date to another, in which a series or its week is different."""

from functools import partial

import numpy as np

from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows
from previsio.series.calendars import day_of_year
from previsio.series.panel import Panel

#: The share of what the usual week leaves that a spell must explain, before it is even tried.
_LEAST_SHARE = 0.4
_SHORTEST_DAYS = 28


def spells_of(values: Floats, panel: Panel) -> Integers:
    """2 x series: the first day of the year of the likeliest spell, and the day after its last.

    Both are 0 for a series that has none. `values` have no level.
    """
    weekday = panel.times.day_of_week.to_numpy() * (panel.frequency.step.days < 7)
    cells, seen = day_of_year(panel.times) * 7 + weekday, ~np.isnan(values)
    limit = 3 * windows.robust_deviation(values)
    calm, spells = np.nan_to_num(values.clip(-limit, limit)), np.zeros((2, values.shape[1]), int)
    for series in np.flatnonzero(seen.any(axis=0)):
        sums, counts = (
            np.bincount(cells, own[:, series], 367 * 7).reshape(-1, 7) for own in (calm, seen)
        )
        means = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        total = (calm[:, series] ** 2).sum() - (means**2 * counts.sum(axis=0)).sum()
        best = partial(_best, np.cumsum(sums - means * counts, axis=0), np.cumsum(counts, axis=0))
        # Every fifth day first, and then those around the best of them.
        first, last, _ = best(np.arange(0, 366, 5), np.arange(0, 366, 5))
        first, last, gain = best(
            *(np.arange(day - 5, day + 6).clip(0, 365) for day in (first, last))
        )
        if gain > _LEAST_SHARE * total:
            spells[:, series] = first + 1, last + 1
    return spells


def _best(
    sums: Floats, counts: Floats, firsts: Integers, lasts: Integers
) -> tuple[int, int, float]:
    """From running totals by day and weekday: the two days between which the means differ most."""
    inside, rows = (own[lasts] - own[firsts, None] for own in (sums, counts))
    sizes = rows * (counts[-1] - rows) / np.maximum(counts[-1], 1)
    gains = (inside**2 / np.where(sizes > 0, sizes, np.inf)).sum(axis=2)
    days = lasts - firsts[:, None]
    gains *= (days >= _SHORTEST_DAYS) & (days <= 365 - _SHORTEST_DAYS)
    first, last = np.unravel_index(gains.argmax(), gains.shape)
    return int(firsts[first]), int(lasts[last]), float(gains.max())
