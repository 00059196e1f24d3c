"""Finding a history's occasions: first those that close a series, and later its events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import IS_OFF, IS_ON, Calendar, covariate_of, state_of
from previsio.models.effects.closures import closed_seasons, closing_flags, closing_occasions
from previsio.models.effects.events import departures, find_events
from previsio.runtime.arrays import Floats, Integers
from previsio.series.covariates import is_flag, is_rare
from previsio.series.frequency import Frequency
from previsio.series.kinds import has_stopped
from previsio.series.near_holidays import (
    is_the_holiday_itself,
    moving_holidays,
    near_holidays,
    positions_near,
)
from previsio.series.occasions import occasions
from previsio.series.panel import Panel


class CalendarFinder:
    """It works on whole days, also where the data is finer."""

    def __init__(self, history: Panel) -> None:
        self._history = history
        self._flags = [name for name, values in history.known.items() if is_flag(values)]
        self._days = days = _by_day(history, self._flags)
        self._occasions = _rare_flags(days, self._flags)
        if history.frequency.year > 4:
            self._occasions = occasions(days.times, days.frequency) | self._occasions
        if history.frequency.step.days <= 7:
            for name in near_holidays(history.holidays):
                if len(own := positions_near(name, days.holidays, days.times, days.frequency)):
                    self._occasions[name] = own
        # The first occasion wins a tie. A few years' holidays may all be the second Monday of a
        # month by chance, and only the calendar knows the next.
        ordered = sorted(self._occasions, key=is_the_holiday_itself, reverse=True)
        self._occasions = {name: self._occasions[name] for name in ordered}

    def closures(self) -> Calendar:
        history, days = self._history, self._days
        calendar = Calendar(history.ids, np.zeros(len(history.ids), bool))
        if not (history.y == 0).any():
            return calendar
        names = [state + name for name in self._flags for state in (IS_ON, IS_OFF)]
        by_flag = closing_flags(history.y, {n: state_of(n, history.known) for n in names})
        by_day = {name: own for name, own in by_flag.items() if covariate_of(name) in days.known}
        by_day |= closed_seasons(days)
        left = np.where(replace(calendar, closures=by_day).closed(days), np.nan, days.y)
        left[:, has_stopped(left, days.frequency.season)] = np.nan
        for name, closes in closing_occasions(left, self._occasions).items():
            by_day[name] = closes | by_day.get(name, False)
        return replace(calendar, closures=by_day | by_flag)

    def with_events(self, calendar: Calendar, y: Floats) -> Calendar:
        """`y` is the history without its closures and its other effects."""
        raw = self._history.y
        has_few_zeros = (y == 0).sum(axis=0) <= 0.1 * (y > 0).sum(axis=0)
        # An amount for the whole day would also fall on the hours that are always zero.
        multiplies = ~(raw < 0).any(axis=0) & (has_few_zeros | (self._history.frequency.cycle > 1))
        daily = _by_day(replace(self._history, y=y), []).y
        z = np.where(multiplies, np.log(np.where(daily > 0, daily, np.nan)), daily)
        # The week's own pattern is not an event.
        named = {n: own for n, own in self._occasions.items() if not n.startswith("weekday")}
        found = find_events(departures(z, self._days.frequency), named, multiplies) if named else {}
        return replace(calendar, multiplies=multiplies, events=found)


def _by_day(panel: Panel, flags: list[str]) -> Panel:
    """Means of the days that have their usual number of values, with the flags of whole days."""
    if panel.frequency.cycle == 1:
        return panel
    dates = panel.times.tz_localize(None).normalize()
    groups = pd.DataFrame(panel.y).groupby(dates)
    counts, means = groups.count(), groups.mean()
    y = means.where(counts >= counts.where(counts > 0).median() - panel.frequency.cycle // 12)
    by_day = {
        name: pd.DataFrame(panel.known[name]).groupby(dates).mean().to_numpy() for name in flags
    }
    known = {name: values for name, values in by_day.items() if is_flag(values)}
    times, daily = pd.DatetimeIndex(y.index), Frequency(pd.offsets.Day())
    return Panel(panel.ids, times, daily, y.to_numpy(), known, holidays=panel.holidays)


def _rare_flags(days: Panel, flags: list[str]) -> dict[str, Integers]:
    """A rare flag that all series share, such as one holiday, is an occasion like any other."""
    # The days near a moving holiday tell its flag's days apart.
    moving = moving_holidays(days.holidays)
    shared = {
        n: days.known[n] for n in flags if n in days.known and n.partition("=")[2] not in moving
    }
    return {
        IS_ON + name: np.flatnonzero(values == 1)
        for name, values in shared.items()
        if values.shape[1] == 1 and is_rare(values) and (values == 1).any()
    }
