"""The rows that the global model learns from and predicts: a series, an origin and a step."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from previsio.models.global_trees.settings import GlobalSettings
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.panel import Panel

#: If origins at one time of day give fewer rows than this, all origins are learnt from.
_ENOUGH_ROWS = 15_000
#: The iterations that find the sampling rate, once some origins have all their steps drawn.
_RESCALINGS = 5


@dataclass(frozen=True)
class Rows:
    """Positions in a history: the first unseen time, the step after it (from 0), the series."""

    origin: Integers
    ahead: Integers
    series: Integers

    @property
    def target(self) -> Integers:
        """The row number, in the history, of the time that each row forecasts."""
        return self.origin + self.ahead

    def find_last_in_phase(self, period: int) -> Integers:
        """Return, for each row, the latest time before its origin that is in its target's phase.

        The time is a row number of the history, a whole number of `period` steps before the target.
        With a week as the period, it is the last seen time with the target's weekday and hour.
        """
        return self.target - (self.ahead // period + 1) * period

    def pick(self, table: Floats, times: Integers) -> Floats:
        """Return `table[times, series]` for each row, and NaN for a time before the table starts.

        `table` is times x series, or one column that all series share.
        """
        cells = times * table.shape[1] + self.series if table.shape[1] > 1 else times
        if times.min(initial=0) >= 0:
            return table.take(cells)
        return np.where(times >= 0, table.take(np.maximum(cells, 0)), np.nan)

    def __getitem__(self, is_selected: Flags) -> "Rows":
        """Select the flagged rows."""
        return Rows(self.origin[is_selected], self.ahead[is_selected], self.series[is_selected])


def count_values_needed(cycle: int) -> int:
    """Return how many values a series needs for `auto`: three cycles (days), and at least four."""
    return max(3 * cycle, 4)


def make_forecast_rows(history: Panel, steps: int) -> Rows:
    """Return a row for each series at each of the next `steps`, ordered as steps x series."""
    ahead, series = np.indices((steps, len(history.ids))).reshape(2, -1)
    return Rows(np.full(len(ahead), len(history.times)), ahead, series)


def choose_origin_spacing(history: Panel, steps: int, spacing: int) -> int:
    """Return the steps between training origins, for forecasts of `steps` made `spacing` apart.

    It is the greatest common divisor of `spacing` and the steps in a day, so that training origins
    keep to the forecasts' times of day. It is 1 if that would give too few rows.
    """
    period = gcd(spacing, history.frequency.cycle)
    length, width = history.y.shape
    return period if (length - 1) // period * steps * width >= _ENOUGH_ROWS else 1


def draw_training_rows(
    history: Panel, steps: range, spacing: int, settings: GlobalSettings, seed: int
) -> tuple[Rows, Floats]:
    """Return training rows with a known outcome, and their weights, for the leads in `steps`.

    Origins are like those to come, which are `spacing` apart: if forecasts are always made at
    midnight, so are these. Later rows count for more, by exponential decay: in their weight, or in
    their chance of being drawn where there are more than `settings.rows`. A row is a series, an
    origin and a step. `steps` count from 0, and `spacing` is in steps.
    """
    cycle = history.frequency.cycle
    length = len(history.times)
    limit = settings.rows
    seen = ~np.isnan(history.y)
    origins = np.arange(length, 0, -choose_origin_spacing(history, len(steps), spacing))[1:]
    origin_numbers, series = np.nonzero(
        np.cumsum(seen, axis=0)[origins - 1] >= count_values_needed(cycle)
    )
    ages = (length - origins[origin_numbers]) / length
    recency: Floats = 0.5 ** (ages / (settings.half_life or np.inf))
    if len(origin_numbers) * len(steps) <= limit:
        pair, ahead = np.divmod(np.arange(len(origin_numbers) * len(steps)), len(steps))
        weights = recency[pair]
    else:
        pair, ahead, weights = _sample_rows(recency, len(steps), limit, np.random.default_rng(seed))
    rows = Rows(origins[origin_numbers[pair]], ahead + steps.start, series[pair])
    has_outcome = (rows.target < length) & seen[np.minimum(rows.target, length - 1), rows.series]
    return rows[has_outcome], weights[has_outcome]


def _sample_rows(
    recency: Floats, steps: int, count: int, random: np.random.Generator
) -> tuple[Integers, Integers, Floats]:
    """Draw about `count` rows without replacement, in proportion to `recency`.

    `recency` has a weight for each (origin, series) pair, which offers `steps` rows. Return each
    drawn row's pair, its step, and a weight that makes up for pairs that have run out of rows.
    """
    scale = count / recency.sum()
    for _ in range(_RESCALINGS):
        scale *= count / np.minimum(scale * recency, steps).sum()
    expected = np.minimum(scale * recency, steps)
    counts = (expected + random.random(len(recency))).astype(int).clip(max=steps)
    pair = np.repeat(np.arange(len(recency)), counts)
    rank = np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair]
    # An origin's steps are spread evenly, from a random first one.
    ahead = (rank * steps // counts[pair] + random.integers(steps, size=len(recency))[pair]) % steps
    return pair, ahead, (scale * recency / expected)[pair]
