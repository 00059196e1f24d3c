"""The rows that `auto` learns from and predicts: a series, an origin, and a step after it."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from previsio.models.global_trees.settings import GlobalSettings
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.panel import Panel

_ENOUGH_ROWS, _RESCALINGS = 15_000, 5


@dataclass(frozen=True)
class Rows:
    """Positions in a history: the first unseen time, the steps after it (from 0), the series."""

    origin: Integers
    ahead: Integers
    series: Integers

    @property
    def target(self) -> Integers:
        return self.origin + self.ahead

    def latest(self, period: int) -> Integers:
        """The last seen time that is a whole number of periods before the target."""
        return self.target - (self.ahead // period + 1) * period

    def pick(self, table: Floats, times: Integers) -> Floats:
        """Each row's value at its own time; NaN before the table starts."""
        cells = times * table.shape[1] + self.series if table.shape[1] > 1 else times
        if times.min(initial=0) >= 0:
            return table.take(cells)
        return np.where(times >= 0, table.take(np.maximum(cells, 0)), np.nan)

    def __getitem__(self, kept: Flags) -> "Rows":
        return Rows(self.origin[kept], self.ahead[kept], self.series[kept])


def shortest_history(cycle: int) -> int:
    """The values that a series needs before `auto` learns from it or forecasts it."""
    return max(3 * cycle, 4)


def next_rows(history: Panel, steps: int) -> Rows:
    """Every series at the `steps` after the history, in the order of a steps x series array."""
    ahead, series = np.indices((steps, len(history.ids))).reshape(2, -1)
    return Rows(np.full(len(ahead), len(history.times)), ahead, series)


def origin_spacing(history: Panel, steps: int, spacing: int) -> int:
    """That of the origins to learn from. Where those to come would give few rows, it takes all."""
    period, (length, width) = gcd(spacing, history.frequency.cycle), history.y.shape
    return period if (length - 1) // period * steps * width >= _ENOUGH_ROWS else 1


def training_rows(
    history: Panel, steps: range, spacing: int, settings: GlobalSettings, seed: int
) -> tuple[Rows, Floats]:
    """Rows with a known outcome, from origins like those to come, and their weights.

    If forecasts are always made at midnight, so are these. Later rows count for more: by weight,
    or by their chance of being drawn where there are too many.
    """
    cycle, length, limit = history.frequency.cycle, len(history.times), settings.rows
    seen = ~np.isnan(history.y)
    origins = np.arange(length, 0, -origin_spacing(history, len(steps), spacing))[1:]
    which, series = np.nonzero(np.cumsum(seen, axis=0)[origins - 1] >= shortest_history(cycle))
    ages = (length - origins[which]) / length
    worth: Floats = 0.5 ** (ages / (settings.half_life or np.inf))
    if len(which) * len(steps) <= limit:
        pair, ahead = np.divmod(np.arange(len(which) * len(steps)), len(steps))
        weights = worth[pair]
    else:
        pair, ahead, weights = _drawn(worth, len(steps), limit, np.random.default_rng(seed))
    rows = Rows(origins[which[pair]], ahead + steps.start, series[pair])
    known = (rows.target < length) & seen[np.minimum(rows.target, length - 1), rows.series]
    return rows[known], weights[known]


def _drawn(
    worth: Floats, steps: int, count: int, random: np.random.Generator
) -> tuple[Integers, Integers, Floats]:
    """About `count` rows, none twice: each one's place in `worth`, its step, and its weight.

    The weight makes up for a row that would be drawn more than once.
    """
    scale = count / worth.sum()
    for _ in range(_RESCALINGS):
        scale *= count / np.minimum(scale * worth, steps).sum()
    expected = np.minimum(scale * worth, steps)
    counts = (expected + random.random(len(worth))).astype(int).clip(max=steps)
    pair = np.repeat(np.arange(len(worth)), counts)
    rank = np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair]
    # An origin's steps are spread evenly, from a random first one.
    ahead = (rank * steps // counts[pair] + random.integers(steps, size=len(worth))[pair]) % steps
    return pair, ahead, (scale * worth / expected)[pair]
