"""What is to be forecast (`Task`), and the origins of its rolling-origin backtest (`Schedule`)."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.backtest import LATEST, backtest, plan_origins
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan, Protocol
from previsio.models.baselines import Baseline, choose_baselines
from previsio.models.core.forecaster import Forecaster
from previsio.reading.options import Options
from previsio.reading.zones import Clock
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.calendars import flag_never_observed, flag_regular_absences
from previsio.series.clocks import place_origins_by_local_clock
from previsio.series.kinds import has_fallen_silent, is_sparse
from previsio.series.panel import Future, Panel
from previsio.series.totals import Groups

#: The origins lie in this latest share of the data, so that the first fit has most of it.
_TESTED_SHARE = 0.4
#: One origin in so many, the earliest, only calibrates the intervals and is not scored.
_WARM_UP_DIVISOR = 4
#: A backtest whose fit has seen less than this share of the history refits halfway.
_FRESH_FIT_SHARE = 0.75
#: A horizon of a thirteenth of a year, four weeks, reaches into another season.
_HORIZONS_PER_YEAR = 13
#: A period of years that holds any data.
_ALL_TIME = ["1000", "9998"]
#: More origins cost time and add little to the scores or the calibration.
_MAX_ORIGINS = 120
#: From so many origins on, spreading them out is worth more than adding to them.
_ENOUGH_ORIGINS = 40
#: Even the largest table is tested from so many.
_MIN_ORIGINS = 6
#: The budgets of a backtest: of origins x steps x series for memory, and origins x series for time.
_MAX_FORECASTS = 3_000_000
_MAX_SERIES_ORIGINS = 6000
#: Beyond so many forecasts, more than enough origins mostly repeat each other's errors.
_ENOUGH_FORECASTS = 100_000
#: A flag marks closures if this share of a series' values under it are zero...
_CLOSED_ZERO_SHARE = 0.9
#: ...and if it holds for less than this share of the time, so that it is the exception.
_MAX_CLOSED_SHARE = 0.7


@dataclass(frozen=True)
class Schedule:
    """The origins of a backtest, and the plan by which it rolls forward and is scored."""

    #: Its `warm_up` counts the first of the origins, which are not scored.
    plan: Plan
    #: Positions in the panel.
    origins: Integers

    @classmethod
    def size_to_panel(cls, panel: Panel, horizon: int) -> "Schedule":
        """Choose the origins of a backtest of `horizon` steps, as many as the panel's size affords.

        Return their rows, at the panel's end, with the plan for scoring them. If the horizon
        reaches another season and the first fit would miss much of the history, the plan refits
        halfway.
        """
        length = len(panel.times)
        count, step = _choose_count_and_spacing(panel, horizon)
        origins = place_origins_by_local_clock(panel, length, step * np.arange(-count, 0), step)
        # A fit that has missed much of the history would misjudge the members that learn.
        needs_refit = (
            count >= _ENOUGH_ORIGINS
            and _reaches_another_season(panel, horizon)
            and origins[0] < _FRESH_FIT_SHARE * length
        )
        refit = ceil(count / 2) if needs_refit else None
        protocol = Protocol(horizon=horizon, step=step, refit=refit)
        return cls(plan_scoring_all(protocol, count), origins)

    @classmethod
    def lead_up_to_end(cls, panel: Panel, protocol: Protocol, most: int) -> "Schedule":
        """Return a backtest's schedule with up to `most` origins, within the panel's later half.

        They are `protocol.step` rows apart, and the last lies that far before the panel's end.
        """
        origins = len(panel.times) - protocol.step * np.arange(most, 0, -1)
        origins = origins[origins >= max(len(panel.times) // 2, 1)]
        return cls(plan_scoring_all(protocol, len(origins)), origins)

    @classmethod
    def from_plan(cls, panel: Panel, plan: Plan) -> "Schedule":
        """Take the origins of a study's periods, and of their warm-up."""
        origins, warm_up = plan_origins(panel, plan)
        return cls(plan.model_copy(update={"warm_up": warm_up}), origins)

    def thin_to(self, count: int) -> "Schedule":
        """Return this backtest's schedule with about `count` origins, by keeping every nth one.

        They cover the same span, and refits stay about as far apart in time. With under 1.5 times
        `count` origins, the schedule is unchanged.
        """
        stride = round(len(self.origins) / count)
        if stride < 2:
            return self
        origins = self.origins[-stride::-stride][::-1]
        refit = self.plan.refit and ceil(self.plan.refit / stride)
        protocol = Protocol(horizon=self.plan.horizon, step=self.plan.step * stride, refit=refit)
        return Schedule(plan_scoring_all(protocol, len(origins)), origins)


