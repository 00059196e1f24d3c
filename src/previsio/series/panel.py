"""The `Panel` of series on one full time grid, and the `Future` that a forecaster is asked for.

Arrays are times x series. A covariate that all series share has a single column.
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
from previsio.series.blocks import split_into_blocks
from previsio.series.frequency import Frequency
from previsio.series.totals import Groups, sum_by_group

#: A series with no value for this many seasons has closed, and no longer leaves a gap in a sum.
_SILENT_SEASONS = 4


@dataclass(frozen=True)
class Future:
    """The times to forecast, and the covariates that are known ahead for them."""

    times: pd.DatetimeIndex
    #: By name, as steps x series, or steps x 1 if all series share it.
    known: Mapping[str, Floats] = field(default_factory=dict)

    def select_series(self, is_selected: Flags) -> "Future":
        """Return the future of the series that a boolean mask selects."""
        return Future(self.times, _select_columns(self.known, is_selected))

    def to_frame(self, ids: list[str]) -> pd.DataFrame:
        """Return a long table of `unique_id, ds` and the covariates, for the series `ids`."""
        return _build_long_table(ids, self.times, self.known)


@dataclass(frozen=True)
class Panel:
    """Series and their covariates on one full time grid, as read-only arrays of times x series."""

    #: The series' names, in the order of the arrays' columns.
    ids: list[str]
    times: pd.DatetimeIndex
    frequency: Frequency
    #: The raw values, NaN in a gap.
    y: Floats
    #: By name, the covariates whose future is known. One that all series share has one column.
    known: Mapping[str, Floats] = field(default_factory=dict)
    #: The covariates that are known only up to a forecast's origin.
    past: Mapping[str, Floats] = field(default_factory=dict)
    #: The covariates with one value for each series.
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

    @property
    def blocks(self) -> list[Flags]:
        """Masks that split the series into blocks small enough to work on. Most panels have one."""
        return split_into_blocks(*self.y.shape)

    @cached_property
    def is_reporting(self) -> Flags:
        """Times x series: whether a series has had a value in the last four seasons.

        Times at which no series has a value are not counted.
        """
        is_observed = ~np.isnan(self.y)
        elapsed = np.cumsum(is_observed.any(axis=1))[:, None]
        last_observed = np.maximum.accumulate(np.where(is_observed, elapsed, -np.inf), axis=0)
        return np.asarray(elapsed - last_observed < _SILENT_SEASONS * self.frequency.season)

    def to_frame(self) -> pd.DataFrame:
        """Return a long table of `unique_id, ds, y` and the covariates. In a gap, `y` is NaN."""
        columns = {"y": self.y, **self.known, **self.past, **self.static}
        return _build_long_table(self.ids, self.times, columns)

    def history(self, end: int, start: int = 0) -> "Panel":
        """Return the panel's rows from `start` up to, but not including, `end`."""
        rows = slice(start, end)
        return replace(
            self,
            times=self.times[rows],
            y=self.y[rows],
            known=_slice_rows(self.known, rows),
            past=_slice_rows(self.past, rows),
            issued=_slice_rows(self.issued, rows),
        )

    def future(self, start: int, steps: int) -> Future:
        """Return the `steps` times from the row `start`, with their known-ahead covariates.

        Past the panel's end the times go on, and the covariates are NaN.
        """
        end = start + steps
        rows = slice(start, end)
        if end <= len(self.times):
            return Future(self.times[rows], _slice_rows(self.known, rows))
        known = {
            name: windows.pad_with_nan(values, end)[rows] for name, values in self.known.items()
        }
        times = _append_times(self.times, self.next_times(end - len(self.times)))
        return Future(times[rows], known)

    def future_as_issued(self, start: int, steps: int) -> Future:
        """Return `future(start, steps)` with the covariates as they were forecast at that row.

        A backtest then sees, say, the weather forecast of the time, and not the weather that came.
        Where no such forecast was kept, the observed value stays.
        """
        future = self.future(start, steps)
        known = dict(future.known)
        for name in self.issued.keys() & known.keys():
            issued = self.select_issued(name, start, steps)
            known[name] = np.where(np.isnan(issued), known[name], issued)
        return Future(future.times, known)

    def select_issued(self, name: str, start: int, steps: int) -> Floats:
        """Return the covariate `name` as it was forecast just before the row `start`.

        The result is steps x series, for the `steps` rows from `start`. Each step takes the stored
        forecast whose lead, in whole days rounded up, reaches it, or else the longest lead. It is
        NaN where none was kept.
        """
        issued = self.issued[name][start : start + steps]
        steps_ahead = np.arange(len(issued))
        step_days = self.frequency.step / pd.Timedelta(days=1)
        lead_days = np.ceil((steps_ahead + 1) * step_days - 1e-9)
        lead_indices = np.minimum(lead_days.astype(int), issued.shape[2]) - 1
        return windows.pad_with_nan(issued[steps_ahead, :, lead_indices], steps)

    def next_times(self, steps: int) -> pd.DatetimeIndex:
        """Return the `steps` times that follow the panel's last."""
        return self.frequency.grid(self.times[-1], steps + 1)[1:]

    def append_future(self, future: Future) -> "Panel":
        """Return the panel continued through `future`, where `y` and past covariates are NaN."""
        length = len(self.times) + len(future.times)
        return replace(
            self,
            times=_append_times(self.times, future.times),
            y=windows.pad_with_nan(self.y, length),
            known={
                name: _append_rows(values, future.known[name])
                for name, values in self.known.items()
            },
            past={name: windows.pad_with_nan(values, length) for name, values in self.past.items()},
        )

    def select_series(self, is_selected: Flags) -> "Panel":
        """Return the panel of the series that a boolean mask selects."""
        if is_selected.all():
            return self
        return replace(
            self,
            ids=np.array(self.ids)[is_selected].tolist(),
            y=self.y.compress(is_selected, axis=1),
            known=_select_columns(self.known, is_selected),
            past=_select_columns(self.past, is_selected),
            issued=_select_columns(self.issued, is_selected),
            static={name: values[is_selected] for name, values in self.static.items()},
        )

    def select_covariates(self, known: Collection[str] | None, past: Collection[str]) -> "Panel":
        """Return the panel with only `known` as known-ahead covariates, and `past` as past-only.

        `known` None keeps all that are not in `past`. Covariates that were past-only stay so.
        """
        known = [name for name in self.known if name not in past] if known is None else known
        covariates = {**self.past, **self.known}
        for name in [*known, *past]:
            choices = self.known if name in known else covariates
            if name not in choices:
                kind = "known-ahead covariate" if name in known else "covariate"
                raise PrevisioError(
                    f"There is no {kind} '{name}'. Choose from: {', '.join(choices) or 'none'}."
                )
        return replace(
            self,
            known={name: self.known[name] for name in known},
            past={**self.past, **{name: covariates[name] for name in past}},
        )

    def sum_groups(self, groups: Groups, most_missing: float = 0) -> "Panel":
        """Return a panel, without covariates, of the sum of each group's reporting series.

        `groups` has, by name, the positions of each group's series. A series that has not begun, or
        has had no value for four seasons, is not reporting and counts as 0. A gap in any other
        makes the sum NaN, unless the gaps can be filled from a season earlier with no more than the
        share `most_missing` of the sum.
        """
        y = np.where(self.is_reporting, self.y, 0)
        if not most_missing or not np.isnan(y).any():
            return Panel(list(groups), self.times, self.frequency, sum_by_group(y, groups))
        season_before = windows.carried_forward(self.y, self.frequency.season)
        imputed = np.where(np.isnan(y), np.nan_to_num(season_before), 0)
        sums = sum_by_group(np.where(np.isnan(y), imputed, y), groups)
        is_unsure = sum_by_group(np.abs(imputed), groups) > most_missing * np.abs(sums)
        is_unsure |= sum_by_group(~np.isnan(self.y), groups) == 0
        return Panel(list(groups), self.times, self.frequency, np.where(is_unsure, np.nan, sums))

    def total(self, name: str) -> "Panel":
        """Return a panel of one series called `name`: the sum of all reporting series."""
        return self.sum_groups({name: np.arange(len(self.ids))})


