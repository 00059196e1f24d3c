"""The days that a regression learns from, and least squares on them.

A matrix of terms is terms x days. Bills need no model of their own: each day gets its bill's mean
of every term, which is least squares on the bills, weighted by their days.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers

#: A real meter's residuals last some days, so about this many count as one observation.
_DAYS_PER_OBSERVATION = 4
#: The mean residuals of blocks this long are taken to be independent.
_BLOCK_DAYS = 14
#: As a share of each term's sum of squares. It only settles terms that are empty or repeat others.
_RIDGE = 1e-8


@dataclass(frozen=True, eq=False)
class Sample:
    """The days to learn from, among those of a calendar."""

    #: Their positions in the calendar, in rising order.
    rows: Integers
    #: For a table of bills, the number of the bill of each day of the calendar.
    bills: Integers | None = None

    @cached_property
    def block_starts(self) -> Integers:
        """The positions, among the days to learn from, at which a bill or else a fortnight begins.

        Daily residuals are autocorrelated, but the means of such blocks are taken as independent.
        """
        if self.bills is None:
            return np.arange(0, len(self.rows), _BLOCK_DAYS)
        bills = self.bills[self.rows]
        return np.flatnonzero(np.diff(bills, prepend=bills[0] - 1))

    @cached_property
    def block_days(self) -> Integers:
        """The number of days in each bill or fortnight."""
        return np.diff(self.block_starts, append=len(self.rows))

    @property
    def observations(self) -> float:
        """The effective number of independent observations."""
        if self.bills is None:
            return len(self.rows) / _DAYS_PER_OBSERVATION
        return len(self.block_starts)

    @property
    def span(self) -> int:
        """The number of days from the first to the last, gaps included."""
        return int(self.rows[-1] - self.rows[0] + 1)

    def take(self, values: Floats) -> Floats:
        """Select the days to learn from in `values`, whose last axis is all the calendar's days.

        If the data is utility bills, each selected day gets the mean of its bill's days. Least
        squares on the days is then that on the bills, weighted by their length.
        """
        taken = values.take(self.rows, axis=-1)
        if self.bills is None:
            return taken
        return np.repeat(self.average_blocks(taken), self.block_days, axis=-1)

    def average_blocks(self, taken: Floats) -> Floats:
        """Return the mean of each bill or fortnight. The last axis is the sample's days."""
        return np.add.reduceat(taken, self.block_starts, axis=-1) / self.block_days

    def drop(self, is_dropped: Flags) -> "Sample":
        """Return the sample without the days that a flag for each day of the calendar marks."""
        return Sample(self.rows[~is_dropped[self.rows]], self.bills)


def solve_least_squares(terms: Floats, y: Floats) -> Floats:
    """Return a coefficient for each row of `terms`, by the normal equations."""
    return np.linalg.solve(_build_gram(terms), terms @ y)


def orthonormalise(terms: Floats) -> Floats:
    """Return orthonormal rows that span those of `terms`. An empty term stays empty."""
    return np.linalg.inv(np.linalg.cholesky(_build_gram(terms))) @ terms


def _build_gram(terms: Floats) -> Floats:
    """Return the Gram matrix of `terms` x days, with a tiny ridge that keeps it invertible."""
    gram = terms @ terms.T
    squares = gram.diagonal()
    return gram + np.diag(np.where(squares > 0, _RIDGE * squares, 1))
