"""Huber's loss: squared for small errors, linear beyond `limit`, so that spikes pull little."""

from dataclasses import dataclass

import numpy as np

from previsio.runtime.arrays import Floats


def loss(errors: Floats, limit: float) -> float:
    size = np.abs(errors)
    return float(np.mean(np.where(size < limit, size**2 / 2, limit * (size - limit / 2))))


@dataclass(frozen=True)
class Loss:
    limit: float
    #: How much each row counts.
    worth: Floats

    def weights(self, errors: Floats) -> Floats:
        """The weights under which least squares has the gradient of this loss."""
        return np.asarray(self.worth * self.limit / np.maximum(np.abs(errors), self.limit))


def typical(target: Floats, alternative: Floats) -> float:
    """The size of a usual error of the better plain forecast: zero, or `alternative`."""
    sizes = (np.abs(target), np.abs(target - alternative))
    return max(min(max(float(np.median(s)), 0.3 * float(s.mean())) for s in sizes), 1e-6)
