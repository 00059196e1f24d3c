"""What closures, calendar events and covariates do to each series.

`auto` takes these effects out of a history, forecasts what is left, and puts them back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from previsio.runtime.arrays import Flags, Floats
from previsio.series.frequency import Frequency
from previsio.series.occasions import occurring
from previsio.series.panel import Future

EVENTS = "calendar events"
#: An effect's name starts with one of these where it comes from a covariate.
IS_ON, IS_OFF, VALUE, LOGARITHM = "on:", "off:", "value:", "log:"


@dataclass(frozen=True)
class Applied:
    """The effects at some times, as times x series."""

    multiplies: Flags
    closed: Flags
    #: By driver: logarithms of factors for the series that it multiplies, and else amounts.
    parts: Mapping[str, Floats]

    def removed(self, y: Floats) -> Floats:
        total = self._total
        adjusted = np.where(self.multiplies, y * np.exp(-total * self.multiplies), y - total)
        return np.where(self.closed, np.nan, adjusted)

    def restored(self, adjusted: Floats) -> Floats:
        total = self._total
        y = np.where(self.multiplies, adjusted * np.exp(total * self.multiplies), adjusted + total)
        return np.where(self.closed & ~np.isnan(y), 0, y)

    @property
    def _total(self) -> Floats:
        return sum(self.parts.values(), np.zeros(self.closed.shape))


@dataclass(frozen=True)
class Effects:
    """Every array has an entry for each of `ids`. Any other series has no effects."""

    ids: list[str] = field(default_factory=list)
    #: Whether the effects on a series are factors, or else amounts.
    multiplies: Flags = field(default_factory=lambda: np.zeros(0, bool))
    closures: dict[str, Flags] = field(default_factory=dict)
    events: dict[str, Floats] = field(default_factory=dict)
    slopes: dict[str, Floats] = field(default_factory=dict)
    #: For each of `slopes`: the input's usual value, and the least and the most that it counts as.
    ranges: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Effects"]) -> "Effects":
        """Those of several blocks of series, as one."""

        def table(kind: str) -> dict[str, Any]:
            tables = [getattr(part, kind) for part in parts]
            examples = {name: values for own in tables for name, values in own.items()}
            return {
                name: np.hstack(
                    [
                        own.get(name, np.zeros((*like.shape[:-1], len(part.ids)), like.dtype))
                        for own, part in zip(tables, parts, strict=True)
                    ]
                )
                for name, like in examples.items()
            }

        return cls(
            [name for part in parts for name in part.ids],
            np.concatenate([part.multiplies for part in parts]),
            *map(table, ("closures", "events", "slopes", "ranges")),
        )

    @property
    def covariates(self) -> list[str]:
        names = [*self.closures, *self.events, *self.slopes]
        return list(dict.fromkeys(filter(None, map(covariate_of, names))))

    def at(self, ids: list[str], when: Future, frequency: Frequency) -> Applied:
        columns = {name: column for column, name in enumerate(self.ids)}
        chosen = np.array([columns.get(name, -1) for name in ids])

        def own(values: Floats | Flags) -> Floats:
            return np.append(values, np.zeros(1, values.dtype))[chosen]

        names = [name for name in {**self.closures, **self.events} if not covariate_of(name)]
        days = dict(zip(names, occurring(names, when.times, frequency).T[..., None], strict=True))
        closed = np.zeros((len(when.times), len(ids)), bool)
        parts: dict[str, Floats] = {}
        for name, closes in self.closures.items():
            flag = days[name] if name in days else input_of(name, when.known)
            times = np.flatnonzero(flag.any(axis=1))
            closed[times] |= flag[times] * own(closes) > 0
        for name, sizes in self.events.items():
            driver, flag = covariate_of(name) or EVENTS, days.get(name)
            flag = input_of(name, when.known) if flag is None else flag
            if driver not in parts:
                parts[driver] = np.zeros(closed.shape)
            times = np.flatnonzero(flag.any(axis=1))
            parts[driver][times] += flag[times] * own(sizes)
        for name, slopes in self.slopes.items():
            usual, least, most = map(own, self.ranges[name])
            distance = np.nan_to_num(np.clip(input_of(name, when.known), least, most) - usual)
            parts[covariate_of(name)] = parts.get(covariate_of(name), 0) + distance * own(slopes)
        return Applied(own(self.multiplies).astype(bool), closed, parts)


def covariate_of(name: str) -> str:
    """The covariate behind an effect's name; empty for a calendar occasion."""
    return name.partition(":")[2]


def input_of(name: str, known: Mapping[str, Floats]) -> Floats:
    values = known[covariate_of(name)]
    if name.startswith(LOGARITHM):
        return np.log(np.maximum(values, 1e-300))
    if name.startswith(VALUE):
        return values
    return (values == (1 if name.startswith(IS_ON) else 0)).astype(float)
