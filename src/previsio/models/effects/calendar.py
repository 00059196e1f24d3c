"""The occasions on which series close, or keep departing from their usual values.

Taking effects out of a series' values, and putting them back.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from previsio.runtime.arrays import Flags, Floats
from previsio.series.calendars import occurring
from previsio.series.holidays import NEAR, positions_near
from previsio.series.panel import Panel


class Part(NamedTuple):
    """One driver's effect."""

    driver: str
    #: Times x series: the logarithm of a factor for the series that it multiplies, else an amount.
    size: Floats
    multiplies: Flags


@dataclass(frozen=True)
class Applied:
    """All effects together, as times x series."""

    closed: Flags
    log_factor: Floats
    amount: Floats

    @classmethod
    def of(cls, parts: Iterable[Part], closed: Flags) -> "Applied":
        log_factor, amount = np.zeros((2, *closed.shape))
        for _, size, multiplies in parts:
            np.add(log_factor, size, out=log_factor, where=multiplies)
            np.add(amount, size, out=amount, where=~multiplies)
        return cls(closed, log_factor, amount)

    def __getitem__(self, cells: slice | tuple[slice, Flags]) -> "Applied":
        return Applied(self.closed[cells], self.log_factor[cells], self.amount[cells])

    def removed(self, y: Floats) -> Floats:
        return np.where(self.closed, np.nan, y * np.exp(-self.log_factor) - self.amount)

    def restored(self, adjusted: Floats) -> Floats:
        y = (adjusted + self.amount) * np.exp(self.log_factor)
        return np.where(self.closed & ~np.isnan(y), 0, y)

    def by_driver(self, parts: Iterable[Part], values: Floats) -> dict[str, Floats]:
        """What each of its `parts` adds to `values`. The factors share what they add together."""
        unscaled = values * np.exp(-self.log_factor)
        is_one = self.log_factor == 0
        slope = np.where(is_one, values, (values - unscaled) / (self.log_factor + is_one))
        drivers: dict[str, Floats] = {}
        for driver, size, multiplies in parts:
            added = np.nan_to_num(np.where(multiplies, slope, 1) * size) * ~self.closed
            drivers[driver] = drivers.get(driver, 0) + added
        return drivers


EVENTS, HOLIDAYS = "calendar events", "holidays"
#: An occasion's name starts with one of these where it is the state of a covariate.
IS_ON, IS_OFF = "on:", "off:"


@dataclass(frozen=True)
class Calendar:
    """Every array has an entry for each of `ids`. Any other series has no occasions."""

    ids: list[str] = field(default_factory=list)
    #: Whether the events of a series are factors, or else amounts.
    multiplies: Flags = field(default_factory=lambda: np.zeros(0, bool))
    closures: dict[str, Flags] = field(default_factory=dict)
    events: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Calendar"]) -> "Calendar":
        """Those of several blocks of series, as one."""

        def table(tables: list[Any], kind: type) -> dict[str, Any]:
            blanks: list[Any] = [np.zeros(len(part.ids), kind) for part in parts]
            return {
                name: np.hstack([t.get(name, b) for t, b in zip(tables, blanks, strict=True)])
                for name in dict.fromkeys(name for own in tables for name in own)
            }

        return cls(
            [name for part in parts for name in part.ids],
            np.concatenate([part.multiplies for part in parts]),
            table([part.closures for part in parts], bool),
            table([part.events for part in parts], float),
        )

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(filter(None, map(covariate_of, [*self.closures, *self.events]))))

    def closed(self, panel: Panel) -> Flags:
        closed = np.zeros(panel.y.shape, bool)
        for name, flag in _flags(list(self.closures), panel):
            times = np.flatnonzero(flag.any(axis=1))
            closed[times] |= flag[times] & self.of_series(self.closures[name], panel.ids)
        return closed

    def parts(self, panel: Panel) -> Iterator[Part]:
        sums: dict[str, Floats] = {}
        for name, flag in _flags(list(self.events), panel):
            driver = HOLIDAYS if name.startswith(NEAR) else covariate_of(name) or EVENTS
            if driver not in sums:
                sums[driver] = np.zeros(panel.y.shape)
            if len(times := np.flatnonzero(flag.any(axis=1))):
                sums[driver][times] += flag[times] * self.of_series(self.events[name], panel.ids)
        for driver, size in sums.items():
            yield Part(driver, size, self.of_series(self.multiplies, panel.ids))

    def of_series(self, values: Any, ids: list[str]) -> Any:
        """The entries of one of its arrays for `ids`, with zero for an unknown series."""
        if ids == self.ids:
            return values
        columns = {name: column for column, name in enumerate(self.ids)}
        return np.append(values, np.zeros(1, values.dtype))[[columns.get(n, -1) for n in ids]]


def covariate_of(name: str) -> str:
    """The covariate behind an occasion's name; empty for a day of the calendar."""
    return name.partition(":")[2]


def state_of(name: str, known: Mapping[str, Floats]) -> Flags:
    return np.asarray(known[covariate_of(name)] == (1 if name.startswith(IS_ON) else 0))


def _flags(names: list[str], panel: Panel) -> Iterator[tuple[str, Flags]]:
    """When each occasion is, as times x series or as one column."""
    dates = [name for name in names if not covariate_of(name) and not name.startswith(NEAR)]
    table = occurring(dates, panel.times, panel.frequency).T if dates else ()
    days = dict(zip(dates, table, strict=True))
    for name in names:
        if name in days:
            yield name, days[name][:, None]
        elif name.startswith(NEAR):
            flag = np.zeros((len(panel.times), 1), bool)
            flag[positions_near(name, panel.holidays, panel.times, panel.frequency)] = True
            yield name, flag
        else:
            yield name, state_of(name, panel.known)
