"""Taking effects out of a series' values, and putting them back."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from previsio.runtime.arrays import Flags, Floats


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
