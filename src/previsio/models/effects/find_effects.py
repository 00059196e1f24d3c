"""Learning a history's effects: closures, then the regression, then what keeps recurring.

A spell of the year, from one date to another, in which a series or its week is different.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import Applied, Calendar
from previsio.models.effects.effects import Effects, borrowed
from previsio.models.effects.find_calendar import CalendarFinder, departures
from previsio.models.effects.periods import pattern_of, periods_of
from previsio.models.effects.regression import Fit, fit_terms, is_young, weighted
from previsio.models.effects.terms import FEWEST_YEARS, YEAR, Basis, Group, Role
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import joined
from previsio.series.calendars import day_of_year, slots_of
from previsio.series.frequency import Frequency
from previsio.series.kinds import is_sparse, since_launch
from previsio.series.panel import Panel

#: The share of what the usual week leaves that a spell must explain, before it is even tried.
_LEAST_SHARE = 0.4
_SHORTEST_DAYS = 28


def spells_of(values: Floats, panel: Panel) -> Integers:
    """2 x series: the first day of the year of the likeliest spell, and the day after its last.

    Both are 0 for a series that has none. `values` have no level.
    """
    weekday = panel.times.day_of_week.to_numpy() * (panel.frequency.step.days < 7)
    cells, seen = day_of_year(panel.times) * 7 + weekday, ~np.isnan(values)
    limit = 3 * windows.robust_deviation(values)
    calm, spells = np.nan_to_num(values.clip(-limit, limit)), np.zeros((2, values.shape[1]), int)
    for series in np.flatnonzero(seen.any(axis=0)):
        sums, counts = (
            np.bincount(cells, own[:, series], 367 * 7).reshape(-1, 7) for own in (calm, seen)
        )
        means = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        total = (calm[:, series] ** 2).sum() - (means**2 * counts.sum(axis=0)).sum()
        best = partial(_best, np.cumsum(sums - means * counts, axis=0), np.cumsum(counts, axis=0))
        # Every fifth day first, and then those around the best of them.
        first, last, _ = best(np.arange(0, 366, 5), np.arange(0, 366, 5))
        first, last, gain = best(
            *(np.arange(day - 5, day + 6).clip(0, 365) for day in (first, last))
        )
        if gain > _LEAST_SHARE * total:
            spells[:, series] = first + 1, last + 1
    return spells


def _best(
    sums: Floats, counts: Floats, firsts: Integers, lasts: Integers
) -> tuple[int, int, float]:
    """From running totals by day and weekday: the two days between which the means differ most."""
    inside, rows = (own[lasts] - own[firsts, None] for own in (sums, counts))
    sizes = rows * (counts[-1] - rows) / np.maximum(counts[-1], 1)
    gains = (inside**2 / np.where(sizes > 0, sizes, np.inf)).sum(axis=2)
    days = lasts - firsts[:, None]
    gains *= (days >= _SHORTEST_DAYS) & (days <= 365 - _SHORTEST_DAYS)
    first, last = np.unravel_index(gains.argmax(), gains.shape)
    return int(firsts[first]), int(lasts[last]), float(gains.max())


_YEARS_READ, _FEWEST_READ = 8, 120
#: With less, the other models find only a part of a yearly season.
_YEARS_FOR_A_SEASON = 3
#: Amounts must leave this much less than factors do, to be preferred.
_CLEARLY_BETTER = 0.8


def find_effects(history: Panel, horizon: int = 1) -> Effects:
    length = len(history.times)
    start = max(length - max(_YEARS_READ * history.frequency.year, _FEWEST_READ), 0)
    history = history.history(length, start)
    first = history.only(history.blocks[0])
    basis = Basis.of(first, np.where(_is_positive(first.y), _logarithm(first.y), first.y), horizon)
    blocks = parallel_map(
        lambda block: _of_block(basis, block),
        [history.only(block) for block in history.blocks],
        "blocks of series",
    )
    multiplies, coefficients, spells, young = (
        joined([block.arrays[n] for block in blocks], history.blocks) for n in range(4)
    )
    periods = {name: own for block in blocks for name, own in block.periods.items()}
    calendar = Calendar.joined([block.calendar for block in blocks])
    effects = Effects(
        history.ids, [], basis, multiplies, coefficients, spells, young, periods, calendar
    )
    return borrowed(effects, history)


@dataclass(frozen=True)
class _Found:
    #: Those of `Effects`, in its order.
    arrays: tuple[Flags, Floats, Integers, Flags]
    periods: dict[str, list[float]]
    calendar: Calendar


def _of_block(basis: Basis, history: Panel) -> _Found:
    history = replace(history, y=since_launch(history.y))
    finder = CalendarFinder(history)
    calendar = finder.closures()
    y = np.where(calendar.closed(history), np.nan, history.y)
    y[:, is_sparse(y, history.frequency)] = np.nan
    dense = np.asarray(~np.isnan(y).all(axis=0))

    multiplies = _is_positive(y)
    forms = [_Form(basis, history, y, multiplies & dense, logs=True)]
    # Only a covariate can show that amounts suit a positive series better.
    forms.append(_Form(basis, history, y, dense & (~multiplies | bool(basis.curves)), logs=False))
    multiplies &= ~(forms[1].surprises() < _CLEARLY_BETTER * forms[0].surprises())
    forms = [form.only(multiplies == form.logs) for form in forms]

    for form in forms:
        y[:, form.series] = form.without_effects()
    calendar = finder.with_events(calendar, y)
    events = Applied.of(calendar.parts(history), np.zeros(y.shape, bool))
    terms = sum(len(group.terms) for group in forms[0].groups(history.history(1)))
    coefficients = np.zeros((terms, history.frequency.cycle, len(dense)))
    spells, periods = np.zeros((2, len(dense)), np.int64), dict[str, list[float]]()
    for form in forms:
        if form.series.any():
            coefficients[..., form.series], found = form.finished(events.removed(history.y))
            spells[:, form.series] = form.spells
            periods |= found
    young = is_young(y, history, _YEARS_FOR_A_SEASON)
    return _Found((multiplies, coefficients, spells, young), periods, calendar)


class _Form:
    """The regression of some of a block's `series`: on their logarithms, or on their amounts."""

    def __init__(self, basis: Basis, history: Panel, y: Floats, series: Flags, logs: bool) -> None:
        self._basis, self._history, self.series, self.logs = basis, history, series, logs
        self._y, self.spells = y[:, series], np.zeros((2, series.sum()), int)
        self._periods: dict[int, Floats] = {}
        if series.any():
            self._fit = self._fitted(self._z, _first_rest(self._z, history.frequency))

    def surprises(self) -> Floats:
        """For each series of the block, the usual error in the data's unit."""
        sizes = np.full(len(self.series), np.inf)
        if self.series.any():
            unit = windows.mean(self._y) if self.logs else self._unit
            sizes[self.series] = self._fit.surprise * unit
        return sizes

    def only(self, kept: Flags) -> "_Form":
        own = kept[self.series]
        if self.series.any():
            fit = self._fit
            self._fit = Fit(fit.coefficients[..., own], fit.rest[:, own], fit.surprise[own])
        self.series, self._y, self.spells = self.series & kept, self._y[:, own], self.spells[:, own]
        return self

    def groups(self, panel: Panel) -> list[Group]:
        return list(self._basis.groups(panel.only(self.series), self.logs, self.spells))

    def without_effects(self) -> Floats:
        """It first looks for spells and periods, which events must not be mistaken for."""
        if not self.series.any():
            return self._y
        history, z = self._history, self._z
        if self._basis.years >= FEWEST_YEARS and history.frequency.step.days <= 7:
            yearly = self._fit.rest + self._sum(lambda group: group.driver == YEAR)
            self.spells = spells_of(yearly, history) * ~is_young(z, history)
            if self.spells.any():
                self._fit = self._fitted(z, self._fit.rest)
        self._periods = periods_of(self._fit.rest, history)
        effects = self._repeats() + self._sum(lambda group: group.role is Role.EFFECT)
        return self._y * np.exp(-effects) if self.logs else self._y - effects * self._unit

    def finished(self, y: Floats) -> tuple[Floats, dict[str, list[float]]]:
        """The coefficients and the periods, from the block's `y` without its events."""
        z = self._scaled(np.where(np.isnan(self._y), np.nan, y[:, self.series])) - self._repeats()
        rest = self._fitted(z, self._fit.rest + z - self._z).rest
        fit, ids = self._fitted(z, rest), np.array(self._history.ids)[self.series]
        unit = np.ones(len(ids)) if self.logs else self._unit
        patterns = {
            str(ids[n]): (unit[n] * (own + pattern_of(fit.rest[:, n], len(own)))).tolist()
            for n, own in self._periods.items()
        }
        return fit.coefficients * unit, patterns

    @property
    def _unit(self) -> Floats:
        return windows.mean(np.abs(self._y - windows.mean(self._y))) + 1e-300

    @property
    def _z(self) -> Floats:
        return self._scaled(self._y)

    def _scaled(self, y: Floats) -> Floats:
        if self.logs:
            return _logarithm(y) - np.nan_to_num(windows.mean(_logarithm(self._y)))
        return np.asarray((y - windows.mean(self._y)) / self._unit)

    def _fitted(self, z: Floats, rest: Floats) -> Fit:
        panel = self._history.only(self.series)
        return fit_terms(self._basis, panel, z, self.logs, self.spells, rest)

    def _sum(self, is_wanted: Callable[[Group], bool]) -> Floats:
        groups = self.groups(self._history)
        slots = slots_of(self._history.times, self._history.frequency)
        parts = zip(groups, weighted(groups, self._fit.coefficients, slots), strict=True)
        return sum((part for group, part in parts if is_wanted(group)), np.zeros(self._y.shape))

    def _repeats(self) -> Floats:
        values = np.zeros(self._y.shape)
        for series, pattern in self._periods.items():
            values[:, series] = np.take(pattern, np.arange(-len(values), 0), mode="wrap")
        return values


def _first_rest(z: Floats, frequency: Frequency) -> Floats:
    """How far each value lies from those around it, at its time of day."""
    if frequency.cycle == 1:
        return departures(z, frequency)
    by_day = windows.by_cycle(z, frequency.cycle)
    rest = departures(by_day.reshape(len(by_day), -1), Frequency(pd.offsets.Day()))
    return rest.reshape(-1, z.shape[1])[: len(z)]


def _is_positive(y: Floats) -> Flags:
    """Whether it has a logarithm at nearly every time."""
    return np.asarray(~(y < 0).any(axis=0) & ((y == 0).sum(axis=0) <= 0.1 * (y > 0).sum(axis=0)))


def _logarithm(y: Floats) -> Floats:
    return np.log(np.where(y > 0, y, np.nan))
