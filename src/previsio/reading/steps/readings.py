"""One series' values at the times they came, and what they make of each period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers

#: Months differ in length, and loggers are a little late.
_STEP_TOLERANCE = 0.12
#: The least share of its readings with which a period's sum counts.
ENOUGH = 0.95
_DAY = 86_400.0


@dataclass(frozen=True)
class Readings:
    #: In seconds, like `edges`, and in order.
    times: Floats
    #: NaN where a row has no value.
    values: Floats
    #: Each period's start, and then the end of the last.
    edges: Floats

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self._periods, minlength=len(self.edges) - 1)

    @cached_property
    def step(self) -> float:
        return float(np.median(self._steps)) if len(self._steps) else 0.0

    @cached_property
    def is_regular(self) -> bool:
        """A logger's readings, and not events such as sales."""
        is_usual = np.abs(self._steps - self.step) <= _STEP_TOLERANCE * self.step
        return bool(self.step > 0 and is_usual.mean() >= 0.8)

    @cached_property
    def completeness(self) -> Floats:
        """Each period's share of its readings. It is 1 unless they come around the clock."""
        if not self.is_regular:
            return np.ones(len(self.counts))
        shares = self.counts / np.maximum(np.round(np.diff(self.edges) / self.step), 1)
        is_continuous = self.counts.any() and np.median(shares[self.counts > 0]) >= ENOUGH
        return shares if is_continuous else np.ones(len(shares))

    @property
    def has_begun(self) -> Flags:
        return np.logical_or.accumulate(self.counts > 0)

    def sums(self) -> Floats:
        sums = np.bincount(self._periods, self.values[self._seen], len(self.counts))
        return np.where(self.counts > 0, sums, np.nan)

    def means(self) -> Floats:
        return self.sums() / np.maximum(self.counts, 1)

    def lasts(self) -> Floats:
        return self._last_of_period(self.values)

    def held_means(self) -> Floats:
        """Each value counts for as long as it held: until the next row, and at most for a day."""
        stops = np.minimum(np.append(self.times[1:], self.edges[-1]), self.times + _DAY)
        knots = np.column_stack([self.times, stops]).ravel()

        def integral(heights: Floats) -> Floats:
            areas = np.column_stack([np.zeros(len(stops)), heights * (stops - self.times)])
            return np.diff(np.interp(self.edges, knots, np.cumsum(areas)))

        held = integral(self._seen.astype(float))
        return integral(np.nan_to_num(self.values)) / np.where(held > 0, held, np.nan)

    def rises(self) -> Floats:
        """How much a running total grew in each period."""
        if not self._seen.any():
            return self.sums()
        if not self.is_regular or self.step > 1.5 * _DAY:
            times, values = self.times[self._seen], self.values[self._seen]
            return np.diff(np.interp(self.edges, times, values, left=np.nan, right=np.nan))
        unread = self.edges[1:] - self._last_of_period(self.times)
        allowed = np.maximum((1 + _STEP_TOLERANCE) * self.step, (1 - ENOUGH) * np.diff(self.edges))
        usual = np.nanmedian(unread)
        totals = np.where(unread <= np.maximum(allowed, usual), self.lasts(), np.nan)
        return np.diff(totals, prepend=np.nan)

    def _last_of_period(self, values: Floats) -> Floats:
        last = np.full(len(self.counts), np.nan)
        last[self.counts > 0] = values[self._seen][np.cumsum(self.counts)[self.counts > 0] - 1]
        return last

    @cached_property
    def _seen(self) -> Flags:
        return ~np.isnan(self.values)

    @cached_property
    def _periods(self) -> Integers:
        return np.searchsorted(self.edges, self.times[self._seen], side="right") - 1

    @cached_property
    def _steps(self) -> Floats:
        return np.diff(self.times)
