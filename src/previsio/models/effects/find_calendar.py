"""Finding a history's occasions: first those that close a series, and later its events.

Occasions on which a series keeps departing from its level and its usual week.

Occasions and flags on which a series is always zero, such as a shop's holidays.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import IS_OFF, IS_ON, Calendar, covariate_of, state_of
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import DATE, day_of_year, occasions, recurring
from previsio.series.frequency import Frequency
from previsio.series.holidays import (
    is_the_holiday_itself,
    moving_holidays,
    near_holidays,
    positions_near,
)
from previsio.series.kinds import has_stopped, is_flag, is_rare
from previsio.series.panel import Panel

#: The days around a time that give its level. An event lasts less than half of them.
_LEVEL_DAYS, _FEWEST_LEVEL_STEPS = 71, 15
#: In robust deviations: the sizes of departure that are counted, up and down.
_SIZES = (0.6, 1.5, 3.0, 6.0)
_MOSTLY, _CROWD = 0.75, 3


def departures(z: Floats, frequency: Frequency) -> Floats:
    """How far each value lies from the level around it, and from its weekday's or month's usual.

    Weekly data keeps its season: there a yearly peak is an event, which may move between weeks.
    """
    days = frequency.step.total_seconds() / 86_400
    span = max(round(_LEVEL_DAYS / days) | 1, _FEWEST_LEVEL_STEPS)
    season = frequency.season if frequency.season <= 12 else 1
    slots, profile = np.arange(len(z)) % season, np.zeros((season, z.shape[1]))
    if season > 1:
        rough = z - windows.trailing_mean(z, season)
        profile = np.nan_to_num(windows.median(windows.by_cycle(rough, season)))
    adjusted = z - profile[slots]
    return np.asarray(adjusted - windows.centred_median(adjusted, span))


def find_events(
    departure: Floats, occasions: Mapping[str, Integers], comparable: Flags
) -> dict[str, Floats]:
    """Each event's size in every series. The `comparable` series also learn from each other."""
    departure, found = departure.copy(), {}
    if comparable.sum() >= _CROWD:
        noise = windows.robust_deviation(departure)
        shared = windows.median(departure[:, comparable].T)[:, None]
        for name, (size,) in _of_each_series(shared, occasions).items():
            found[name] = comparable * _around(size, departure[occasions[name]], noise)
            departure[occasions[name]] -= found[name]
    for name, sizes in _of_each_series(departure, occasions).items():
        found[name] = found.get(name, 0) + sizes
    return found


def _of_each_series(departure: Floats, occasions: Mapping[str, Integers]) -> dict[str, Floats]:
    noise, seen = windows.robust_deviation(departure), ~np.isnan(departure)
    marks = [sign * departure > size * noise for size in _SIZES for sign in (1, -1)]
    shortlist, names = recurring(occasions, marks, seen, _MOSTLY), np.array(list(occasions))
    found: dict[str, Floats] = {}
    for series in np.flatnonzero(shortlist.any(axis=0)):
        candidates = {str(name): occasions[name] for name in names[shortlist[:, series]]}
        for name, size in _chosen(departure[:, series].copy(), candidates, noise[series]).items():
            found.setdefault(name, np.zeros(len(noise)))[series] = size
    return found


def _chosen(
    departure: Floats, candidates: Mapping[str, Integers], noise: float
) -> dict[str, float]:
    """One event goes by many names. The one that explains most is taken, and the others lapse."""

    def size_and_gain(name: str) -> tuple[float, float]:
        values = departure[candidates[name]]
        values = values[~np.isnan(values)]
        size = float(np.median(values))
        agrees = values * np.sign(size) > max(0.4 * abs(size), 0.5 * noise)
        is_clear = agrees.mean() >= _MOSTLY and abs(size) * np.sqrt(len(values)) > 3.5 * noise
        gain = float(np.abs(values).sum() - np.abs(values - size).sum())
        # During an event of several days, those of its dates still to come are one year behind.
        head_start = 1.5 * abs(size) * (name.startswith(DATE) and bool(agrees.all()))
        return size, is_clear * (gain + head_start)

    chosen = {}
    for name in sorted(candidates, key=lambda name: -size_and_gain(name)[1]):
        size, gain = size_and_gain(name)
        if gain > 0:
            chosen[name] = size
            departure[candidates[name]] -= size
    return chosen


