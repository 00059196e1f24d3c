"""The inputs of `auto`, derived from the frequency alone.

A row's *reference* is a plain forecast: the series' recent level plus its seasonal profile. Inputs
and target are differences from it, so they mean the same in every series, and after a level shift.

A history taken apart into level, seasonal profile and surprises, looking backwards only.

What `auto` decides about a panel when it is fitted, and keeps to when it predicts.

The inputs that `auto` derives from covariates.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsio.models.global_trees.rows import Rows
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import calendar_inputs
from previsio.series.kinds import drifts, is_flag, is_rare, is_size
from previsio.series.panel import Future, Panel
from previsio.series.transform import Transform
from previsio.series.windows import (
    carried_forward,
    divided,
    filled,
    lagged,
    mean,
    median,
    recent_start,
    trailing_mean,
    trailing_median,
)

LEVEL_CYCLES, LONG_CYCLES, PROFILE_SEASONS = 7, 28, 24


class Tables:
    """Times x series, on the transformed scale. Medians keep a spike out of level and profile."""

    def __init__(
        self,
        y: Floats,
        cycle: int,
        season: int,
        level_cycles: int = LEVEL_CYCLES,
        transform: Transform | None = None,
        start: int = 0,
    ) -> None:
        """The tables begin at `start`. The values before it serve only the profile."""
        z = filled((transform or Transform.of(y)).forward(y), season, cycle)
        # How far a day of the week, say, usually lies from that week's middle.
        whole = ~np.isnan(lagged(z, season - cycle))
        deviation = np.where(whole, z - trailing_median(z, season // cycle, cycle), np.nan)
        self.profile = np.nan_to_num(trailing_median(deviation, PROFILE_SEASONS, season, start))
        self.z = z[start:]
        self.adjusted = self.z - np.nan_to_num(lagged(self.profile, season))
        self.level = trailing_median(self.adjusted, level_cycles, cycle)
        self.long_level = trailing_mean(self.adjusted, LONG_CYCLES, cycle)
        self.surprise = self.adjusted - lagged(self.level, cycle)
        self.change = self.adjusted - lagged(self.adjusted, cycle)


_JUDGED_SEASONS, _JUDGED_SERIES, _AGREEMENT = 200, 50, 0.15


@dataclass(frozen=True)
class FeatureSpec:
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
    #: Whether there are enough series for their median to say something.
    crowd: bool
    #: Whether the inputs say how each covariate got to its value.
    covariate_paths: bool

    @classmethod
    def of(cls, history: Panel) -> "FeatureSpec":
        covariates = {**history.known, **history.past}
        cycle, season = history.frequency.cycle, history.frequency.season
        y = history.y[-_JUDGED_SEASONS * season :, :: -(-len(history.ids) // _JUDGED_SERIES)]
        season = _followed_season(y, cycle, season)
        return cls(
            cycle,
            season,
            _level_cycles(y, cycle, season),
            [name for name, values in history.known.items() if not _is_rare_category(name, values)],
            list(history.past),
            list(history.static),
            [name for name, values in covariates.items() if is_flag(values)],
            [name for name, values in covariates.items() if is_size(values)],
            len(history.ids) >= 3,
            covariate_paths=cycle > 1,
        )


def _followed_season(y: Floats, cycle: int, season: int) -> int:
    """Weather has no weekly pattern: estimating one would only add noise.

    Only directions are compared, so that faults in the data cannot hide a pattern.
    """
    if season <= cycle:
        return cycle
    tables = Tables(y, cycle, season)
    moves, usual = (table - windows.lagged(table, cycle) for table in (tables.z, tables.profile))
    expected = np.nan_to_num(windows.lagged(usual, season))
    weights = np.minimum(np.abs(expected), 3 * windows.mean(np.abs(expected))) * ~np.isnan(y)
    agreement = np.nansum(weights * np.sign(moves * expected))
    return season if agreement >= _AGREEMENT * weights.sum() else cycle


def _level_cycles(y: Floats, cycle: int, season: int) -> int:
    """A median of several cycles lags behind a trend, and there the last value is better."""
    tables = Tables(y, cycle, season)
    last, several = (np.nansum(np.abs(table)) for table in (tables.change, tables.surprise))
    return 1 if last < 0.6 * several else LEVEL_CYCLES


def has_growth_drivers(history: Panel) -> bool:
    """Whether the series are given the future of what they grow with, such as their populations."""
    return any(is_size(values) and drifts(values) for values in history.known.values())


def _is_rare_category(name: str, values: Floats) -> bool:
    """Such as one named holiday. It is learnt as an event, and would only slow the trees."""
    return "=" in name and values.shape[1] == 1 and is_flag(values) and is_rare(values)


#: The driver that an input belongs to, its name, and its value in each row.
Input = tuple[str, str, Floats]


def covariate_inputs(
    panel: Panel, spec: FeatureSpec, tables: Tables, rows: Rows
) -> Iterator[Input]:
    depths = _depths(spec, tables, rows) if spec.flags else None
    for name in [*spec.known, *spec.past]:
        values = panel.known[name] if name in spec.known else panel.past[name]
        if name in spec.sizes:
            values = np.log(np.where(values > 0, values, np.nan))
        if name in spec.past:
            parts = _past(values, spec.cycle, rows)
        elif depths and name in spec.flags:
            parts = _flag(values, spec, rows, *depths)
        else:
            parts = _measure(values, spec.cycle, tables, rows)
            if spec.covariate_paths:
                parts |= _path(values, spec, rows)
        if name in spec.sizes:
            parts |= _intensity(values, panel.y, spec.cycle, rows)
        for part, column in parts.items():
            yield name, f"{name}:{part}", column


def _depths(spec: FeatureSpec, tables: Tables, rows: Rows) -> tuple[Floats, Floats]:
    """How far the season's quietest day lies below the target's, and below the anchor's."""
    days = range(min(spec.season // spec.cycle, 12))
    quiet = np.fmin.reduce([lagged(tables.profile, day * spec.cycle) for day in days])
    anchor = rows.latest(spec.cycle)
    lowest = rows.pick(quiet, anchor)
    usual = rows.pick(tables.profile, rows.latest(spec.season))
    return lowest - usual, lowest - rows.pick(tables.profile, anchor)


def _flag(
    values: Floats, spec: FeatureSpec, rows: Rows, depth: Floats, anchor_depth: Floats
) -> dict[str, Floats]:
    """A flagged day, such as a holiday, often looks like the season's quietest one."""
    now, then = rows.pick(values, rows.target), rows.pick(values, rows.latest(spec.cycle))
    return {
        "value": now,
        "anchor": then,
        "depth": now * depth,
        "anchor_depth": then * anchor_depth,
        "last_season": rows.pick(values, rows.latest(spec.season)),
    }


def _measure(values: Floats, cycle: int, tables: Tables, rows: Rows) -> dict[str, Floats]:
    anchor, smooth = rows.latest(cycle), trailing_mean(values, cycle)
    now, mean_now = rows.pick(values, rows.target), rows.pick(smooth, rows.target)
    normal = trailing_mean(smooth, LEVEL_CYCLES, cycle)
    moved = mean_now - rows.pick(smooth, anchor)
    # How much each series has lately moved with this covariate: a rolling regression slope.
    anomaly, span = (smooth - lagged(normal, cycle))[: len(tables.z)], LONG_CYCLES * cycle
    slope = divided(trailing_mean(anomaly * tables.surprise, span), trailing_mean(anomaly**2, span))
    response = rows.pick(slope, rows.origin - 1)
    return {
        "value": now,
        "change": now - rows.pick(values, anchor),
        "anomaly": now - rows.pick(trailing_mean(values, LEVEL_CYCLES, cycle), anchor),
        "mean_change": moved,
        "effect": response * moved,
        "anomaly_effect": response * (mean_now - rows.pick(normal, anchor)),
    }


def _path(values: Floats, spec: FeatureSpec, rows: Rows) -> dict[str, Floats]:
    """How the covariate got to its value, and where it stood when the series was last seen."""
    now, last, cycle = rows.pick(values, rows.target), rows.origin - 1, spec.cycle
    return {
        "since_origin": now - rows.pick(values, last),
        "origin_change": rows.pick(values, last) - rows.pick(values, last - cycle),
        "step": now - rows.pick(values, rows.target - 1),
        "above_hours": now - rows.pick(trailing_mean(values, max(cycle // 4, 2)), rows.target),
        "season_change": now - rows.pick(values, rows.latest(spec.season)),
    }


def _intensity(size: Floats, y: Floats, cycle: int, rows: Rows) -> dict[str, Floats]:
    """A size says little by itself. The value per unit of it, and how that has moved, say more."""
    ratio = carried_forward(np.log(np.where(y > 0, y, np.nan)) - size, cycle)
    anchor = rows.latest(cycle)
    now = rows.pick(ratio, anchor)
    return {"value": now, "trend": now - rows.pick(ratio, anchor - LEVEL_CYCLES * cycle)}


def _past(values: Floats, cycle: int, rows: Rows) -> dict[str, Floats]:
    smooth, last = trailing_mean(values, cycle), rows.origin - 1
    return {
        "value": rows.pick(smooth, last),
        "anomaly": rows.pick(smooth - trailing_mean(values, LEVEL_CYCLES * cycle), last),
        "change": rows.pick(values - lagged(values, cycle), last),
    }


LEVEL, RECENT, SEASON = "recent level", "latest values", "seasonal pattern"
OTHERS, CALENDAR, SERIES = "other series", "calendar", "kind of series"
_FINE_CYCLE = 8


@dataclass(frozen=True)
class Design:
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
        return self.level + self.profile

    @property
    def linear_inputs(self) -> Floats:
        return self.inputs[:, : self.linear]

    def __getitem__(self, kept: Flags) -> "Design":
        rows = (self.level[kept], self.profile[kept], self.ahead[kept], self.inputs[kept])
        return Design(*rows, self.linear, self.drivers, self.names)

    def column(self, name: str) -> Floats:
        return np.nan_to_num(self.inputs[:, self.names.index(name)])


class Features:
    """Builds the inputs of any row of a history."""

    def __init__(self, history: Panel, spec: FeatureSpec, future: Future | None = None) -> None:
        """With a `future`, only rows from the end of `history` can be built, and faster."""
        self._history, self._spec = history, spec
        self._cycle, self._season = spec.cycle, spec.season
        self.transform = Transform.of(history.y)
        memory = 2 * spec.season + (LONG_CYCLES + 9) * spec.cycle
        self._start = 0 if future is None else recent_start(history.y, memory)
        earlier = min(PROFILE_SEASONS * spec.season, self._start)
        self._tables = Tables(
            history.y[self._start - earlier :],
            spec.cycle,
            spec.season,
            spec.level_cycles,
            self.transform,
            earlier,
        )
        recent = history.history(len(history.times), self._start)
        self._panel = recent if future is None else recent.extended(future)

    def design(self, rows: Rows) -> Design:
        rows = Rows(rows.origin - self._start, rows.ahead, rows.series)
        profile = np.nan_to_num(rows.pick(self._tables.profile, rows.latest(self._season)))
        level = rows.pick(self._tables.level, rows.latest(self._cycle))
        linear = [
            *self._own_values(rows, level, level + profile),
            *self._seasonal(rows, profile, level + profile),
            *self._other_series(rows),
            *covariate_inputs(self._panel, self._spec, self._tables, rows),
        ]
        drivers, names, columns = zip(*linear, *self._descriptions(rows), strict=True)
        inputs = np.ascontiguousarray(np.array(columns, np.float32).T)
        return Design(level, profile, rows.ahead, inputs, len(linear), list(drivers), list(names))

    def _own_values(self, rows: Rows, level: Floats, reference: Floats) -> Iterator[Input]:
        tables, cycle = self._tables, self._cycle
        anchor, last = rows.latest(cycle), rows.origin - 1
        alike = [rows.pick(tables.adjusted, anchor - back * cycle) for back in range(LEVEL_CYCLES)]
        for back, value in enumerate(alike):
            yield RECENT, f"adjusted_{back}", value - level
        yield RECENT, "short_level", median(np.stack(alike[:3])) - level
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
            yield from self._within_cycle(rows)

    def _within_cycle(self, rows: Rows) -> Iterator[Input]:
        """With many steps to a day, the path of the last few says most about the next."""
        tables, cycle, last = self._tables, self._cycle, rows.origin - 1
        unusual = tables.adjusted - lagged(tables.long_level, cycle)
        now = rows.pick(unusual, last)
        yield RECENT, "unusual", now
        latest = rows.pick(tables.z, last)
        parts = (1 / 6, 1 / 4, 1 / 3, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1, 2)
        for back in sorted({1, 2, 3, *(int(part * cycle) for part in parts)}):
            yield RECENT, f"move_{back}", latest - rows.pick(tables.z, last - back)
        for back in (1, 2, 3):
            step = rows.pick(tables.z, last - back) - rows.pick(tables.z, last - back - 1)
            yield RECENT, f"step_{back}", step
        rolling = pd.DataFrame(tables.z).rolling(cycle, min_periods=1)
        for name, table in {
            "high": rolling.max().to_numpy(),
            "low": rolling.min().to_numpy(),
        }.items():
            yield RECENT, name, rows.pick(table, last) - latest
            yield RECENT, f"{name}_change", rows.pick(table - lagged(table, cycle), last)
        for back in sorted({1, 3, cycle // 4}):
            yield RECENT, f"unusual_move_{back}", now - rows.pick(unusual, last - back)
        for span in (cycle // 4, cycle, LEVEL_CYCLES * cycle):
            yield (
                RECENT,
                f"above_mean_{span}",
                latest - rows.pick(trailing_mean(tables.z, span), last),
            )
        anchor = rows.latest(cycle)
        for name, table in {"usual": tables.long_level, "last": tables.adjusted}.items():
            yield SEASON, f"{name}_move", rows.pick(table, anchor) - rows.pick(table, last - cycle)

    def _seasonal(self, rows: Rows, profile: Floats, reference: Floats) -> Iterator[Input]:
        tables, season, anchor = self._tables, self._season, rows.latest(self._cycle)
        yield SEASON, "last_season", rows.pick(tables.z, rows.latest(season)) - reference
        if season > self._cycle:
            earlier = rows.pick(tables.z, rows.latest(season) - season)
            yield SEASON, "earlier_season", earlier - reference
            yield SEASON, "profile", profile
            yield SEASON, "anchor_profile", rows.pick(tables.profile, anchor)
            yield SEASON, "last_season_surprise", rows.pick(tables.surprise, rows.latest(season))
        year = self._history.frequency.year
        if year > season:
            back = self._start - (rows.ahead // year + 1) * year

            def then(times: Integers) -> Floats:
                return self.transform.forward(rows.pick(self._history.y, times + back), rows.series)

            level = mean(np.stack([then(anchor - k * self._cycle) for k in range(LEVEL_CYCLES)]))
            yield SEASON, "last_year", then(rows.target) - level - profile

    def _other_series(self, rows: Rows) -> Iterator[Input]:
        """What most series did lately, which tells a shared movement from one series' noise."""
        if not self._spec.crowd:
            return
        tables, anchor, last = self._tables, rows.latest(self._cycle), rows.origin - 1
        surprise, change = (median(table.T)[:, None] for table in (tables.surprise, tables.change))
        for back in range(2):
            yield OTHERS, f"shared_surprise_{back}", rows.pick(surprise, last - back)
            yield OTHERS, f"shared_anchor_{back}", rows.pick(surprise, anchor - back * self._cycle)
        yield OTHERS, "shared_change", rows.pick(change, last)
        yield RECENT, "own_surprise", rows.pick(tables.surprise - surprise, last)
        yield RECENT, "own_anchor", rows.pick(tables.surprise - surprise, anchor)

    def _descriptions(self, rows: Rows) -> Iterator[Input]:
        change, cycle, last = self._tables.change, self._cycle, rows.origin - 1
        yield CALENDAR, "ahead", rows.ahead.astype(float)
        for name, values in calendar_inputs(self._panel.times, self._panel.frequency).items():
            yield CALENDAR, name, values[rows.target]
        for cycles in (LEVEL_CYCLES, LONG_CYCLES):
            noise = trailing_mean(np.abs(change), cycles * cycle)
            yield SERIES, f"noise_{cycles}", rows.pick(noise, last)
        # Whether this series' recent jumps lasted (near 0) or were undone (near -0.5).
        products = trailing_mean(change * lagged(change, cycle), LONG_CYCLES * cycle)
        reversion = divided(products, trailing_mean(change**2, LONG_CYCLES * cycle))
        yield SERIES, "reversion", rows.pick(reversion, last)
        if cycle > _FINE_CYCLE:
            jitter = np.abs(self._tables.z - lagged(self._tables.z, 1))
            for span in (cycle // 4, cycle):
                yield SERIES, f"jitter_{span}", rows.pick(trailing_mean(jitter, span), last)
            yield CALENDAR, "origin_hour", self._panel.times.hour.to_numpy(float)[last]
            yield RECENT, "value", rows.pick(self._tables.z, last)
        gaps = trailing_mean(np.isnan(self._panel.y).astype(np.float32), cycle)
        yield SERIES, "missing", rows.pick(gaps, last)
        for name in self._spec.static:
            yield name, name, self._panel.static[name][rows.series]
