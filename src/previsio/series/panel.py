"""Series on one full time grid, and the views of them that a forecaster is handed.

Arrays are times x series. A covariate that all series share has a single column.

Histories and their futures, cut to one block of series only when that is needed.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.blocks import blocks_of
from previsio.series.frequency import Frequency
from previsio.series.totals import Groups, group_sums


@dataclass(frozen=True)
class Future:
    """The times to forecast, and the covariates that are known ahead for them."""

    times: pd.DatetimeIndex
    known: Mapping[str, Floats] = field(default_factory=dict)

    def only(self, kept: Flags) -> "Future":
        return Future(self.times, _columns(self.known, kept))

    def to_frame(self, ids: list[str]) -> pd.DataFrame:
        """`unique_id, ds` and the covariates, for each of the series `ids`."""
        return _long_table(ids, self.times, self.known)


@dataclass(frozen=True)
class Panel:
    ids: list[str]
    times: pd.DatetimeIndex
    frequency: Frequency
    #: The raw values, NaN in a gap.
    y: Floats
    known: Mapping[str, Floats] = field(default_factory=dict)
    past: Mapping[str, Floats] = field(default_factory=dict)
    static: Mapping[str, Floats] = field(default_factory=dict)
    #: Of some `known` covariates, what was forecast 1, 2, ... days before, as times x series x
    #: days. The last also serves for longer leads. NaN where that was not kept.
    issued: Mapping[str, Floats] = field(default_factory=dict)
    #: The name of each public holiday, also of those after its last time.
    holidays: Mapping[date, str] = field(default_factory=dict)
    #: By series, what it has in common with some others, such as its family of products.
    kinds: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A model that repaired its inputs in place would change what it is scored against.
        for values in (self.y, *self.known.values(), *self.past.values(), *self.static.values()):
            values.flags.writeable = False

    def to_frame(self) -> pd.DataFrame:
        """`unique_id, ds, y` and the covariates. A gap is a row whose `y` is NaN."""
        columns = {"y": self.y, **self.known, **self.past, **self.static}
        return _long_table(self.ids, self.times, columns)

    def history(self, end: int, start: int = 0) -> "Panel":
        """Everything before the position `end`."""
        rows = slice(start, end)
        return replace(
            self,
            times=self.times[rows],
            y=self.y[rows],
            known=_rows(self.known, rows),
            past=_rows(self.past, rows),
            issued=_rows(self.issued, rows),
        )

    def future(self, start: int, steps: int) -> Future:
        """The `steps` times from the position `start`. Past the panel's end, covariates are NaN."""
        rows = slice(start, start + steps)
        beyond = max(start + steps - len(self.times), 0)
        if not beyond:
            return Future(self.times[rows], _rows(self.known, rows))
        known = {
            name: windows.padded(values, start + steps)[rows] for name, values in self.known.items()
        }
        return Future(_joined(self.times, self.next_times(beyond))[rows], known)

    def foreseen(self, start: int, steps: int) -> Future:
        """As `future`, with the covariates as they were forecast at that position, where known."""
        future = self.future(start, steps)
        known = dict(future.known)
        for name in self.issued.keys() & known.keys():
            issued = self.issued_at(name, start, steps)
            known[name] = np.where(np.isnan(issued), known[name], issued)
        return Future(future.times, known)

    def issued_at(self, name: str, start: int, steps: int) -> Floats:
        """Each step gets the latest forecast that had been made when the first one began."""
        issued = self.issued[name][start : start + steps]
        ahead = np.arange(len(issued))
        days = np.ceil((ahead + 1) * (self.frequency.step / pd.Timedelta(days=1)) - 1e-9)
        leads = np.minimum(days.astype(int), issued.shape[2]) - 1
        return windows.padded(issued[ahead, :, leads], steps)

    def next_times(self, steps: int) -> pd.DatetimeIndex:
        return self.frequency.grid(self.times[-1], steps + 1)[1:]

    def with_covariates(self, known: Collection[str] | None, past: Collection[str]) -> "Panel":
        """Keep `known` (None: all others) known ahead, and `past` only up to the origin."""
        known = [name for name in self.known if name not in past] if known is None else known
        seen = {**self.past, **self.known}
        for name in [*known, *past]:
            if name not in (choices := self.known if name in known else seen):
                kind = "known-ahead covariate" if name in known else "covariate"
                raise PrevisioError(
                    f"There is no {kind} '{name}'. Choose from: {', '.join(choices) or 'none'}."
                )
        return replace(
            self,
            known={name: self.known[name] for name in known},
            past={**self.past, **{name: seen[name] for name in past}},
        )

    def starts_with(self, other: "Panel") -> bool:
        """Whether `other` has its series, and its first times with their covariates."""
        ours, theirs = ({**own.known, **own.past} for own in (self, other))
        return (self.ids, self.times[0], ours.keys()) == (
            other.ids,
            other.times[0],
            theirs.keys(),
        ) and all(np.array_equal(ours[n][: len(own)], own, True) for n, own in theirs.items())

    def only(self, kept: Flags) -> "Panel":
        """The flagged series."""
        if kept.all():
            return self
        return replace(
            self,
            ids=np.array(self.ids)[kept].tolist(),
            y=self.y.compress(kept, axis=1),
            known=_columns(self.known, kept),
            past=_columns(self.past, kept),
            issued=_columns(self.issued, kept),
            static={name: values[kept] for name, values in self.static.items()},
        )

    @property
    def blocks(self) -> list[Flags]:
        return blocks_of(*self.y.shape)

    def extended(self, future: Future) -> "Panel":
        """The panel continued through `future`, with no values there yet."""
        length = len(self.times) + len(future.times)
        return replace(
            self,
            times=_joined(self.times, future.times),
            y=windows.padded(self.y, length),
            known={name: _stacked(old, future.known[name]) for name, old in self.known.items()},
            past={name: windows.padded(values, length) for name, values in self.past.items()},
        )

    @cached_property
    def reporting(self) -> Flags:
        """Times x series: which have had a value in the last four seasons when any had one."""
        seen = ~np.isnan(self.y)
        clock = np.cumsum(seen.any(axis=1))[:, None]
        latest = np.maximum.accumulate(np.where(seen, clock, -np.inf), axis=0)
        return np.asarray(clock - latest < 4 * self.frequency.season)

    def summed(self, groups: Groups, most_missing: float = 0) -> "Panel":
        """The sum of each group's reporting series, missing at any time when one of them is.

        Up to the share `most_missing` of a sum may be filled in, from a season earlier.
        """
        y = np.where(self.reporting, self.y, 0)
        if most_missing and np.isnan(y).any():
            earlier = windows.carried_forward(self.y, self.frequency.season)
            guesses = np.where(np.isnan(y), np.nan_to_num(earlier), 0)
            sums = group_sums(np.where(np.isnan(y), guesses, y), groups)
            unsure = group_sums(np.abs(guesses), groups) > most_missing * np.abs(sums)
            unsure |= group_sums(~np.isnan(self.y), groups) == 0
            return Panel(list(groups), self.times, self.frequency, np.where(unsure, np.nan, sums))
        return Panel(list(groups), self.times, self.frequency, group_sums(y, groups))

    def total(self, name: str) -> "Panel":
        return self.summed({name: np.arange(len(self.ids))})


