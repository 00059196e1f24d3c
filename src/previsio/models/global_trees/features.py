"""The inputs of the global model: lags, seasonal profiles, the calendar and covariates.

A row is a series, an origin and a step after it. Its *reference* is a plain forecast: the series'
recent level plus its seasonal profile. Inputs and target are differences from it on an inverse
hyperbolic sine scale, so they mean the same in every series and after a level shift.

A *cycle* is the steps in a day, or 1 for daily and coarser data. A row's *anchor* is the last time
before its origin that has the target's time of day. Every table looks backwards only.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from previsio.models.global_trees.rows import Rows, count_values_needed
from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows
from previsio.series.calendars import build_calendar_inputs
from previsio.series.kinds import is_drifting, is_flag, is_rare, is_size
from previsio.series.origins import Origins
from previsio.series.panel import Panel
from previsio.series.transform import Transform
from previsio.series.windows import (
    carried_forward,
    divide_or_nan,
    fill_gaps,
    lag_rows,
    median,
    trailing_mean,
    trailing_median,
)

#: The level is the median of so many cycles: a week, so that every weekday counts.
LEVEL_CYCLES = 7
#: The slower means span four weeks.
LONG_CYCLES = 28
#: The seasonal profile is the median of up to so many seasons: about half a year of weeks.
PROFILE_SEASONS = 24
#: The spec is chosen from at most so many seasons, to keep that quick.
_JUDGED_SEASONS = 200
#: It is also chosen from at most so many series.
_JUDGED_SERIES = 50
#: A season is used if moves agree with its profile this much more often than they disagree.
_LEAST_AGREEMENT = 0.15
#: The driver that an input belongs to, its name, and its value in each row.
Input = tuple[str, str, Floats]
#: The names of the drivers that the inputs are shown under.
LEVEL = "recent level"
RECENT = "latest values"
SEASON = "seasonal pattern"
YEAR = "time of year"
OTHERS = "other series"
CALENDAR = "calendar"
SERIES = "kind of series"
#: The median of fewer series is mostly their own noise.
_FEWEST_FOR_CROWD = 3
#: With more steps to a day than this, the path within the day gets inputs of its own.
_FINE_CYCLE = 8
#: The last value is the level only if its error is under this share of the median's.
_CLEARLY_LOWER_ERROR = 0.6


@dataclass(frozen=True)
class FeatureSpec:
    """The choices about inputs that are made at the fit, and kept to at prediction."""

    cycle: int
    #: The frequency's season if the values follow it, else the cycle.
    season: int
    #: How many cycles the level is the median of.
    level_cycles: int
    known: list[str]
    past: list[str]
    static: list[str]
    #: Covariates that are only ever 0 or 1.
    flags: list[str]
    #: Covariates whose size differs by series, such as a population. They are read as ratios.
    sizes: list[str]
    #: Whether there are enough series (three) to use their median as an input.
    crowd: bool
    #: Whether the inputs say how each covariate got to its value.
    covariate_paths: bool
    #: Whether the time of year is still in the values, and is to be learnt from last year's.
    learns_year: bool

    @classmethod
    def choose(cls, history: Panel, learns_year: bool = False) -> "FeatureSpec":
        """Choose from `history` which inputs a model of all series gets, and return those choices.

        The season, and the span of the recent level in cycles (days, or steps of coarser data), are
        judged on the latest seasons of a sample of the series. Covariates are sorted into 0/1
        flags, sizes such as a population, and others. `learns_year` asks for more inputs from last
        year, for values that still hold their yearly pattern.
        """
        covariates = {**history.known, **history.past}
        cycle = history.frequency.cycle
        season = history.frequency.season
        series_stride = ceil(len(history.ids) / _JUDGED_SERIES)
        y = history.y[-_JUDGED_SEASONS * season :, ::series_stride]
        z = Transform.fit_to(y).forward(y)
        season = _choose_season(z, cycle, season)
        known = [name for name in history.known if not _is_rare_category(name, covariates[name])]
        return cls(
            cycle=cycle,
            season=season,
            level_cycles=_choose_level_cycles(z, cycle, season),
            known=known,
            past=list(history.past),
            static=list(history.static),
            flags=[name for name, values in covariates.items() if is_flag(values)],
            sizes=[name for name, values in covariates.items() if is_size(values)],
            crowd=len(history.ids) >= _FEWEST_FOR_CROWD,
            learns_year=learns_year,
            covariate_paths=cycle > 1,
        )


@dataclass(frozen=True)
class Design:
    """The design matrix of some rows, with each row's level, profile and step after its origin."""

    level: Floats
    profile: Floats
    ahead: Integers
    #: Rows x inputs. The first `linear` of them suit a linear model.
    inputs: Floats
    linear: int
    drivers: list[str]
    names: list[str]

    @property
    def reference(self) -> Floats:
        """Each row's plain forecast on the transformed scale: its level plus its profile."""
        return self.level + self.profile

    @property
    def linear_inputs(self) -> Floats:
        """The columns of `inputs` that suit a linear model."""
        return self.inputs[:, : self.linear]

    def get_column(self, name: str) -> Floats:
        """Return the input `name` for each row, with zero where it is missing."""
        return np.nan_to_num(self.inputs[:, self.names.index(name)])