@dataclass(frozen=True)
class BlockCases:
    """Pairs of a history and its future, cut to one block of series only as they are iterated."""

    cases: Sequence[tuple[Panel, Future]]
    block: Flags

    def __iter__(self) -> Iterator[tuple[Panel, Future]]:
        for history, future in self.cases:
            yield history.select_series(self.block), future.select_series(self.block)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a list of the cut pairs, so that another process gets only this block."""
        return list, (list(self),)


def _build_long_table(
    ids: list[str], times: pd.DatetimeIndex, columns: Mapping[str, Floats]
) -> pd.DataFrame:
    """Melt arrays that broadcast to times x series into `unique_id, ds` and a column for each."""
    keys = pd.MultiIndex.from_product([ids, times], names=["unique_id", "ds"])
    shape = (len(times), len(ids))
    values = {name: np.broadcast_to(wide, shape).T.ravel() for name, wide in columns.items()}
    return pd.DataFrame(values, keys).reset_index()


def _slice_rows(covariates: Mapping[str, Floats], rows: slice) -> dict[str, Floats]:
    """Cut each covariate, whose first axis is time, to those `rows`."""
    return {name: values[rows] for name, values in covariates.items()}


def _select_columns(covariates: Mapping[str, Floats], is_selected: Flags) -> dict[str, Floats]:
    """Cut each covariate to the selected series. One that all series share keeps its column."""
    return {
        name: values.compress(is_selected, axis=1) if values.shape[1] > 1 else values
        for name, values in covariates.items()
    }


def _append_rows(earlier: Floats, later: Floats) -> Floats:
    """Stack two parts of a covariate in time, widening a part that has one shared column.

    Each part is times x series, or times x 1 if all series share it.
    """
    width = max(earlier.shape[1], later.shape[1])
    return np.vstack([np.broadcast_to(part, (len(part), width)) for part in (earlier, later)])


def _append_times(earlier: pd.DatetimeIndex, later: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(earlier.append(later))
