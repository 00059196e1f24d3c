"""All that was learnt of what the calendar and the covariates do to each series."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from previsio.models.effects.applied import Applied, Part
from previsio.models.effects.calendar import Calendar
from previsio.models.effects.fit import weighted
from previsio.models.effects.periods import REPEATS, steps_after
from previsio.models.effects.terms import Basis, Role
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.calendars import slots_of
from previsio.series.panel import Future, Panel


@dataclass(frozen=True)
class Effects:
    """The last axis of each array has the `ids`, and then the `kinds`, for series that are new."""

    ids: list[str]
    kinds: list[str]
    basis: Basis
    #: Whether the terms of a series are factors, or else amounts.
    multiplies: Flags
    #: Terms x times of day x series.
    coefficients: Floats
    #: 2 x series: the first day of each one's spell of the year, and the day after its last.
    spells: Integers
    #: Whether a series had too few years for other models to find its season.
    is_young: Flags
    #: By series, the pattern of any further period.
    periods: dict[str, list[float]]
    calendar: Calendar

    @property
    def events(self) -> dict[str, Floats]:
        return self.calendar.events

    @property
    def closures(self) -> dict[str, Flags]:
        return self.calendar.closures

    @property
    def slopes(self) -> dict[str, list[int]]:
        """The covariates that have a curve, and their lags."""
        return {curve.name: curve.lags for curve in self.basis.curves}

    def at(self, panel: Panel) -> tuple[Applied, Applied]:
        """The effects, and the course: the trend and the frequency's own season."""
        parts, closed = self.parts(panel), self.calendar.closed(panel)
        course = Applied.of(parts[Role.COURSE], np.zeros_like(closed))
        return Applied.of(parts[Role.EFFECT], closed), course

    def parts(self, panel: Panel) -> dict[Role, list[Part]]:
        columns, slots = self._columns(panel), slots_of(panel.times, panel.frequency)
        multiplies = self.multiplies[columns]
        sums: dict[tuple[Role, str], Floats] = defaultdict(lambda: np.zeros(panel.y.shape))
        for logs in dict.fromkeys(multiplies.tolist()):
            chosen = multiplies == logs
            own, cells = columns[chosen], (slice(None), slice(None) if chosen.all() else chosen)
            groups = list(self.basis.groups(panel.only(chosen), logs, self.spells[:, own]))
            sizes = weighted(groups, self.coefficients[..., own], slots)
            for group, size in zip(groups, sizes, strict=True):
                if not size.any():
                    continue
                # Other models cannot find a young series' season, so for them it is an effect.
                if group.role is Role.COURSE and group.is_yearly and self.is_young[own].any():
                    sums[Role.EFFECT, group.driver][cells] += size * self.is_young[own]
                    size = size * ~self.is_young[own]
                sums[group.role, group.driver][cells] += size
        parts = {
            role: [
                Part(driver, size, multiplies) for (r, driver), size in sums.items() if r is role
            ]
            for role in (Role.EFFECT, Role.COURSE)
        }
        parts[Role.EFFECT] += [*self._repeats(panel, multiplies), *self.calendar.parts(panel)]
        return parts

    def with_future(self, history: Panel, future: Future) -> Panel:
        """The future, after as much of the history as its terms read."""
        cycle, length = history.frequency.cycle, len(history.times)
        memory = max((curve.memory(cycle) for curve in self.basis.curves), default=1)
        return history.history(length, max(length - memory, 0)).extended(future)

    def extrapolated(self, panel: Panel) -> Applied:
        """How much of the effects rests on covariates outside the range that they have had."""
        inside = dict(panel.known)
        for curve in self.basis.curves:
            if 0 in curve.lags:
                inside[curve.name] = inside[curve.name].clip(curve.knots[0], curve.knots[-1])
        whole, known = self.at(panel)[0], self.at(replace(panel, known=inside))[0]
        return Applied(
            whole.closed, whole.log_factor - known.log_factor, whole.amount - known.amount
        )

    def is_beyond(self, future: Future) -> bool:
        """Whether a covariate leaves the range that it has had."""
        return any(
            ((values < curve.knots[0]) | (values > curve.knots[-1])).any()
            for curve in self.basis.curves
            if 0 in curve.lags and (values := future.known[curve.name]).size
        )

    def _columns(self, panel: Panel) -> Integers:
        if panel.ids == self.ids:
            return np.arange(len(self.ids))
        own = {name: column for column, name in enumerate(self.ids)}
        kinds = {name: len(self.ids) + column for column, name in enumerate(self.kinds)}
        return np.array(
            [own.get(name, kinds.get(panel.kinds.get(name, ""), kinds[""])) for name in panel.ids]
        )

    def _repeats(self, panel: Panel, multiplies: Flags) -> Iterator[Part]:
        if not self.periods.keys().isdisjoint(panel.ids):
            steps, size = steps_after(self.basis.end, panel), np.zeros(panel.y.shape)
            for series, name in enumerate(panel.ids):
                if pattern := self.periods.get(name):
                    size[:, series] = np.take(pattern, steps, mode="wrap")
            yield Part(REPEATS, size, multiplies)