class Decomposition:
    """A history split into level, seasonal profile and surprises, from earlier values only.

    Each table is times x series, on the transformed scale `z`. `adjusted` is `z` less the profile,
    `surprise` is that less the level of a cycle before, and `change` is its change over a cycle.
    Medians keep a spike out of level and profile.
    """

    def __init__(
        self, z: Floats, cycle: int, season: int, level_cycles: int = LEVEL_CYCLES, start: int = 0
    ) -> None:
        """Decompose `z`, times x series, into tables of the times from the row `start` on.

        `z` is transformed, and has its gaps filled. `cycle` is the steps in a day (1 for coarser
        data), and `season` those in a season. Earlier rows serve only the profile. The tables are:

        - `z`: the values themselves.
        - `profile`: the seasonal component, a trailing median over `PROFILE_SEASONS` seasons.
        - `adjusted`: `z` less the profile of a season before.
        - `level`: the median of `adjusted` at that time of day, over `level_cycles` cycles.
        - `long_level`: its mean at that time of day, over `LONG_CYCLES` cycles.
        - `surprise`: `adjusted` less the level of a cycle before.
        - `change`: `adjusted` less its value a cycle before.
        """
        # How far a day of the week, say, usually lies from that week's middle.
        has_whole_season = ~np.isnan(lag_rows(z, season - cycle))
        deviation = np.where(
            has_whole_season, z - trailing_median(z, season // cycle, cycle), np.nan
        )
        self.profile = np.nan_to_num(trailing_median(deviation, PROFILE_SEASONS, season, start))
        self.z = z[start:]
        self.adjusted = self.z - np.nan_to_num(lag_rows(self.profile, season))
        self.level = trailing_median(self.adjusted, level_cycles, cycle)
        self.long_level = trailing_mean(self.adjusted, LONG_CYCLES, cycle)
        self.surprise = self.adjusted - lag_rows(self.level, cycle)
        self.change = self.adjusted - lag_rows(self.adjusted, cycle)


class Features:
    """The builder of the global model's inputs, for any rows of one history."""

    def __init__(self, origins: Origins, spec: FeatureSpec, first_origin: int = 0) -> None:
        """Scale the history, fill its gaps, and decompose it into level, season and residuals.

        A model's inputs are later read from those tables, for forecasts from the history's row
        `first_origin` on. `origins` holds the data, and `spec` says which inputs to build. The
        scale, an inverse hyperbolic sine, is fitted only to the times that the model was trained
        on, so it stays the one that was learnt.
        """
        history = origins.history
        self._spec = spec
        self._cycle = spec.cycle
        self._season = spec.season
        self._year = history.frequency.year
        self._is_peer = origins.is_peer
        self.transform = Transform.fit_to_start(
            history.y, origins.fitted_rows, count_values_needed(spec.cycle)
        )
        self._all_z = fill_gaps(self.transform.forward(history.y), spec.season, spec.cycle)
        # To save time, the tables start only as far back as the inputs' lags and windows need.
        lookback = 3 * spec.season + (LONG_CYCLES + 9) * spec.cycle
        self._start = max(first_origin - lookback, 0)
        profile_steps = min((PROFILE_SEASONS + 1) * spec.season, self._start)
        self._tables = Decomposition(
            self._all_z[self._start - profile_steps :],
            spec.cycle,
            spec.season,
            spec.level_cycles,
            profile_steps,
        )
        self._panel = origins.panel.history(len(origins.panel.times), self._start)

    def design(self, rows: Rows) -> Design:
        """Build the design matrix of `rows`, each of which is a series, an origin and a step ahead.

        The matrix is rows x inputs, with those that suit a linear model first. The result also has
        each input's name and driver (the group that explanations show it under), and each row's
        recent level and seasonal component, on the transformed scale of the values.
        """
        rows = Rows(rows.origin - self._start, rows.ahead, rows.series)
        profile = np.nan_to_num(
            rows.pick(self._tables.profile, rows.find_last_in_phase(self._season))
        )
        level = rows.pick(self._tables.level, rows.find_last_in_phase(self._cycle))
        linear_inputs = [
            *self._build_lag_inputs(rows, level, level + profile),
            *self._build_seasonal_inputs(rows, profile, level + profile),
            *self._build_cross_series_inputs(rows),
            *_build_covariate_inputs(self._panel, self._spec, self._tables, rows),
        ]
        drivers, names, columns = zip(
            *linear_inputs, *self._build_tree_only_inputs(rows), strict=True
        )
        inputs = np.ascontiguousarray(np.array(columns, np.float32).T)
        return Design(
            level, profile, rows.ahead, inputs, len(linear_inputs), list(drivers), list(names)
        )

    def _build_lag_inputs(self, rows: Rows, level: Floats, reference: Floats) -> Iterator[Input]:
        """Yield inputs from the series' own recent values, as (group, name, a value for each row).

        A row is a series, an origin and a step ahead. Its `level` is the recent seasonally adjusted
        median, and its `reference` that plus the target's seasonal component. Lags and averages are
        given less one of those, on the transformed scale. A cycle is a day, or one step of coarser
        data. The anchor is the last seen time with the target's time of day. A surprise is a
        seasonally adjusted value less the level of a cycle before, and a change is that value less
        the one then.
        """
        tables = self._tables
        cycle = self._cycle
        anchor = rows.find_last_in_phase(cycle)
        last = rows.origin - 1
        same_time_of_day = [
            rows.pick(tables.adjusted, anchor - back * cycle) for back in range(LEVEL_CYCLES)
        ]
        for back, value in enumerate(same_time_of_day):
            yield RECENT, f"adjusted_{back}", value - level
        yield RECENT, "short_level", median(np.stack(same_time_of_day[:3])) - level
        yield RECENT, "long_level", rows.pick(tables.long_level, anchor) - level
        first = max(int(anchor.min(initial=len(tables.z) - 1)), 0)
        long_median = trailing_median(tables.adjusted, LONG_CYCLES, cycle, first)
        yield RECENT, "long_median", rows.pick(long_median, anchor - first) - level
        yield RECENT, "last_value", rows.pick(tables.z, last) - reference
        for back in range(4):
            yield RECENT, f"surprise_{back}", rows.pick(tables.surprise, last - back)
        for back in range(2):
            yield RECENT, f"change_{back}", rows.pick(tables.change, last - back)
        if cycle > 1:
            yield RECENT, "last_cycle", rows.pick(tables.z, anchor) - reference
            surprise = trailing_mean(tables.surprise, cycle)
            for back in range(2):
                yield RECENT, f"cycle_surprise_{back}", rows.pick(surprise, last - back * cycle)
        if cycle > _FINE_CYCLE:
            yield from self._build_intraday_inputs(rows)

    def _build_intraday_inputs(self, rows: Rows) -> Iterator[Input]:
        """Yield inputs on the last hours before the origin: changes, highs, lows and anomalies.

        Each is (group, name, a value for each row), on the transformed scale, where a row is a
        series, an origin and a step ahead. "Usual" is the mean seasonally adjusted value at that
        time of day over four weeks, and "unusual" a value's departure from it. With many steps to a
        day (`cycle`), these say most about the next few.
        """
        tables = self._tables
        cycle = self._cycle
        last = rows.origin - 1
        unusual = tables.adjusted - lag_rows(tables.long_level, cycle)
        last_unusual = rows.pick(unusual, last)
        yield RECENT, "unusual", last_unusual
        last_value = rows.pick(tables.z, last)
        day_shares = (1 / 6, 1 / 4, 1 / 3, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1, 2)
        for back in sorted({1, 2, 3, *(int(part * cycle) for part in day_shares)}):
            yield RECENT, f"move_{back}", last_value - rows.pick(tables.z, last - back)
        for back in (1, 2, 3):
            step = rows.pick(tables.z, last - back) - rows.pick(tables.z, last - back - 1)
            yield RECENT, f"step_{back}", step
        rolling = pd.DataFrame(tables.z).rolling(cycle, min_periods=1)
        for name, table in {
            "high": rolling.max().to_numpy(),
            "low": rolling.min().to_numpy(),
        }.items():
            yield RECENT, name, rows.pick(table, last) - last_value
            yield RECENT, f"{name}_change", rows.pick(table - lag_rows(table, cycle), last)
        for back in sorted({1, 3, cycle // 4}):
            yield RECENT, f"unusual_move_{back}", last_unusual - rows.pick(unusual, last - back)
        for span in (cycle // 4, cycle, LEVEL_CYCLES * cycle):
            yield (
                RECENT,
                f"above_mean_{span}",
                last_value - rows.pick(trailing_mean(tables.z, span), last),
            )
        anchor = rows.find_last_in_phase(cycle)
        for name, table in {"usual": tables.long_level, "last": tables.adjusted}.items():
            yield SEASON, f"{name}_move", rows.pick(table, anchor) - rows.pick(table, last - cycle)

    def _build_seasonal_inputs(
        self, rows: Rows, profile: Floats, reference: Floats
    ) -> Iterator[Input]:
        """Yield inputs from the target's position in earlier seasons, and from last year.

        Each is (group, name, a value for each row), on the transformed scale, where a row is a
        series, an origin and a step ahead. `profile` is each row's seasonal component at its
        target, and `reference` is that plus its recent level. The anchor is the last seen time with
        the target's time of day, and a surprise is a value less its season and earlier level.
        """
        tables = self._tables
        season = self._season
        anchor = rows.find_last_in_phase(self._cycle)
        last_season = rows.find_last_in_phase(season)
        yield SEASON, "last_season", rows.pick(tables.z, last_season) - reference
        if season > self._cycle:
            earlier = rows.pick(tables.z, last_season - season)
            yield SEASON, "earlier_season", earlier - reference
            yield SEASON, "profile", profile
            yield SEASON, "anchor_profile", rows.pick(tables.profile, anchor)
            yield SEASON, "last_season_surprise", rows.pick(tables.surprise, last_season)
        if self._year > season:
            yield from self._build_yearly_inputs(rows, profile)

    def _build_yearly_inputs(self, rows: Rows, profile: Floats) -> Iterator[Input]:
        """Yield inputs on how the series moved a year ago, between a row's origin and its target.

        Each is (group, name, a value for each row), on the transformed scale, and NaN if the series
        is too young. A row is a series, an origin and a step ahead, and `profile` is its seasonal
        component at the target. The anchor is the last seen time with the target's time of day, and
        "old" is a year earlier. Means are at that time of day, over one week or four.
        """
        cycle = self._cycle
        years_back = (rows.ahead // self._year + 1) * self._year
        oldest = int((rows.origin - np.maximum(years_back, self._year)).min(initial=0))
        first = max(self._start + oldest - (LONG_CYCLES + 1) * cycle, 0)
        z = self._all_z[first:]
        weekly, monthly = (trailing_mean(z, span, cycle) for span in (LEVEL_CYCLES, LONG_CYCLES))
        # These three are rows of `z`.
        anchor = rows.find_last_in_phase(cycle) + self._start - first
        old_anchor = anchor - self._year
        old_target = rows.target + self._start - first - years_back

        def pick_around(means: Floats, span: int, times: Integers) -> Floats:
            """Pick the mean that is centred on `times`, or the latest that the origin has seen."""
            return rows.pick(means, np.minimum(times + span // 2 * cycle, anchor))

        level, old_level = rows.pick(weekly, anchor), rows.pick(weekly, old_anchor)
        yield SEASON, "last_year", rows.pick(z, old_target) - old_level - profile
        yearly = trailing_mean(z, self._year // cycle, cycle)
        yield RECENT, "year_mean", rows.pick(yearly, anchor) - level
        if not self._spec.learns_year:
            return
        # A year of weeks is a day short, so the same date lies a day before the same weekday.
        weekday_before = Rows(rows.origin, rows.ahead + self._season - cycle, rows.series)
        last_weekday_before = weekday_before.find_last_in_phase(self._season)
        profile_day_before = rows.pick(self._tables.profile, last_weekday_before)
        same_date = rows.pick(z, old_target - cycle) - np.nan_to_num(profile_day_before)
        old_week = pick_around(weekly, LEVEL_CYCLES, old_target)
        old_month = pick_around(monthly, LONG_CYCLES, old_target)
        yield YEAR, "last_year_date", same_date - old_level
        yield YEAR, "last_year_week", old_week - old_level
        yield YEAR, "last_year_month", old_month - old_level
        yield YEAR, "last_year_day_in_month", rows.pick(z, old_target) - profile - old_month
        yield YEAR, "last_year_origin", old_level - pick_around(monthly, LONG_CYCLES, old_anchor)
        yield YEAR, "last_year_week_from_now", old_week - level
        yield RECENT, "change_on_year", rows.pick(monthly, anchor) - rows.pick(monthly, old_anchor)

    def _build_cross_series_inputs(self, rows: Rows) -> Iterator[Input]:
        """Yield the latest residuals' median over the series, and each series' difference from it.

        Each input is (group, name, a value for each row), where a row is a series, an origin and a
        step ahead. The residual, or "surprise", is a transformed, seasonally adjusted value less
        the level of a day (or a coarser step) before, and the "change" is that value less the one
        then. They are read just before the origin, and the residual also at the anchor: the last
        seen time with the target's time of day. Only peers enter the medians, which in an ensemble
        leaves out intermittent series. Under three series give nothing.
        """
        if not self._spec.crowd:
            return
        tables = self._tables
        anchor = rows.find_last_in_phase(self._cycle)
        last = rows.origin - 1
        surprise, change = (
            median(np.where(self._is_peer, table, np.nan).T)[:, None]
            for table in (tables.surprise, tables.change)
        )
        for back in range(2):
            yield OTHERS, f"shared_surprise_{back}", rows.pick(surprise, last - back)
            yield OTHERS, f"shared_anchor_{back}", rows.pick(surprise, anchor - back * self._cycle)
        yield OTHERS, "shared_change", rows.pick(change, last)
        yield RECENT, "own_surprise", rows.pick(tables.surprise - surprise, last)
        yield RECENT, "own_anchor", rows.pick(tables.surprise - surprise, anchor)

    def _build_tree_only_inputs(self, rows: Rows) -> Iterator[Input]:
        """Yield the inputs that only trees read: lead, calendar, volatility, gaps and statics.

        Each is (group, name, a value for each row), where a row is a series, an origin and a step
        ahead. Volatility is measured up to the origin, on the transformed and seasonally adjusted
        values' changes over a cycle: a day, or one step of coarser data.
        """
        change = self._tables.change
        cycle = self._cycle
        last = rows.origin - 1
        yield CALENDAR, "ahead", rows.ahead.astype(float)
        for name, values in build_calendar_inputs(self._panel.times, self._panel.frequency).items():
            yield CALENDAR, name, values[rows.target]
        for cycles in (LEVEL_CYCLES, LONG_CYCLES):
            noise = trailing_mean(np.abs(change), cycles * cycle)
            yield SERIES, f"noise_{cycles}", rows.pick(noise, last)
        # Whether this series' recent jumps lasted (near 0) or were undone (near -0.5).
        products = trailing_mean(change * lag_rows(change, cycle), LONG_CYCLES * cycle)
        reversion = divide_or_nan(products, trailing_mean(change**2, LONG_CYCLES * cycle))
        yield SERIES, "reversion", rows.pick(reversion, last)
        if cycle > _FINE_CYCLE:
            jitter = np.abs(self._tables.z - lag_rows(self._tables.z, 1))
            for span in (cycle // 4, cycle):
                yield SERIES, f"jitter_{span}", rows.pick(trailing_mean(jitter, span), last)
            yield CALENDAR, "origin_hour", self._panel.times.hour.to_numpy(float)[last]
            yield RECENT, "value", rows.pick(self._tables.z, last)
        gaps = trailing_mean(np.isnan(self._panel.y).astype(np.float32), cycle)
        yield SERIES, "missing", rows.pick(gaps, last)
        for name in self._spec.static:
            yield name, name, self._panel.static[name][rows.series]


def _choose_season(z: Floats, cycle: int, season: int) -> int:
    """Return `season` if the values follow that pattern, and else the shorter period `cycle`.

    `z` is the transformed values, as times x series. `season` (such as a week) and `cycle` (a day,
    or one step of coarser data) are in steps. A weighted sign test asks whether the changes over a
    cycle go the way that the seasonal profile expects. Signs keep faults in the data from hiding a
    pattern. Weather, say, has no weekly one, and estimating it would only add noise.
    """
    if season <= cycle:
        return cycle
    tables = Decomposition(fill_gaps(z, season, cycle), cycle, season)
    moves, profile_moves = (
        table - windows.lag_rows(table, cycle) for table in (tables.z, tables.profile)
    )
    expected = np.nan_to_num(windows.lag_rows(profile_moves, season))
    weights = np.minimum(np.abs(expected), 3 * windows.mean(np.abs(expected))) * ~np.isnan(z)
    agreement = np.nansum(weights * np.sign(moves * expected))
    return season if agreement >= _LEAST_AGREEMENT * weights.sum() else cycle


def _choose_level_cycles(z: Floats, cycle: int, season: int) -> int:
    """Return how many days (or coarser steps) the recent level should be the median of: 7 or 1.

    It is 1 if the value a cycle before forecasts `z`, times x series, clearly better than the
    median of seven does, as under a trend. Both are tried with the usual season taken out. `cycle`
    is the steps in a day, or 1 for coarser data, and `season` the steps in a season.
    """
    tables = Decomposition(fill_gaps(z, season, cycle), cycle, season)
    last_value_error, median_error = (
        np.nansum(np.abs(table)) for table in (tables.change, tables.surprise)
    )
    return 1 if last_value_error < _CLEARLY_LOWER_ERROR * median_error else LEVEL_CYCLES


def has_growth_drivers(history: Panel) -> bool:
    """Tell whether a known covariate is a drifting size of each series, such as its population."""
    return any(is_size(values) and is_drifting(values) for values in history.known.values())


def _is_rare_category(name: str, values: Floats) -> bool:
    """Tell whether a covariate is a rare 0/1 flag of one category, such as one named holiday.

    Such a flag is named "<column>=<category>", and all series share it, so `values` is times x 1.
    It is learnt as an event, and would only slow the trees.
    """
    return "=" in name and values.shape[1] == 1 and is_flag(values) and is_rare(values)


def _build_covariate_inputs(
    panel: Panel, spec: FeatureSpec, tables: Decomposition, rows: Rows
) -> Iterator[Input]:
    """Yield the model inputs from each covariate, as (covariate, input name, a value for each row).

    A row is a series, an origin and a step ahead. `spec` sorts the covariates of `panel` into
    past-only ones, known 0/1 flags and known numeric ones, which each get their own inputs. A size,
    such as a population, is read as a logarithm, and its "value" input is the log of the series per
    unit of it. `tables` is the history split into level, seasonal profile and residuals.
    """
    # How far the week's quietest day lies below the others, as a flagged day often resembles it.
    depths = _measure_quiet_day_depths(spec, tables, rows) if spec.flags else None
    for name in [*spec.known, *spec.past]:
        values = panel.known[name] if name in spec.known else panel.past[name]
        if name in spec.sizes:
            values = np.log(np.where(values > 0, values, np.nan))
        if name in spec.past:
            parts = _build_past_only_inputs(values, spec.cycle, rows)
        elif depths and name in spec.flags:
            parts = _build_flag_inputs(values, spec, rows, *depths)
        else:
            parts = _build_numeric_inputs(values, spec.cycle, tables, rows)
            if spec.covariate_paths:
                parts |= _build_path_inputs(values, spec, rows)
        if name in spec.sizes:
            parts |= _build_per_unit_inputs(values, panel.y, spec.cycle, rows)
        for part, column in parts.items():
            yield name, f"{name}:{part}", column


def _measure_quiet_day_depths(
    spec: FeatureSpec, tables: Decomposition, rows: Rows
) -> tuple[Floats, Floats]:
    """Return how far the week's quietest day lies below two days: the target's, and the anchor's.

    A row is a series, an origin and a step ahead, and its anchor is the last seen time with the
    target's time of day. Each result has a value for each row: the lowest of the seasonal component
    `tables.profile` at that time of day, less that day's. It is on the transformed scale, and
    negative on a busier day. Coarser data compares the steps of its season.
    """
    days = range(min(spec.season // spec.cycle, 12))
    quiet = np.fmin.reduce([lag_rows(tables.profile, day * spec.cycle) for day in days])
    anchor = rows.find_last_in_phase(spec.cycle)
    lowest = rows.pick(quiet, anchor)
    at_target = rows.pick(tables.profile, rows.find_last_in_phase(spec.season))
    return lowest - at_target, lowest - rows.pick(tables.profile, anchor)


def _build_flag_inputs(
    values: Floats, spec: FeatureSpec, rows: Rows, depth: Floats, anchor_depth: Floats
) -> dict[str, Floats]:
    """Return a known 0/1 covariate's inputs by name, each with a value for each row.

    A row is a series, an origin and a step ahead. The flag, `values` (times x series, or one shared
    column), is read at the target, a season before, and at the anchor: the last seen time with the
    target's time of day.

    A flagged day, such as a holiday, often looks like the week's quietest one. So the flag is also
    multiplied by each row's `depth` and `anchor_depth`: that day's seasonal component less the
    target's, and less the anchor's.
    """
    at_target = rows.pick(values, rows.target)
    at_anchor = rows.pick(values, rows.find_last_in_phase(spec.cycle))
    return {
        "value": at_target,
        "anchor": at_anchor,
        "depth": at_target * depth,
        "anchor_depth": at_anchor * anchor_depth,
        "last_season": rows.pick(values, rows.find_last_in_phase(spec.season)),
    }


def _build_numeric_inputs(
    values: Floats, cycle: int, tables: Decomposition, rows: Rows
) -> dict[str, Floats]:
    """Return a known numeric covariate's inputs by name, each with a value for each row.

    A row is a series, an origin and a step ahead. `values` is the covariate as times x series, with
    `cycle` steps to a day. The inputs are its value at the target, and how far that value and its
    daily mean lie from the anchor (the last seen time with the target's time of day) and from the
    weekly mean there. The two "effects" estimate the series' move, on its transformed scale: the
    daily mean's two differences times a rolling regression slope. That slope is of the series'
    residuals from level and season, `tables.surprise`, on the covariate's anomaly.
    """
    anchor = rows.find_last_in_phase(cycle)
    daily_mean = trailing_mean(values, cycle)
    at_target = rows.pick(values, rows.target)
    mean_at_target = rows.pick(daily_mean, rows.target)
    weekly_mean = trailing_mean(daily_mean, LEVEL_CYCLES, cycle)
    mean_change = mean_at_target - rows.pick(daily_mean, anchor)
    # How much each series has lately moved with this covariate: a rolling regression slope.
    anomaly = (daily_mean - lag_rows(weekly_mean, cycle))[: len(tables.z)]
    span = LONG_CYCLES * cycle
    slope = divide_or_nan(
        trailing_mean(anomaly * tables.surprise, span), trailing_mean(anomaly**2, span)
    )
    response = rows.pick(slope, rows.origin - 1)
    return {
        "value": at_target,
        "change": at_target - rows.pick(values, anchor),
        "anomaly": at_target - rows.pick(trailing_mean(values, LEVEL_CYCLES, cycle), anchor),
        "mean_change": mean_change,
        "effect": response * mean_change,
        "anomaly_effect": response * (mean_at_target - rows.pick(weekly_mean, anchor)),
    }


def _build_path_inputs(values: Floats, spec: FeatureSpec, rows: Rows) -> dict[str, Floats]:
    """Return inputs that say how a known covariate moved up to the origin, and on to the target.

    `values` is the covariate, as times x series or one shared column. `spec` has the steps in a day
    (`cycle`) and in a season. Each input, by name, is a difference in the covariate's unit, with a
    value for each row: a series, an origin and a step ahead.
    """
    at_target = rows.pick(values, rows.target)
    last = rows.origin - 1
    cycle = spec.cycle
    quarter_day_mean = trailing_mean(values, max(cycle // 4, 2))
    return {
        "since_origin": at_target - rows.pick(values, last),
        "origin_change": rows.pick(values, last) - rows.pick(values, last - cycle),
        "step": at_target - rows.pick(values, rows.target - 1),
        "above_hours": at_target - rows.pick(quarter_day_mean, rows.target),
        "season_change": at_target - rows.pick(values, rows.find_last_in_phase(spec.season)),
    }


def _build_per_unit_inputs(
    log_size: Floats, y: Floats, cycle: int, rows: Rows
) -> dict[str, Floats]:
    """Return two inputs on `y` per unit of a covariate, such as consumption per head.

    `log_size` is that covariate's logarithm, and `y` the values, both as times x series. Each input
    has a value for each row: a series, an origin and a step ahead. "value" is the log of their
    ratio at the last seen time with the target's time of day. "trend" is its change over the seven
    days (or coarser steps) before, each of `cycle` steps.
    """
    ratio = carried_forward(np.log(np.where(y > 0, y, np.nan)) - log_size, cycle)
    anchor = rows.find_last_in_phase(cycle)
    at_anchor = rows.pick(ratio, anchor)
    return {
        "value": at_anchor,
        "trend": at_anchor - rows.pick(ratio, anchor - LEVEL_CYCLES * cycle),
    }


def _build_past_only_inputs(values: Floats, cycle: int, rows: Rows) -> dict[str, Floats]:
    """Return the inputs of a covariate that is not known ahead, as of just before each origin.

    `values` is the covariate, as times x series or one shared column, with `cycle` steps to a day.
    "value" is its mean over the last day, "anomaly" is that less its mean over seven, and "change"
    is its change over a day. Each has a value for each row: a series, an origin and a step ahead.
    """
    daily_mean = trailing_mean(values, cycle)
    last = rows.origin - 1
    return {
        "value": rows.pick(daily_mean, last),
        "anomaly": rows.pick(daily_mean - trailing_mean(values, LEVEL_CYCLES * cycle), last),
        "change": rows.pick(values - lag_rows(values, cycle), last),
    }
