"""What is to be forecast: the panel, the known future, the horizon and the limits.

From which origins a model is tested, and how its backtest rolls forward.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.backtest import LATEST, backtest, planned_origins
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan, Protocol
from previsio.models.baselines import Baseline, baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.reading.options import Options
from previsio.reading.zones import Clock
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.calendars import never_observed, off_turn
from previsio.series.clocks import origins_by_local_clock
from previsio.series.kinds import has_fallen_silent, is_sparse
from previsio.series.panel import Future, Panel
from previsio.series.totals import Groups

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


@dataclass(frozen=True)
class Task:
    """A panel and the steps to forecast after it. A user's table also brings its options."""

    panel: Panel
    future: Future
    #: A study's own origins, or a slow model's. Without them, the backtest is sized to the panel.
    planned: Schedule | None = None
    #: The sums to add.
    groups: Groups = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    clock: Clock = field(default_factory=Clock)
    #: What was found and assumed in the data.
    notes: list[str] = field(default_factory=list)
    #: The covariates that `--weather` has added.
    weather: Collection[str] = ()
    #: Those over the future, with one past year's weather where no forecast reaches. One a year.
    weather_years: Sequence[Mapping[str, Floats]] = ()
    #: Of each covariate that was made from something else, the name of that, such as its column.
    made_from: Mapping[str, str] = field(default_factory=dict)
    #: What the future lacks, as an error's message. A model can be updated without it.
    lacks: str = ""
    #: The name of the column of values, if there is one for all series.
    target: str = ""
    #: The time of the table's last row, if its rows after the last value hold nothing.
    blank_until: pd.Timestamp | None = None
    #: The table's order of dates and its decimal mark, where its cells showed them.
    settled: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_backtest(cls, panel: Panel, plan: Plan) -> "Task":
        """A study's test on the periods of its plan."""
        future = panel.future(len(panel.times), plan.horizon)
        return cls(panel, future, Schedule.planned(panel, plan))

    @property
    def horizon(self) -> int:
        return len(self.future.times)

    @property
    def limits(self) -> tuple[float | None, float | None]:
        """The least and the most that a forecast can be."""
        return self.options.min, self.options.max

    @cached_property
    def schedule(self) -> Schedule:
        return self.planned or Schedule.sized_to(self.panel, self.horizon)

    @cached_property
    def extended(self) -> Panel:
        """The panel, continued through the future."""
        return self.panel.extended(self.future)

    @cached_property
    def baselines(self) -> dict[str, ForecastLog]:
        """Their backtests, which every model is compared with."""
        return {
            name: backtest(
                Baseline(settings), self.extended, self.schedule.origins, self.schedule.plan
            )
            for name, settings in baselines_for(self.panel.frequency).items()
        }

    @cached_property
    def sparse(self) -> Flags:
        """Scattered zeros that a flag explains are closures, and do not make a series sparse."""
        y = self.panel.y
        for values in self.panel.known.values() if (y == 0).any() else ():
            for flag in (values == 0, values == 1):
                closes = ((y == 0) & flag).sum(axis=0) >= 0.9 * (~np.isnan(y) & flag).sum(axis=0)
                y = np.where(flag & closes & (flag.mean(axis=0) < 0.7), np.nan, y)
        return is_sparse(y, self.panel.frequency)

    @property
    def is_mostly_sparse(self) -> bool:
        return bool(self.sparse.mean() >= 0.5)

    @cached_property
    def silent(self) -> list[str]:
        """The series that have had no value for so long that they are not forecast."""
        return np.array(self.panel.ids)[
            has_fallen_silent(self.panel.y, self.panel.frequency)
        ].tolist()

    @cached_property
    def is_wanted(self) -> Flags:
        """Steps x series: which forecasts the output has."""
        return ~self.has_no_value(self.future.times) & ~np.isin(self.panel.ids, self.silent)

    @property
    def has_zone(self) -> bool:
        """Whether its times carry their true zone."""
        return self.panel.times.tz is not None and self.clock.offsets_are_known

    def shown(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With its times as the user is given them."""
        times = [name for name in ("ds", "origin") if name in rows]
        return rows.assign(**{name: self.clock.shown(rows[name]) for name in times})

    def affordable_for(self, models: Iterable[Forecaster[Any]]) -> "Task":
        """With fewer origins, if one of the models is slow."""
        limits = [own.affordable_origins(own.visible(self.panel), self.horizon) for own in models]
        enough = min(filter(None, limits), default=None)
        return replace(self, planned=self.schedule.thinned(enough)) if enough else self

    def without_weather(self) -> "Task":
        def others(part: Panel | Future) -> dict[str, Floats]:
            return {name: own for name, own in part.known.items() if name not in self.weather}

        panel = replace(self.panel, known=others(self.panel), issued={})
        future = replace(self.future, known=others(self.future))
        options = self.options.model_copy(update={"weather": None})
        return replace(
            self, panel=panel, future=future, options=options, weather=(), weather_years=()
        )

    def has_no_value(self, times: pd.DatetimeIndex) -> Flags:
        """Times x series: those of a kind that the data never has, which are not forecast."""
        for_all = never_observed(self.panel, times)
        return for_all[:, None] | off_turn(self.panel, times)
