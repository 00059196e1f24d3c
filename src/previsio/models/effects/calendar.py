"""Effects as arrays that can be removed from values and put back, and the fitted calendar.

An *occasion* is a named set of times, such as a date, a day near Easter, or the times when a flag
is on. A *closure* is an occasion on which a series is zero. An *event* is one on which it departs
from its usual values by a fitted size.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.calendars import flag_occasions
from previsio.series.holidays import NEAR_PREFIX, locate_holiday_occasion
from previsio.series.panel import Panel

#: The names of the drivers that events are shown under.
EVENTS = "calendar events"
HOLIDAYS = "holidays"
#: An occasion's name starts with one of these where it is the state of a covariate.
IS_ON = "on:"
IS_OFF = "off:"


class DriverEffect(NamedTuple):
    """One driver's effect on each series at each time."""

    driver: str
    #: Times x series: the logarithm of a factor for the series that it multiplies, else an amount.
    size: Floats
    multiplies: Flags


@dataclass(frozen=True)
class CombinedEffect:
    """Several effects together, as times x series: y = (adjusted + amount) * exp(log_factor)."""

    closed: Flags
    log_factor: Floats
    amount: Floats

    @classmethod
    def of(cls, parts: Iterable[DriverEffect], closed: Flags) -> "CombinedEffect":
        """Sum the effects `parts` into one, such that y = (adjusted + amount) * exp(log_factor).

        A part's size is a log factor for the series that it `multiplies`, and an amount for the
        others. `closed` flags where a series is shut, and so zero. It, the sizes and the result's
        arrays are times x series.
        """
        log_factor, amount = np.zeros((2, *closed.shape))
        for _, size, multiplies in parts:
            np.add(log_factor, size, out=log_factor, where=multiplies)
            np.add(amount, size, out=amount, where=~multiplies)
        return cls(closed, log_factor, amount)

    @classmethod
    def stack(cls, effects: Sequence["CombinedEffect"]) -> "CombinedEffect":
        """Join effects of one shape along a new first axis."""
        return cls(
            np.stack([effect.closed for effect in effects]),
            np.stack([effect.log_factor for effect in effects]),
            np.stack([effect.amount for effect in effects]),
        )

    def __getitem__(self, rows: slice | Integers) -> "CombinedEffect":
        """Select some times. Rows given as origins x steps give origins x steps x series."""
        return CombinedEffect(self.closed[rows], self.log_factor[rows], self.amount[rows])

    def __add__(self, other: "CombinedEffect") -> "CombinedEffect":
        """Return both effects together."""
        return CombinedEffect(
            self.closed | other.closed,
            self.log_factor + other.log_factor,
            self.amount + other.amount,
        )

    def remove_from(self, y: Floats) -> Floats:
        """Return `y`, times x series, without the effects. It is NaN where a series is closed."""
        return np.where(self.closed, np.nan, y * np.exp(-self.log_factor) - self.amount)

    def apply_to(self, adjusted: Floats) -> Floats:
        """Put the effects back on values that end in times x series. A closure gives zero."""
        y = (adjusted + self.amount) * np.exp(self.log_factor)
        return np.where(self.closed & ~np.isnan(y), 0, y)

    def attribute_to_drivers(
        self, parts: Iterable[DriverEffect], values: Floats
    ) -> dict[str, Floats]:
        """Return, by driver, what its effect adds to `values`: times x series, in the data's unit.

        `values` include this combined effect, and `parts` are what it was summed from: each a
        driver, such as holidays, with a log factor or an amount. What the factors add together is
        shared among them in proportion to their logarithms. Nothing is added where a series is
        closed.
        """
        unscaled = values * np.exp(-self.log_factor)
        has_no_factor = self.log_factor == 0
        slope = np.where(
            has_no_factor, values, (values - unscaled) / (self.log_factor + has_no_factor)
        )
        drivers: dict[str, Floats] = {}
        for driver, size, multiplies in parts:
            added = np.nan_to_num(np.where(multiplies, slope, 1) * size) * ~self.closed
            drivers[driver] = drivers.get(driver, 0) + added
        return drivers