def _long_table(
    ids: list[str], times: pd.DatetimeIndex, columns: Mapping[str, Floats]
) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product([ids, times], names=["unique_id", "ds"])
    shape = (len(times), len(ids))
    values = {name: np.broadcast_to(own, shape).T.ravel() for name, own in columns.items()}
    return pd.DataFrame(values, keys).reset_index()


def _rows(covariates: Mapping[str, Floats], rows: slice) -> dict[str, Floats]:
    return {name: values[rows] for name, values in covariates.items()}


def _columns(covariates: Mapping[str, Floats], kept: Flags) -> dict[str, Floats]:
    return {
        name: v.compress(kept, axis=1) if v.shape[1] > 1 else v for name, v in covariates.items()
    }


def _stacked(old: Floats, new: Floats) -> Floats:
    width = max(old.shape[1], new.shape[1])
    return np.vstack([np.broadcast_to(part, (len(part), width)) for part in (old, new)])


def _joined(first: pd.DatetimeIndex, second: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(first.append(second))


@dataclass(frozen=True)
class BlockCases:
    cases: Sequence[tuple[Panel, Future]]
    block: Flags

    def __iter__(self) -> Iterator[tuple[Panel, Future]]:
        for history, future in self.cases:
            yield history.only(self.block), future.only(self.block)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets only this block. Pickle would copy the whole table for each case."""
        return list, (list(self),)
