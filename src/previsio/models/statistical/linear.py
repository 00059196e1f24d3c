"""A robust ridge regression for each step ahead. It extrapolates, which trees cannot.

Huber's loss: squared for small errors, linear beyond `limit`, so that spikes pull little.
"""

from dataclasses import dataclass, replace

import numpy as np

from previsio.runtime.arrays import Floats, Integers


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


_ROWS_PER_INPUT, _MOST_GROUPS, _PENALTY, _PASSES = 30, 32, 30.0, 4


@dataclass(frozen=True)
class Linear:
    #: The first step of each group of steps that share coefficients.
    starts: Integers
    #: Groups x inputs.
    coefficients: Floats
    #: The centre of each input, which also stands in for a missing one.
    centres: Floats
    #: How far from its centre an input may count, so that a wild value cannot run away.
    reaches: Floats
    intercepts: Floats

    @classmethod
    def fit(cls, inputs: Floats, ahead: Integers, target: Floats, loss: Loss) -> "Linear":
        first, steps = int(ahead.min()), int(np.ptp(ahead)) + 1
        groups = int(np.clip(len(target) // (_ROWS_PER_INPUT * inputs.shape[1]), 1, _MOST_GROUPS))
        edges = np.arange(steps) if steps <= groups else np.geomspace(1, steps, groups, False) - 1
        starts = np.unique(edges.astype(int)) + first
        centred = np.array(inputs, order="C")
        gaps = np.flatnonzero(np.isnan(centred))
        centred.put(gaps, 0)
        seen = len(inputs) - np.bincount(gaps % inputs.shape[1], minlength=inputs.shape[1])
        centres = centred.sum(axis=0, dtype=float) / np.maximum(seen, 1)
        centred -= centres.astype(inputs.dtype)
        centred.put(gaps, 0)
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred, dtype=float) / len(inputs))
        spread[spread < 1e-6 * (1 + np.abs(centres))] = np.inf
        group = _group(starts, ahead)
        fits = np.stack(
            [
                _robust_ridge(
                    centred[rows] / spread,
                    target[rows],
                    replace(loss, worth=loss.worth[rows]),
                )
                for rows in (group == number for number in range(len(starts)))
            ]
        )
        reaches = 1.5 * np.abs(centred).max(axis=0).astype(float)
        return cls(starts, fits[:, 1:] / spread, centres, reaches, fits[:, 0])

    @classmethod
    def of_lists(cls, stored: dict[str, list[float]]) -> "Linear":
        return cls(**{name: np.array(values) for name, values in stored.items()})

    def contributions(self, inputs: Floats, ahead: Integers) -> Floats:
        """Rows x inputs, then the intercept."""
        group = _group(self.starts, ahead)
        parts = self._centred(inputs) * self.coefficients[group]
        return np.column_stack([parts, self.intercepts[group]])

    def predict(self, inputs: Floats, ahead: Integers) -> Floats:
        group = _group(self.starts, ahead)
        coefficients = self.coefficients.astype(inputs.dtype)[group]
        summed = np.einsum("ij,ij->i", self._centred(inputs), coefficients)
        return np.asarray(summed + self.intercepts[group])

    def _centred(self, inputs: Floats) -> Floats:
        centres, reaches = (values.astype(inputs.dtype) for values in (self.centres, self.reaches))
        centred = inputs - centres
        centred.clip(-reaches, reaches, out=centred)
        centred[np.isnan(centred)] = 0
        return np.asarray(centred)


def _group(starts: Integers, ahead: Integers) -> Integers:
    return np.maximum(np.searchsorted(starts, ahead, "right") - 1, 0)


def _robust_ridge(inputs: Floats, target: Floats, loss: Loss) -> Floats:
    matrix = np.column_stack([np.ones(len(target)), inputs])
    weights, solution = loss.weights(target / 3), np.zeros(matrix.shape[1])
    for _ in range(_PASSES):
        # A matrix times itself takes half the work. In single precision, the result would show
        # which processor added it up.
        roots = np.sqrt(weights)
        weighted = matrix * roots[:, None]
        gram = weighted.T @ weighted + _PENALTY * np.eye(len(solution))
        solution = np.linalg.solve(gram, (roots * target) @ weighted)
        weights = loss.weights(matrix @ solution - target)
    return solution