def _around(shared: float, own: Floats, noise: Floats) -> Floats:
    """Each series' own size, as far as it differs from the shared one by more than noise."""
    difference = np.nan_to_num(windows.median(own) - shared)
    variance = windows.divided(2 * noise**2, np.count_nonzero(~np.isnan(own), axis=0))
    trust = np.nan_to_num(1 - windows.divided(variance, difference**2)).clip(0, 1)
    return np.asarray(shared + trust * difference)


_ALWAYS = 0.9
#: The chance that a flag's zeros are a coincidence must be below this.
_COINCIDENCE = 1e-3
_SHORTEST_SEASON_DAYS = 28


def closing_flags(y: Floats, flags: Mapping[str, Flags]) -> dict[str, Flags]:
    """For each flag that closes some series, which. Flags are times x series, or one column."""
    zero, seen, found = y == 0, ~np.isnan(y), {}
    for name, flag in flags.items():
        count, hits = (seen & flag).sum(axis=0), (zero & flag).sum(axis=0)
        elsewhere = ((zero & ~flag).sum(axis=0) + 0.5) / ((seen & ~flag).sum(axis=0) + 1)
        is_always = hits >= _ALWAYS * count
        closes = is_always & (elsewhere**hits < _COINCIDENCE) & (elsewhere < 0.7)
        if closes.any():
            found[name] = _with_newcomers(closes, is_always)
    return found


def closed_seasons(days: Panel) -> dict[str, Flags]:
    """The dates of a month or more on which a series has been zero in each of two or more years.

    Such zeros are too common in that series for any one date to stand out.
    """
    span = days.frequency.step.days
    if span > 7 or len(days.times) < days.frequency.year + _SHORTEST_SEASON_DAYS / span:
        return {}
    zeros, others = np.zeros((2, 365, len(days.ids)), int)
    for offset in range(span):
        day = day_of_year(days.times + pd.Timedelta(days=offset)) - 1
        np.add.at(zeros, day, days.y == 0)
        np.add.at(others, day, np.abs(days.y) > 0)
    # Where most values are zero anyway, a quiet month proves nothing.
    is_busy = others.sum(axis=0) > 2 * (zeros * (others > 0)).sum(axis=0)
    closed = np.zeros(zeros.shape, bool)
    for series in np.flatnonzero(is_busy & (zeros > 1).any(axis=0)):
        open_days = np.flatnonzero(others[:, series])
        for last, reopens in zip(open_days, [*open_days[1:], open_days[0] + 365], strict=True):
            between = np.arange(last + 1, reopens) % 365
            if np.count_nonzero(zeros[between, series] > 1) >= _SHORTEST_SEASON_DAYS:
                # A week has the occasions of all its days, and one closed day would close it.
                closed[between[span - 1 : len(between) - span + 1], series] = True
    dates = list(pd.date_range("2001", periods=365))
    found = {
        f"{DATE} {dates[day]:%m-%d}": closed[day] for day in np.flatnonzero(closed.any(axis=1))
    }
    return found | ({f"{DATE} 02-29": closed[59]} if closed[59].any() else {})


def closing_occasions(y: Floats, occasions: Mapping[str, Integers]) -> dict[str, Flags]:
    """The commonest closures are found first, and then no longer make a zero look usual."""
    y, names = y.copy(), list(occasions)
    found: dict[str, Flags] = {}
    for _ in range(2):
        shortlist = recurring(occasions, [y == 0], ~np.isnan(y), _ALWAYS)
        rows = np.flatnonzero(shortlist.any(axis=1))
        for row in sorted(rows, key=lambda row: -_breadth(names[row], occasions)):
            times = occasions[names[row]]
            count, hits = (~np.isnan(y[times])).sum(axis=0), (y[times] == 0).sum(axis=0)
            is_always = hits >= _ALWAYS * count
            # Zeros that another closure explains are no evidence for this one.
            if (closes := shortlist[row] & is_always & (hits >= 2)).any():
                closes = _with_newcomers(closes, is_always)
                found[names[row]] = closes | found.get(names[row], False)
                y[np.ix_(times, closes)] = np.nan
    return found


def _breadth(name: str, occasions: Mapping[str, Integers]) -> int:
    """A date wins a near tie: during a closure, those of its dates still to come are one behind."""
    return len(occasions[name]) + 2 * name.startswith(DATE)


def _with_newcomers(closes: Flags, is_always: Flags) -> Flags:
    """If most series close then, so does one that is too young to prove it, and never opened."""
    return is_always if closes.sum() > (~is_always).sum() else closes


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
