"""From which origins a model is tested, and how its backtest rolls forward."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from previsio.evaluation.periods import LATEST, planned_origins
from previsio.evaluation.settings import Plan, Protocol
from previsio.runtime.arrays import Integers
from previsio.series.clocks import origins_by_local_clock
from previsio.series.panel import Panel

#: The latest share of the data that the origins lie in.
_TESTED_SHARE = 0.4
#: One origin in so many only calibrates the intervals.
_WARM_UP_PART = 4
_FRESH_SHARE = 0.75
_ALL_TIME = ["1000", "9998"]
_MOST_ORIGINS, _ENOUGH_ORIGINS, _FEWEST_ORIGINS = 120, 40, 6
_MOST_FORECASTS, _MOST_SERIES_ORIGINS = 3_000_000, 6000


@dataclass(frozen=True)
class Schedule:
    #: Its `warm_up` counts the first of the origins, which are not scored.
    plan: Plan
    #: Positions in the panel.
    origins: Integers

    @classmethod
    def sized_to(cls, panel: Panel, horizon: int) -> "Schedule":
        """The latest origins, as many as suit the table, after a fit on what came before."""
        count, step = _count_and_spacing(panel, horizon)
        origins = origins_by_local_clock(panel, len(panel.times), step * np.arange(-count, 0), step)
        # A fit that has missed much of the history would misjudge the members that learn.
        is_stale = count >= _ENOUGH_ORIGINS and _is_seasonal(panel, horizon)
        is_stale = is_stale and origins[0] < _FRESH_SHARE * len(panel.times)
        protocol = Protocol(horizon=horizon, step=step, refit=ceil(count / 2) if is_stale else None)
        return cls(whole_plan(protocol, count), origins)

    @classmethod
    def before_the_end(cls, panel: Panel, protocol: Protocol, most: int) -> "Schedule":
        """Up to `most` origins that lead up to the forecast, within the later half of the data."""
        origins = len(panel.times) - protocol.step * np.arange(most, 0, -1)
        origins = origins[origins >= max(len(panel.times) // 2, 1)]
        return cls(whole_plan(protocol, len(origins)), origins)

    @classmethod
    def planned(cls, panel: Panel, plan: Plan) -> "Schedule":
        """Those of a study's periods, and of their warm-up."""
        origins, warm_up = planned_origins(panel, plan)
        return cls(plan.model_copy(update={"warm_up": warm_up}), origins)

    def thinned(self, enough: int) -> "Schedule":
        """Over the same span with wider steps, so that about `enough` origins are left."""
        if (every := round(len(self.origins) / enough)) < 2:
            return self
        origins, plan = self.origins[-every::-every][::-1], self.plan
        refit = plan.refit and ceil(plan.refit / every)
        protocol = Protocol(horizon=plan.horizon, step=plan.step * every, refit=refit)
        return Schedule(whole_plan(protocol, len(origins)), origins)


def whole_plan(protocol: Protocol, origins: int) -> Plan:
    """For so many origins, with no delay. All steps and all origins after a warm-up are scored."""
    return Plan(
        **protocol.model_dump(include={"horizon", "step", "refit"}),
        warm_up=origins // _WARM_UP_PART,
        periods={LATEST: _ALL_TIME},
        horizons={"all": protocol.horizon},
    )


def most_origins(series: int, horizon: int) -> int:
    """How many a backtest can afford, and a `Predictor` keeps."""
    affordable = min(_MOST_FORECASTS // (series * horizon), _MOST_SERIES_ORIGINS // series)
    return min(_MOST_ORIGINS, max(affordable, _FEWEST_ORIGINS))


def _count_and_spacing(panel: Panel, horizon: int) -> tuple[int, int]:
    """How many origins to test from, and the steps from one to the next."""
    (length, series), cycle = panel.y.shape, panel.frequency.cycle
    room = int(_TESTED_SHARE * length)
    spacing = _spacing_within_day(cycle, horizon, room)
    available = room // spacing
    count = min(available, most_origins(series, horizon))

    # A few origins in a row would leave the last steps untested, so spread them over two horizons.
    if cycle == 1 and count < min(available, 2 * horizon):
        spacing = min(room // count, ceil(2 * horizon / count))
    # The scored origins go back a whole year, so that they include the season that is coming.
    if count >= _ENOUGH_ORIGINS and _is_seasonal(panel, horizon):
        days = ceil(panel.frequency.year / cycle / (count - count // _WARM_UP_PART))
        count = min(count, max(room // (days * cycle), _ENOUGH_ORIGINS))
        spacing = max(spacing, min(days, room // count // cycle) * cycle)
    return count, spacing


def _is_seasonal(panel: Panel, horizon: int) -> bool:
    """Whether the horizon reaches into another time of year, which the data has seen twice."""
    year = panel.frequency.year
    return year > panel.frequency.season and year <= min(13 * horizon, len(panel.times) // 2)


def _spacing_within_day(cycle: int, horizon: int, room: int) -> int:
    """A day, so that origins fall at the hour where the data ends, or else a whole part of one.

    It is shorter if too few days fit, or if a short horizon would be tested at one hour only.
    """
    parts_of_day = [steps for steps in range(1, cycle + 1) if cycle % steps == 0]
    suitable = [
        steps for steps in parts_of_day if steps <= horizon and room // steps >= _ENOUGH_ORIGINS
    ]
    return max(suitable, default=1)
