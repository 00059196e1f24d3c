"""The terms of the regression. Data finer than a day has a regression for each time of day."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import HOLIDAYS
from previsio.models.effects.curves import Curve, curves_of
from previsio.models.global_trees.features import SEASON
from previsio.runtime.arrays import Floats, Integers
from previsio.series.calendars import day_of_year
from previsio.series.near_holidays import current_names, moving_holidays, shares_by_month
from previsio.series.panel import Panel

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