@dataclass(frozen=True)
class Task:
    """A panel and the steps to forecast after it. A user's table also brings its options."""

    panel: Panel
    future: Future
    #: A study's own origins, or a slow model's. Without them, the backtest is sized to the panel.
    planned: Schedule | None = None
    #: The sums to add: by name, the positions of their series.
    groups: Groups = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    clock: Clock = field(default_factory=Clock)
    #: What was found and assumed in the data.
    notes: list[str] = field(default_factory=list)
    #: The covariates that `--weather` has added.
    weather: Collection[str] = ()
    #: Those over the future, with one past year's weather where no forecast reaches. One a year.
    weather_years: Sequence[Mapping[str, Floats]] = ()
    #: The table's past-only covariates whose future is taken from their own past years.
    from_past_years: Collection[str] = ()
    #: Of each covariate that was made from something else, the name of that, such as its column.
    made_from: Mapping[str, str] = field(default_factory=dict)
    #: The message that says which future covariates are missing. An update does not need them.
    future_error: str = ""
    #: The name of the column of values, if there is one for all series.
    target: str = ""
    #: The time of the table's last row, if its rows after the last value hold nothing.
    blank_until: pd.Timestamp | None = None
    #: The table's order of dates and its decimal mark, where its cells showed them.
    settled: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def for_backtest(cls, panel: Panel, plan: Plan) -> "Task":
        """Build the task of a study's backtest, whose origins are those of the plan's periods."""
        future = panel.future(len(panel.times), plan.horizon)
        return cls(panel, future, Schedule.from_plan(panel, plan))

    @property
    def horizon(self) -> int:
        """The number of steps to forecast."""
        return len(self.future.times)

    @property
    def limits(self) -> tuple[float | None, float | None]:
        """The least and the most that a forecast can be."""
        return self.options.min, self.options.max

    @property
    def has_zone(self) -> bool:
        """Whether the times carry their true time zone."""
        return self.panel.times.tz is not None and self.clock.offsets_are_known

    @cached_property
    def schedule(self) -> Schedule:
        """The backtest's origins and plan."""
        return self.planned or Schedule.size_to_panel(self.panel, self.horizon)

    @cached_property
    def extended(self) -> Panel:
        """The panel, continued through the future with its known covariates and no values."""
        return self.panel.append_future(self.future)

    @cached_property
    def baseline_logs(self) -> dict[str, ForecastLog]:
        """The backtest of each baseline by name, which every model is compared with."""
        # `extended` is the panel followed by the future's rows, which have only covariates.
        schedule = self.schedule
        return {
            name: backtest(Baseline(settings), self.extended, schedule.origins, schedule.plan)
            for name, settings in choose_baselines(self.panel.frequency).items()
        }

    @cached_property
    def sparse(self) -> Flags:
        """By series, whether it is intermittent (often zero).

        Times at which a 0/1 covariate marks a closure, so that nearly all values are zero, are left
        out first.
        """
        y = self.panel.y
        covariates = self.panel.known.values() if (y == 0).any() else ()
        for values in covariates:
            for in_state in (values == 0, values == 1):
                zeros = ((y == 0) & in_state).sum(axis=0)
                observations = (~np.isnan(y) & in_state).sum(axis=0)
                is_closure = zeros >= _CLOSED_ZERO_SHARE * observations
                is_exception = in_state.mean(axis=0) < _MAX_CLOSED_SHARE
                y = np.where(in_state & is_closure & is_exception, np.nan, y)
        return is_sparse(y, self.panel.frequency)

    @property
    def is_mostly_sparse(self) -> bool:
        """Whether at least half of the series are intermittent, so that RMSE ranks the models."""
        return bool(self.sparse.mean() >= 0.5)

    @cached_property
    def silent_series(self) -> list[str]:
        """The names of the series that have had no value for so long that they are not forecast."""
        is_silent = has_fallen_silent(self.panel.y, self.panel.frequency)
        return np.array(self.panel.ids)[is_silent].tolist()

    @cached_property
    def is_wanted(self) -> Flags:
        """Steps x series: which forecasts the output has."""
        return ~self.has_no_value(self.future.times) & ~np.isin(self.panel.ids, self.silent_series)

    def has_no_value(self, times: pd.DatetimeIndex) -> Flags:
        """Flag, as times x series, which of `times` a series is not expected to have a value at.

        They are the slots of the calendar that the data regularly lacks, such as nights or
        weekends.
        """
        in_no_series = flag_never_observed(self.panel, times)
        return in_no_series[:, None] | flag_regular_absences(self.panel, times)

    def localize_times(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return `rows` with `ds` and `origin` on the clock that the user's table has."""
        time_columns = [name for name in ("ds", "origin") if name in rows]
        return rows.assign(**{name: self.clock.format_times(rows[name]) for name in time_columns})

    def thin_origins_for(self, models: Iterable[Forecaster[Any]]) -> "Task":
        """Return the task with no more backtest origins than the slowest of `models` can afford.

        The origins that stay cover the same span. If no model sets a limit, the task is unchanged.
        """
        budgets = [
            model.count_affordable_origins(
                model.select_visible_covariates(self.panel), self.horizon
            )
            for model in models
        ]
        count = min(filter(None, budgets), default=None)
        return replace(self, planned=self.schedule.thin_to(count)) if count else self

    def drop_weather(self) -> "Task":
        """Return the task without the covariates that `--weather` has added."""

        def select_others(known: Mapping[str, Floats]) -> dict[str, Floats]:
            return {name: values for name, values in known.items() if name not in self.weather}

        return replace(
            self,
            panel=replace(self.panel, known=select_others(self.panel.known), issued={}),
            future=replace(self.future, known=select_others(self.future.known)),
            options=self.options.model_copy(update={"weather": None}),
            weather=(),
            weather_years=(),
        )


def plan_scoring_all(protocol: Protocol, origin_count: int) -> Plan:
    """Return a plan with no delay, which scores all steps of all origins after a warm-up.

    The warm-up is the first quarter of the `origin_count` origins. `protocol` gives the horizon,
    the steps between origins, and how often to refit.
    """
    return Plan(
        **protocol.model_dump(include={"horizon", "step", "refit"}),
        warm_up=origin_count // _WARM_UP_DIVISOR,
        periods={LATEST: _ALL_TIME},
        horizons={"all": protocol.horizon},
    )


def count_affordable_origins(series_count: int, horizon: int) -> int:
    """Return the most origins for a backtest of `series_count` series and `horizon` steps.

    Budgets of memory and of time set it, between a fixed floor and a fixed ceiling.
    """
    within_memory = _MAX_FORECASTS // (series_count * horizon)
    within_time = _MAX_SERIES_ORIGINS // series_count
    # Beyond this, further origins would mostly repeat each other's errors.
    worth_making = max(_ENOUGH_FORECASTS // (series_count * horizon), _ENOUGH_ORIGINS)
    return min(_MAX_ORIGINS, max(min(within_memory, within_time, worth_making), _MIN_ORIGINS))


def _choose_count_and_spacing(panel: Panel, horizon: int) -> tuple[int, int]:
    """Return how many origins to test from, and the steps from one to the next.

    The origins lie in the last `_TESTED_SHARE` of the panel's rows. `horizon` is in steps.
    """
    length, series_count = panel.y.shape
    steps_per_day = panel.frequency.cycle
    tested_steps = int(_TESTED_SHARE * length)
    spacing = _choose_spacing_within_day(steps_per_day, horizon, tested_steps)
    available = tested_steps // spacing
    count = min(available, count_affordable_origins(series_count, horizon))

    # A few origins in a row would leave the last steps untested, so spread them over two horizons.
    if steps_per_day == 1 and count < min(available, 2 * horizon):
        spacing = min(tested_steps // count, ceil(2 * horizon / count))
    # The scored origins go back a whole year, so that they include the season that is coming.
    if count >= _ENOUGH_ORIGINS and _reaches_another_season(panel, horizon):
        scored_count = count - count // _WARM_UP_DIVISOR
        days_apart = ceil(panel.frequency.year / steps_per_day / scored_count)
        count = min(count, max(tested_steps // (days_apart * steps_per_day), _ENOUGH_ORIGINS))
        days_apart = min(days_apart, tested_steps // count // steps_per_day)
        spacing = max(spacing, days_apart * steps_per_day)
    return count, spacing


def _choose_spacing_within_day(steps_per_day: int, horizon: int, tested_steps: int) -> int:
    """Return the steps between a backtest's origins: a day, or else a whole fraction of one.

    It is the largest divisor of `steps_per_day` that is at most `horizon` steps, so that every hour
    is tested, and that fits enough origins into the `tested_steps` at the data's end. It is 1 if
    none does. A whole day puts every origin at the hour where the data ends.
    """
    divisors = [steps for steps in range(1, steps_per_day + 1) if steps_per_day % steps == 0]
    suitable = [
        steps for steps in divisors if steps <= horizon and tested_steps // steps >= _ENOUGH_ORIGINS
    ]
    return max(suitable, default=1)


def _reaches_another_season(panel: Panel, horizon: int) -> bool:
    """Tell whether `horizon` steps reach another time of year, which the panel has seen twice.

    That takes a horizon of about four weeks or more, and two years of data. It is false where the
    main seasonal period is the year itself, as in weekly or monthly data.
    """
    year = panel.frequency.year
    is_long_horizon = year <= _HORIZONS_PER_YEAR * horizon
    has_two_years = year <= len(panel.times) // 2
    return year > panel.frequency.season and is_long_horizon and has_two_years
