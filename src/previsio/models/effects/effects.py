"""All that was learnt of what the calendar and the covariates do to each series.

Fitted effects on disk: a description as JSON, and their arrays in NumPy's format.

What a young or new series borrows from the older ones of its kind.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import Applied, Calendar, Part
from previsio.models.effects.periods import REPEATS, steps_after
from previsio.models.effects.regression import is_young, weighted
from previsio.models.effects.terms import Basis, Curve, Role
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.files import reading, write_bytes
from previsio.series import windows
from previsio.series.calendars import slots_of
from previsio.series.kinds import since_launch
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


_COEFFICIENTS = "coefficients.npy"


def write_effects(effects: Effects, folder: Path) -> dict[str, Any]:
    """It gives the description, for the model's own file."""
    content = BytesIO()
    np.save(content, effects.coefficients)
    write_bytes(content.getvalue(), folder / _COEFFICIENTS)
    return as_lists({key: own for key, own in asdict(effects).items() if key != "coefficients"})


def read_effects(stored: dict[str, Any], folder: Path) -> Effects:
    with reading(folder / _COEFFICIENTS) as path:
        coefficients = np.load(path, allow_pickle=False)
    curves = [Curve(**curve) for curve in stored["basis"]["curves"]]
    rebuilt: dict[str, Any] = {
        **{name: np.array(stored[name]) for name in ("multiplies", "spells", "is_young")},
        "basis": Basis(**stored["basis"] | {"curves": curves}),
        "coefficients": coefficients,
        "calendar": read_calendar(stored["calendar"]),
    }
    return Effects(**stored | rebuilt)


def read_calendar(stored: dict[str, Any]) -> Calendar:
    closures, events = (
        {name: np.array(values) for name, values in stored.get(kind, {}).items()}
        for kind in ("closures", "events")
    )
    return Calendar(stored["ids"], np.array(stored["multiplies"], bool), closures, events)


def as_lists(content: Any) -> Any:
    if isinstance(content, dict):
        return {name: as_lists(value) for name, value in content.items()}
    return content.tolist() if isinstance(content, np.ndarray) else content


def borrowed(effects: Effects, history: Panel) -> Effects:
    """With a column for each kind, whose year its young series take. The kind "" is all series.

    Curves that no series has a use for are dropped.
    """
    groups = list(effects.basis.groups(history.history(1), True, effects.spells))
    numbers = np.repeat(np.arange(len(groups)), [len(group.terms) for group in groups])
    is_yearly = np.array([group.is_yearly for group in groups])[numbers]
    own = np.array([history.kinds.get(name, "") for name in history.ids])
    young = is_young(since_launch(history.y), history)
    teaches = effects.multiplies & ~young & effects.coefficients.any(axis=(0, 1))
    kinds = sorted({"", *own[teaches].tolist()})

    coefficients, spells = [effects.coefficients.copy()], [effects.spells.copy()]
    events = {name: sizes.copy() for name, sizes in effects.events.items()}
    places = pd.Index(effects.calendar.ids).get_indexer(pd.Index(history.ids))
    for kind in kinds:
        elders = teaches & ((own == kind) | (kind == ""))
        theirs = effects.coefficients[..., elders]
        mean = (theirs.mean(axis=2) if kind else _agreed(theirs, numbers))[..., None]
        spell = np.nan_to_num(windows.median(np.vstack([effects.spells.T[elders], [np.nan] * 2])))
        coefficients.append(mean)
        spells.append(spell.astype(int)[:, None])
        pupils = young & effects.multiplies & ((own == kind) | (kind == ""))
        coefficients[0][np.ix_(is_yearly, np.arange(mean.shape[1]), pupils)] = mean[is_yearly]
        spells[0][:, pupils] = spells[-1]
        if kind:
            for sizes in events.values():
                sizes[places[pupils]] = np.median(sizes[places[elders]])

    drivers, whole = np.array([g.driver for g in groups])[numbers], np.dstack(coefficients)
    whole[np.array([group.role is Role.LEVEL for group in groups])[numbers]] = 0
    curves = [curve for curve in effects.basis.curves if whole[drivers == curve.name].any()]
    unused = [curve.name for curve in effects.basis.curves if curve not in curves]
    return replace(
        effects,
        kinds=kinds,
        calendar=replace(effects.calendar, events=events),
        basis=replace(effects.basis, curves=curves),
        multiplies=np.append(effects.multiplies, np.ones(len(kinds), bool)),
        coefficients=whole[~np.isin(drivers, unused)],
        spells=np.hstack(spells),
        is_young=np.append(effects.is_young, np.ones(len(kinds), bool)),
    )


def _agreed(coefficients: Floats, groups: Integers) -> Floats:
    """For series of no stated kind: their mean, less what chance would explain of each group."""
    count = coefficients.shape[2]
    if count < 2:
        return np.zeros(coefficients.shape[:2])
    mean, doubt = coefficients.mean(axis=2), coefficients.var(axis=2, ddof=1) / count
    size, chance = (np.bincount(groups, own.sum(axis=1)).astype(float) for own in (mean**2, doubt))
    return mean * np.nan_to_num(1 - windows.divided(chance, size)).clip(0, 1)[groups, None]
