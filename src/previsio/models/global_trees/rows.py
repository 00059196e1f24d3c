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
        """Return `table[time, series]` for each of these forecast rows, with its own series.

        `table` is times x series, or one column that all series share. `times` has a row number of
        it for each forecast row, and a negative one gives NaN.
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
    """Return every (origin, step ahead, series) to forecast, ordered as origins x steps x series.

    `ends` are the origins, each as the row number of its first time to forecast.
    """
    origin, ahead, series = np.indices((len(ends), steps, series_count)).reshape(3, -1)
    return Rows(ends[origin], ahead, series)


def draw_training_rows(
    history: Panel, horizon: int, spacing: int, settings: GlobalSettings, seed: int
) -> tuple[Rows, Floats]:
    """Sample training examples with a known outcome, and return them with weights that average 1.

    An example, or row, is a series of `history`, an origin and one of `horizon` steps. Recent
    origins are drawn more often, as are those at the time of day of the origins to come, which are
    `spacing` steps apart. The first day's steps get more than their share, as they lean on other
    inputs than the later ones.
    """
    cycle = history.frequency.cycle
    length = len(history.times)
    seen = ~np.isnan(history.y)
    last_seen, series = np.nonzero(np.cumsum(seen[:-1], axis=0) >= count_values_needed(cycle))
    origins = last_seen + 1
    importance = _weigh_origins(length - origins, length, gcd(spacing, cycle), settings.half_life)
    # `settings.rows` is the budget of two boosters, which get half each.
    count = min(settings.rows // 2, max(round(_ROWS_PER_OUTCOME * seen.sum()), _ENOUGH_ROWS))
    first_steps = min(cycle, horizon)
    least_share = _FIRST_DAY_SHARE if cycle > 1 else _FIRST_STEP_SHARE
    first_count = round(count * max(first_steps / horizon, least_share))

    random = np.random.default_rng(seed)
    first_pairs, first_ahead, first_weights = _sample_rows(
        importance, range(first_steps), first_count, random
    )
    later_pairs, later_ahead, later_weights = _sample_rows(
        importance, range(first_steps, horizon), count - len(first_pairs), random
    )
    pair = np.append(first_pairs, later_pairs)
    ahead = np.append(first_ahead, later_ahead)
    weights = np.append(first_weights, later_weights)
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
    # The `period - 1` other times of day together get `_OFF_PHASE_SHARE` of the weight.
    off_phase = _OFF_PHASE_SHARE / (1 - _OFF_PHASE_SHARE) / max(period - 1, 1)
    return np.asarray(recency * np.where(ages % period == 0, 1, off_phase))


def _sample_rows(
    importance: Floats, steps: range, count: int, random: np.random.Generator
) -> tuple[Integers, Integers, Floats]:
    """Draw about `count` training examples without replacement, in proportion to `importance`.

    `importance` has a weight for each (origin, series) pair, which offers an example at each of the
    `steps` ahead. Return three arrays with an entry for each drawn example: its pair's index, its
    step, and a sample weight. The weights average 1, and make up for pairs that ran out of steps.
    """
    offered = len(steps)
    if not offered or not len(importance) or count <= 0:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    expected = np.full(len(importance), float(offered))
    if len(importance) * offered > count:
        scale = count / importance.sum()
        for _ in range(_RESCALINGS):
            scale *= count / np.minimum(scale * importance, offered).sum()
        expected = np.minimum(scale * importance, offered)
    counts = (expected + random.random(len(importance))).astype(int).clip(max=offered)
    pair = np.repeat(np.arange(len(importance)), counts)
    rank = np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair]
    # An origin's steps are spread evenly, from a random first one.
    first_steps = random.integers(offered, size=len(importance))
    ahead = (rank * offered // counts[pair] + first_steps[pair]) % offered
    weights = importance[pair] / expected[pair]
    return pair, ahead + steps.start, weights * (expected.sum() / importance.sum())
