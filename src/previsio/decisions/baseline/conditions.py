"""What a baseline is told of each day: its place in the calendar, and its weather."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats, Integers

YEAR_DAYS = 365.25
#: The field's usual limit for a baseline that knows every season: 90% of a year.
WHOLE_YEAR_DAYS = 329


@dataclass(frozen=True, eq=False)
class Calendar:
    """Consecutive days with no time zone, and the public holidays. Meters can share one."""

    days: pd.DatetimeIndex
    holidays: Collection[date] = ()

    @cached_property
    def numbers(self) -> Integers:
        """Each day's number, counted from 1 January 1970."""
        return self.days.to_numpy().astype("M8[D]").astype(int)

    @cached_property
    def weekdays(self) -> Integers:
        """Each day's weekday. Monday is 0."""
        return self.days.day_of_week.to_numpy()

    @cached_property
    def dates(self) -> Integers:
        """Each day's place in a year of 365 days, from 0. A leap day counts as 28 February."""
        day_of_year = self.days.day_of_year.to_numpy()
        return day_of_year - 1 - (self.days.is_leap_year & (day_of_year >= 60))

    @cached_property
    def harmonics(self) -> Floats:
        """The cosine and sine of a year, then those of half a year, as 4 x days."""
        angles = 2 * np.pi * self.dates / 365
        return np.array([wave(turns * angles) for turns in (1, 2) for wave in (np.cos, np.sin)])

    @cached_property
    def occasions(self) -> Flags:
        """The kinds of day on which a building may be closed, as 5 x days. None overlap.

        They are the holidays from 24 December to 1 January, the other days of that time, the three
        days on each side of it, the year's other holidays, and the days next to those.
        """
        holidays = np.array(list(self.holidays), "M8[D]").astype(int)
        is_holiday = np.isin(self.numbers, holidays)
        is_beside_holiday = np.isin(self.numbers, np.concatenate([holidays - 1, holidays + 1]))
        # 28 December is day 361, from 0. The distance wraps around the end of the year.
        days_from_28_december = np.abs((self.dates - 361 + 182) % 365 - 182)
        is_year_end = days_from_28_december <= 4
        kinds = [
            is_year_end & is_holiday,
            is_year_end,
            is_holiday,
            days_from_28_december <= 7,
            is_beside_holiday,
        ]
        first_kind = np.select(kinds, range(len(kinds)), -1)
        return np.asarray(first_kind == np.arange(len(kinds))[:, None])


@dataclass(frozen=True, eq=False)
class Conditions:
    """One meter's calendar and weather. Each array has a value for each day, or is None."""

    calendar: Calendar
    #: The day's mean outdoor temperature, in any unit.
    temperature: Floats | None = None
    #: Ready-made degree days, per day.
    heating_degrees: Floats | None = None
    cooling_degrees: Floats | None = None

    @cached_property
    def is_known(self) -> Flags:
        """For each day, whether it has a value in every weather column that the meter has."""
        is_known = np.ones(len(self.calendar.days), bool)
        for values in (self.temperature, self.heating_degrees, self.cooling_degrees):
            if values is not None:
                is_known &= ~np.isnan(values)
        return is_known

    @property
    def has_weather(self) -> bool:
        """Whether there is a temperature, or a column of degree days."""
        columns = (self.temperature, self.heating_degrees, self.cooling_degrees)
        return any(values is not None for values in columns)

    @cached_property
    def recent_temperature(self) -> Floats:
        """The mean temperature of the two days before, or the day's own where that is unknown."""
        assert self.temperature is not None
        padded = np.concatenate([[np.nan, np.nan], self.temperature])
        recent = (padded[:-2] + padded[1:-1]) / 2
        return np.where(np.isnan(recent), self.temperature, recent)