@dataclass(frozen=True)
class Calendar:
    """The closures and event sizes of each series, by the name of the occasion.

    Every array has an entry for each of `ids`. Any other series has no occasions.
    """

    ids: list[str] = field(default_factory=list)
    #: Whether the events of a series are factors, or else amounts.
    multiplies: Flags = field(default_factory=lambda: np.zeros(0, bool))
    closures: dict[str, Flags] = field(default_factory=dict)
    events: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def concatenate(cls, parts: Sequence["Calendar"]) -> "Calendar":
        """Join the calendars of separate blocks of series into one, with the series in that order.

        A calendar has, for each occasion (a named set of times, such as a date), a closure flag or
        an event size per series. A block that lacks an occasion gets zeros.
        """

        def merge(tables: list[Any], dtype: type) -> dict[str, Any]:
            """Join the blocks' {date or other occasion: a value per series}, with 0 if absent."""
            blanks: list[Any] = [np.zeros(len(part.ids), dtype) for part in parts]
            pairs = list(zip(tables, blanks, strict=True))
            occasions = dict.fromkeys(name for table in tables for name in table)
            return {
                name: np.hstack([table.get(name, blank) for table, blank in pairs])
                for name in occasions
            }

        return cls(
            [name for part in parts for name in part.ids],
            np.concatenate([part.multiplies for part in parts]),
            merge([part.closures for part in parts], bool),
            merge([part.events for part in parts], float),
        )

    @property
    def covariates(self) -> list[str]:
        """The flag covariates that some closure or event depends on."""
        return list(
            dict.fromkeys(filter(None, map(get_occasion_covariate, [*self.closures, *self.events])))
        )

    def closed(self, panel: Panel) -> Flags:
        """Flag, as times x series, where each series of `panel` is shut, and so should be zero.

        `self.closures` flags the series that close on each occasion, such as a date or a holiday.
        """
        closed = np.zeros(panel.y.shape, bool)
        for name, flag in _flag_occasions(list(self.closures), panel):
            times = np.flatnonzero(flag.any(axis=1))
            closed[times] |= flag[times] & self.align_to_series(self.closures[name], panel.ids)
        return closed

    def parts(self, panel: Panel) -> Iterator[DriverEffect]:
        """Yield the effects on `panel` of recurring events, such as a date, summed by driver.

        The driver is "holidays" for days near one, a 0/1 covariate's name for its events, and else
        "calendar events". Each effect is times x series: a log factor for the series that it
        multiplies, and an amount in the data's unit for the others.
        """
        sums: dict[str, Floats] = {}
        for name, flag in _flag_occasions(list(self.events), panel):
            driver = (
                HOLIDAYS if name.startswith(NEAR_PREFIX) else get_occasion_covariate(name) or EVENTS
            )
            if driver not in sums:
                sums[driver] = np.zeros(panel.y.shape)
            times = np.flatnonzero(flag.any(axis=1))
            if len(times):
                event_sizes = self.align_to_series(self.events[name], panel.ids)
                sums[driver][times] += flag[times] * event_sizes
        for driver, size in sums.items():
            yield DriverEffect(driver, size, self.align_to_series(self.multiplies, panel.ids))

    def align_to_series(self, values: Any, ids: list[str]) -> Any:
        """Reorder a vector for the calendar's own series, `self.ids`, to the series `ids`.

        `values` may be one holiday's effects or closure flags. A series that the calendar was
        not fitted on gets 0, or False.
        """
        if ids == self.ids:
            return values
        columns = {name: column for column, name in enumerate(self.ids)}
        return np.append(values, np.zeros(1, values.dtype))[[columns.get(name, -1) for name in ids]]


def get_occasion_covariate(name: str) -> str:
    """Return the covariate in an occasion's name: "promo" for "on:promo", "" for a calendar day."""
    return name.partition(":")[2]


def flag_covariate_state(name: str, known: Mapping[str, Floats]) -> Flags:
    """Flag where the occasion `name` holds: a covariate is 1 for "on:<flag>", 0 for "off:<flag>".

    `known` holds the covariates by name. The result has that covariate's shape: times x series, or
    times x 1 if all series share it.
    """
    return np.asarray(known[get_occasion_covariate(name)] == (1 if name.startswith(IS_ON) else 0))


def _flag_occasions(names: list[str], panel: Panel) -> Iterator[tuple[str, Flags]]:
    """Yield each occasion's name and when it holds, as times x series or as one shared column.

    A name is a calendar day, a day near a holiday, or a covariate's state, such as "on:promo".
    """
    dates = [
        name
        for name in names
        if not get_occasion_covariate(name) and not name.startswith(NEAR_PREFIX)
    ]
    table = flag_occasions(dates, panel.times, panel.frequency).T if dates else ()
    days = dict(zip(dates, table, strict=True))
    for name in names:
        if name in days:
            yield name, days[name][:, None]
        elif name.startswith(NEAR_PREFIX):
            flag = np.zeros((len(panel.times), 1), bool)
            flag[locate_holiday_occasion(name, panel.holidays, panel.times, panel.frequency)] = True
            yield name, flag
        else:
            yield name, flag_covariate_state(name, panel.known)
