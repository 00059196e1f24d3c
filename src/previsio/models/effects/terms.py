"""The terms of the regression. Data finer than a day has a regression for each time of day.

A covariate as terms of a regression: a curve of its value, and of the lags that lead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import HOLIDAYS
from previsio.models.global_trees.features import SEASON
from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows
from previsio.series.calendars import day_of_year
from previsio.series.holidays import current_names, moving_holidays, shares_by_month
from previsio.series.kinds import drifts, is_flag, is_rare
from previsio.series.panel import Panel

#: The quantiles at which a curve may bend, between those of its ends.
_KNOTS = (0, 0.05, 0.15, 0.32, 0.5, 0.68, 0.85, 0.95, 1)
#: How far past its range so far a covariate still counts, as a share of that range.
_BEYOND = 0.5
_LONGEST_LAG_CYCLES, _MOST_LAGS = 35, 2
#: An effect may be spread over the steps around its lag: for a measure, and for a flag.
_SPREAD = {False: range(-1, 2), True: range(-1, 5)}
#: A lag must explain this share of a series' changes, and of what the best lag explains.
_LEAST_SHARE, _SHARE_OF_BEST = 0.1, 0.3


@dataclass(frozen=True)
class Curve:
    name: str
    #: From the least value to the most. A flag has just 0 and 1.
    knots: list[float]
    #: In steps. A covariate that is known ahead has 0 among them.
    lags: list[int]
    #: Whether it is a positive quantity of each series' own, such as a price.
    is_ratio: bool

    def memory(self, cycle: int) -> int:
        """The steps before a time that its terms read."""
        return max(self.lags) + 7 * cycle

    def terms(self, panel: Panel, logs: bool) -> Iterator[list[Floats]]:
        """In groups. With `logs`, the series is a logarithm, and then so is a ratio."""
        cycle = panel.frequency.cycle
        values = panel.known[self.name] if 0 in self.lags else panel.past[self.name]
        if np.isnan(values).any():
            usual = windows.carried_forward(windows.trailing_mean(values, 7, cycle), cycle)
            values = np.where(np.isnan(values), usual, values)
        inputs = [windows.lagged(values, lag) for lag in self.lags]
        if len(self.knots) == 2:
            for flag in map(np.nan_to_num, inputs):
                yield [flag]
                if panel.frequency.step.days < 7:
                    yield [flag * (panel.times.day_of_week > 4)[:, None]]
            return
        knots, reach = np.array(self.knots), _BEYOND * (self.knots[-1] - self.knots[0])
        least, most = knots[0] - reach, knots[-1] + reach
        if logs and self.is_ratio:
            least, knots = max(least, knots[0] / 2), np.log(knots)
        # A building answers to the last day's weather, and to the last few days'.
        if 0 in self.lags and panel.frequency.step.days < 7:
            inputs += [windows.trailing_mean(values, days * cycle) for days in (1, 3)[cycle == 1 :]]
        for own in inputs:
            own = own.clip(least, most)
            yield from _bent_line(np.log(own) if logs and self.is_ratio else own, knots)


def _bent_line(values: Floats, knots: Floats) -> Iterator[list[Floats]]:
    """A line through the median, and a bend at each knot that acts away from the median."""
    middle = len(knots) // 2
    values = np.where(np.isnan(values), knots[middle], values)
    yield [values - knots[middle]]
    below = [np.maximum(knot - values, 0) for knot in knots[1 : middle + 1]]
    yield below + [np.maximum(values - knot, 0) for knot in knots[middle:-1]]


def curves_of(history: Panel, z: Floats, horizon: int) -> list[Curve]:
    """For the covariates that can explain `z`.

    A rare flag is an occasion instead, unless it acts later. The effect of a covariate that only
    drifts, such as a population, cannot be told from a trend.
    """
    curves, frequency = [], history.frequency
    changes = _changes(z, frequency.season)
    for name, values in {**history.past, **history.known}.items():
        flag, is_known = is_flag(values), name in history.known
        varies = (np.fmax.reduce(values) > np.fmin.reduce(values)).any()
        is_occasion = flag and values.shape[1] == 1 and is_rare(values)
        if not varies or (is_occasion and "=" in name) or drifts(values):
            continue
        shares = _explained(changes, _changes(values, frequency.season), frequency.cycle)
        # What is only known up to the origin must lead by enough to be of use.
        first = 1 if is_known else min(horizon, frequency.cycle)
        least = _SHARE_OF_BEST * shares[0 if is_known else first :].max(initial=0)
        ranked = np.argsort(-shares[first:], kind="stable")[:_MOST_LAGS] + first
        leading = [int(lag) for lag in ranked if shares[lag] > least]
        if frequency.cycle == 1:
            leading = sorted({lag + more for lag in leading for more in _SPREAD[flag]} - {0})
        if is_occasion and not leading:
            continue
        lags = [0] * is_known + leading
        knots = [0.0, 1.0] if flag else np.nanquantile(values, _KNOTS).tolist()
        if lags:
            curves.append(Curve(name, knots, lags, knots[0] > 0 and values.shape[1] > 1))
    return curves


def _changes(values: Floats, season: int) -> Floats:
    """Less the usual change at that point of the season, and with no spike."""
    changes = values - windows.lagged(values, 1)
    if len(values) > 8 * season:
        changes -= windows.mean(windows.by_cycle(changes, season))[np.arange(len(values)) % season]
    limit = 4 * np.sqrt(windows.mean(changes**2))
    return np.nan_to_num(changes.clip(-limit, limit))


def _explained(changes: Floats, pushes: Floats, cycle: int) -> Floats:
    """By lag, the series' mean squared correlation; 0 where that is small or may be chance."""
    count = min(_LONGEST_LAG_CYCLES * cycle, len(changes) // 4) + 1
    size = 1 << (len(changes) + count).bit_length()
    spectrum = np.fft.rfft(changes, size, axis=0) * np.fft.rfft(pushes, size, axis=0).conj()
    products = np.fft.irfft(spectrum, size, axis=0)[:count]
    squares = windows.divided(products**2, (changes**2).sum(axis=0) * (pushes**2).sum(axis=0))
    rows = np.maximum(np.count_nonzero(changes, axis=0), 1)
    chance = (2 + 25 / np.sqrt(len(rows))) * np.mean(1 / rows[rows >= np.median(rows)])
    shares = np.nan_to_num(windows.mean(squares.T))
    return np.where(shares > max(_LEAST_SHARE, chance), shares, 0)


YEAR, TREND = "time of year", "trend"
#: With less than this, a series' time of year cannot be told from the drift of its level.
FEWEST_YEARS = 1.5
#: The waves of a year, in groups that share a penalty.
_HARMONICS = (range(1, 3), range(3, 7), range(7, 13))
_ANGLES = 2 * np.pi * np.arange(13)[:, None] * np.arange(366) / 365
#: Harmonics x cosine and sine x days of the year.
_WAVES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
_MOST_RAMPS, _ROWS_PER_RAMP = 40, 24


class Role(Enum):
    #: How the level has wandered. It is fitted so that no other term takes it on.
    LEVEL = auto()
    #: The trend and the frequency's own season, which other models follow by themselves.
    COURSE = auto()
    EFFECT = auto()


class Group(NamedTuple):
    """Terms that share a penalty. Each is times x series, or one column."""

    driver: str
    terms: list[Floats]
    role: Role = Role.EFFECT
    is_yearly: bool = False


@dataclass(frozen=True)
class Basis:
    """Which terms there are."""

    #: The last time of the fit by the local clock, and how many years went before it.
    end: str
    years: float
    ramps: int
    curves: list[Curve]
    #: The holidays that move between the steps of monthly or quarterly data.
    holidays: list[str]

    @classmethod
    def of(cls, history: Panel, z: Floats, horizon: int) -> "Basis":
        frequency, length = history.frequency, len(history.times)
        return cls(
            history.times[-1].tz_localize(None).isoformat(),
            length * (frequency.step / pd.Timedelta(days=365.25)),
            min(length // frequency.cycle // _ROWS_PER_RAMP, _MOST_RAMPS),
            curves_of(history, z, horizon),
            moving_holidays(history.holidays) if 28 <= frequency.step.days < 100 else [],
        )

    def groups(self, panel: Panel, logs: bool, spells: Integers) -> Iterator[Group]:
        """Always in the same order. `spells` are the series' own, as `spells_of` gives them."""
        times = panel.times.tz_localize(None)
        age = (times.to_numpy()[:, None] - np.datetime64(self.end)) / np.timedelta64(8766, "h")
        yield Group(TREND, [age], Role.COURSE)
        if self.ramps > 1:
            place = (age / self.years + 1) * self.ramps
            yield Group(
                TREND, list((place - np.arange(self.ramps)[:, None, None]).clip(0, 1)), Role.LEVEL
            )
        weekdays = _dummies(times.day_of_week, range(7)) if panel.frequency.step.days < 7 else []
        if weekdays:
            yield Group(SEASON, weekdays, Role.COURSE)
        if self.years >= FEWEST_YEARS and panel.frequency.year > 1:
            for group in _yearly(panel, weekdays, spells):
                yield group._replace(is_yearly=True)
        for name in current_names(self.holidays, panel.holidays) if self.holidays else ():
            for share in shares_by_month(name, panel.holidays, times, panel.frequency):
                yield Group(HOLIDAYS, [share], is_yearly=True)
        for curve in self.curves:
            for terms in curve.terms(panel, logs):
                yield Group(curve.name, terms)


def _yearly(panel: Panel, weekdays: list[Floats], spells: Integers) -> Iterator[Group]:
    times, year = panel.times, panel.frequency.year
    day = day_of_year(times)[:, None]

    def waves(numbers: range) -> list[Floats]:
        return [wave[day] for number in numbers if 2 * number < year for wave in _WAVES[number]]

    months = _dummies(times.month, range(1, 13))
    if year <= 12:
        yield Group(SEASON, months, Role.COURSE)
        if smooth := waves(_HARMONICS[0]):
            yield Group(SEASON, smooth, Role.COURSE)
        return
    yield Group(YEAR, months)
    yield from (Group(YEAR, own) for own in map(waves, _HARMONICS) if own)
    first, last = spells if (spells != spells[:, :1]).any() else spells[:, :1]
    spell = ((day >= first) & (day < last)) - (last - first) / 365
    yield Group(YEAR, [spell])
    if weekdays:
        weekend = weekdays[5] + weekdays[6] - 2 / 7
        yield Group(YEAR, [weekend * wave for wave in waves(_HARMONICS[0])])
        yield Group(YEAR, [spell * weekday for weekday in weekdays])


def _dummies(values: pd.Index, choices: range) -> list[Floats]:
    return list((values.to_numpy()[:, None] == np.array(choices)[:, None, None]).astype(float))
