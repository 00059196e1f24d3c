"""The rows that the global model learns from and predicts: a series, an origin and a step."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from previsio.models.global_trees.settings import GlobalSettings
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.panel import Panel

#: A value is the outcome of a row for every step, so more rows than this teach a model little.
_ROWS_PER_OUTCOME = 1.5
#: A model still gets so many rows, if there are that many.
_ENOUGH_ROWS = 15_000
#: The least share of the rows that are for the first step, or for the first day of finer data.
_FIRST_STEP_SHARE = 0.25
_FIRST_DAY_SHARE = 0.45
#: The share of the weight on origins at other times of day than those to come.
_OFF_PHASE_SHARE = 0.25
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


def make_forecast_rows(ends: Integers, steps: int, series_count: int) -> Rows:
    """Return a row for each series at each of `steps` after each of the rows `ends`.

    They are ordered as origins x steps x series.
    """
    origin, ahead, series = np.indices((len(ends), steps, series_count)).reshape(3, -1)
    return Rows(ends[origin], ahead, series)


def draw_training_rows(
    history: Panel, horizon: int, spacing: int, settings: GlobalSettings, seed: int
) -> tuple[Rows, Floats]:
    """Return one model's training rows with a known outcome, and their weights, which average 1.

    A row is a series, an origin and one of `horizon` steps. The first day's steps get more than
    their share of rows, as they lean on other inputs than the later ones. `spacing` is the steps
    between the origins to come.
    """
    cycle = history.frequency.cycle
    length = len(history.times)
    seen = ~np.isnan(history.y)
    last_seen, series = np.nonzero(np.cumsum(seen[:-1], axis=0) >= count_values_needed(cycle))
    origins = last_seen + 1
    worth = _weigh_origins(length - origins, length, gcd(spacing, cycle), settings.half_life)
    count = min(settings.rows // 2, max(round(_ROWS_PER_OUTCOME * seen.sum()), _ENOUGH_ROWS))
    first_steps = min(cycle, horizon)
    least_share = _FIRST_DAY_SHARE if cycle > 1 else _FIRST_STEP_SHARE
    first_count = round(count * max(first_steps / horizon, least_share))

    random = np.random.default_rng(seed)
    first = _sample_rows(worth, range(first_steps), first_count, random)
    later = _sample_rows(worth, range(first_steps, horizon), count - len(first[0]), random)
    pair, ahead = np.append(first[0], later[0]), np.append(first[1], later[1])
    weights = np.append(first[2], later[2])
    rows = Rows(origins[pair], ahead, series[pair])
    has_outcome = (rows.target < length) & seen[np.minimum(rows.target, length - 1), rows.series]
    weights = weights[has_outcome]
    return rows[has_outcome], weights / (weights.mean() if len(weights) else 1)


def _weigh_origins(ages: Integers, length: int, period: int, half_life: float | None) -> Floats:
    """Return how much each training origin counts, from its age in steps before the history's end.

    It decays exponentially, with `half_life` as a share of the history's `length`. The origins to
    come are a whole number of `period` steps apart, so they share a time of day. Origins at that
    time count for most, and the others keep the model sound for data that ends at another hour.
    """
    recency = 0.5 ** (ages / length / (half_life or np.inf))
    off_phase = _OFF_PHASE_SHARE / (1 - _OFF_PHASE_SHARE) / max(period - 1, 1)
    return np.asarray(recency * np.where(ages % period == 0, 1, off_phase))


def _sample_rows(
    worth: Floats, steps: range, count: int, random: np.random.Generator
) -> tuple[Integers, Integers, Floats]:
    """Draw about `count` rows without replacement, in proportion to `worth`.

    `worth` has a weight for each (origin, series) pair, which offers a row at each of `steps`.
    Return each drawn row's pair, its step, and a weight that averages 1, and makes up for pairs
    that have run out of rows.
    """
    offered = len(steps)
    if not offered or not len(worth) or count <= 0:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    expected = np.full(len(worth), float(offered))
    if len(worth) * offered > count:
        scale = count / worth.sum()
        for _ in range(_RESCALINGS):
            scale *= count / np.minimum(scale * worth, offered).sum()
        expected = np.minimum(scale * worth, offered)
    counts = (expected + random.random(len(worth))).astype(int).clip(max=offered)
    pair = np.repeat(np.arange(len(worth)), counts)
    rank = np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair]
    # An origin's steps are spread evenly, from a random first one.
    first_steps = random.integers(offered, size=len(worth))
    ahead = (rank * offered // counts[pair] + first_steps[pair]) % offered
    weights = worth[pair] / expected[pair]
    return pair, ahead + steps.start, weights * (expected.sum() / worth.sum())
