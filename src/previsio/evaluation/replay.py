"""Going through a log origin by origin, and learning from each outcome once it is reported."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from previsio.evaluation.error_memory import Corrections, Scales, ScorePool
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.naive_errors import mean_naive_errors, widest_needed
from previsio.evaluation.seasonal_spread import seasonal_spread
from previsio.evaluation.sizes import Sizes, has_started
from previsio.evaluation.skew import signed_quantiles
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.forecast import GRID, GRID_SCORES, normal_score
from previsio.series.kinds import since_launch

#: The two intervals whose coverage is followed. The other quantiles move with them.
_MISS_RATES = np.array([0.2, 0.05])
#: The places in the grid of their lower bounds, and of their upper ones.
_BOUNDS = np.searchsorted(GRID, [[10, 2.5], [90, 97.5]])
#: An interval that is this many first guesses wide is checked against the long history.
_SUSPECT, _MOST_PAST_ERRORS = 4, 1000
_YOUNG_CYCLES = 14


@dataclass(frozen=True)
class Spread:
    """How far the outcomes lie from the forecasts, as each origin could tell."""

    #: Origins x the grid: the quantiles of the signed scores.
    shapes: Floats
    #: What a score of 1 is in the data's unit, for each of `_BOUNDS` x origins x steps x series.
    units: Floats
    #: Origins x steps x series: each error, over the scale that its series had at its origin.
    scores: Floats
    #: Origins x steps: where the scores were too few for the wider interval.
    few_scores: Flags

    def reach(self, percent: float, origins: slice) -> Floats:
        """Origins x steps x series: from each forecast to its quantile."""
        score = normal_score(percent)
        shape = np.array([np.interp(score, GRID_SCORES, own) for own in self.shapes[origins]])
        outer = np.interp(abs(score), GRID_SCORES[_BOUNDS[1]], [0, 1])
        narrow, wide = self.units[int(score > 0), :, origins]
        units = (1 - outer) * narrow + outer * wide
        return shape[:, None, None] * units


def replayed(log: ForecastLog) -> Spread:
    count, horizon, series = shape = log.forecasts.shape
    scales, pool = Scales(horizon, series), ScorePool(count, horizon, series)
    corrections, sizes = Corrections(_MISS_RATES, horizon, series), Sizes(log)
    of_errors, young = sizes.of_forecasts * seasonal_spread(log, sizes), _is_young(log)
    errors = windows.divided(log.actuals - log.forecasts, of_errors)
    errors[np.broadcast_to(young[:, None], shape)] = np.nan
    # A zero that was foreseen, such as a solar panel's night, says nothing about the other times.
    is_telling = (errors != 0) | (log.forecasts != 0)
    scale_parts, units = np.empty((2, *shape)), np.empty((*_BOUNDS.shape, *shape))
    shapes, scores = np.empty((count, len(GRID))), np.full(shape, np.nan)
    few_scores, outcomes = np.empty((count, horizon), bool), _Outcomes(log.positions, horizon)

    for now, end in enumerate(log.last_reported + 1):
        for then, steps in outcomes.reported_before(end):
            error = errors[then, steps]
            telling = np.where(is_telling[then, steps], error, np.nan)
            scales.learn_common_factor(steps, np.abs(telling))
            own = windows.divided(telling, scales.whole(scale_parts[:, then, steps]))
            scores[then, steps] = own
            pool.add(steps, own)
            low, high = shapes[then].T[_BOUNDS, :, None] * units[:, :, then, steps]
            missed = (error < np.minimum(low, 0)) | (error > np.maximum(high, 0))
            corrections.learn(steps, missed, ~np.isnan(own))
            scales.learn(steps, np.abs(telling))

        # A guess is made again while there is little to base it on.
        is_new = (young[now] | ~(scales.guess[0] > 0)) & ~np.isnan(log.forecasts[now, 0])
        if is_new.any():
            scales.guess[:, is_new] = _first_guess(log, sizes, end, is_new)

        # Each outcome once, from its nearest origin: later steps show more of a bias than of skew.
        shapes[now], symmetric = signed_quantiles(pool.sample(outcomes.spacing(now)))
        by_step, too_few = pool.quantiles(_MISS_RATES)
        scale_parts[:, now], few_scores[now] = scales.parts(), too_few.any(axis=0)
        widths = by_step[..., None] * scales.whole(scale_parts[:, now]) * corrections.current()
        leans = np.maximum(shapes[now, _BOUNDS] / symmetric[_BOUNDS], 1e-9)[..., None]
        longest, limits = widths[-1] * leans[:, -1].max(), np.full((2, series), np.inf)
        if (wide := (longest > _SUSPECT * sizes.kept[now] * scales.guess).any(axis=0)).any():
            past = np.abs(errors[:now, :, wide][log.targets[:now] < end])
            limits[:, wide] = sizes.kept[now, wide] * _limit(log, sizes, end, wide, past)
        for side, lean in enumerate(leans):
            ordered = _in_order(np.minimum(widths, (limits / lean)[:, None]), too_few)
            units[side, :, now] = ordered / symmetric[_BOUNDS[1], None, None]
    units *= of_errors
    few_scores &= (log.forecasts != 0).any(axis=2)
    return Spread(shapes, units, scores, few_scores)


def _first_guess(log: ForecastLog, sizes: Sizes, end: int, series: Flags) -> Floats:
    """Steps x series: the errors of repeating the past, as shares of the size."""
    reach = range(log.delay, log.delay + log.horizon)
    naive = mean_naive_errors(since_launch(log.panel.y[:end, series]), log.panel.frequency, reach)
    return np.nan_to_num(windows.divided(naive, sizes.usual[end - 1, series]))


def _limit(log: ForecastLog, sizes: Sizes, end: int, series: Flags, errors: Floats) -> Floats:
    return widest_needed(
        log.panel.y[:end, series],
        log.panel.times[:end],
        sizes.of_values[:end, series],
        errors[:: len(errors) // _MOST_PAST_ERRORS + 1],
        log.panel.frequency,
        log.delay + log.horizon,
        _MISS_RATES,
    )


def _is_young(log: ForecastLog) -> Flags:
    """Origins x series: newcomers whose season is not yet known. Their errors will not last."""
    y, frequency = log.panel.y, log.panel.frequency
    youth = min(2 * frequency.season, _YOUNG_CYCLES * frequency.cycle)
    age = has_started(y).cumsum(axis=0)[log.last_reported]
    return np.asarray((age <= youth) & (age <= log.last_reported[:, None] - youth))


class _Outcomes:
    """Hands out each forecast once, when its outcome has been reported."""

    def __init__(self, origins: Integers, horizon: int) -> None:
        self._origins, self._steps = origins, np.arange(horizon)
        #: For each step, the number of the first origin whose outcome is still to come.
        self._waiting = np.zeros(horizon, int)

    def spacing(self, number: int) -> int:
        """The usual steps between the origins before that one."""
        return (
            int(self._origins[number - 1] - self._origins[0]) // (number - 1) if number > 1 else 1
        )

    def reported_before(self, end: int) -> Iterator[tuple[Integers, Integers]]:
        """Batches of origin numbers and their steps, oldest first, with no step twice in one."""
        while len(steps := np.flatnonzero(self._origins[self._waiting] + self._steps < end)):
            yield self._waiting[steps], steps
            self._waiting[steps] += 1


def _in_order(widths: Floats, too_few: Flags) -> Floats:
    """Half-widths, as levels x steps x series, that grow with the level."""
    # Where errors are too few to say, a step is taken to be no easier than those before.
    widths = np.where(too_few[..., None], np.fmax.accumulate(widths, axis=1), widths)
    # The levels' corrections move apart by chance, and must not close the gap between them.
    spacing = (-np.log(_MISS_RATES))[:, None, None] ** 0.25
    return np.asarray(np.maximum.accumulate(widths / spacing, axis=0) * spacing)
