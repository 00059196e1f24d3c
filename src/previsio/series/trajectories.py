"""How the errors of a forecast's steps and series go together, as past forecasts' errors did."""

from dataclasses import dataclass, field

import numpy as np

from previsio.runtime.arrays import Floats, Integers

#: Paths are drawn in so many batches, and each batch has one source of dependence.
_BATCHES = 20
#: The other series' errors say as much about a series as so many horizons of its own.
_BORROWED_HORIZONS = 2


@dataclass(frozen=True)
class Trajectories:
    """The errors of whole past forecasts. A path's errors are a random blend of them.

    That is a Gaussian copula whose correlations are those of the past errors.
    """

    #: Forecasts x steps x series, as normal scores, with no gaps.
    errors: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    #: How many whole horizons they span. Forecasts that overlap repeat each other's errors.
    horizons: float = 0

    def draws(self, count: int, shape: tuple[int, ...], seed: int, series: slice) -> Floats:
        """Paths x steps x `series` of standard normal values, for forecasts of that `shape`."""
        random, (steps, width) = np.random.default_rng(seed), shape
        columns = np.arange(width)[series]
        sizes = np.diff(np.linspace(0, count, _BATCHES + 1).astype(int))
        # With few horizons, some paths take another series' errors, or assume a strong dependence.
        weights = np.array([1 / (1 + self.horizons), _BORROWED_HORIZONS, self.horizons])
        weights[1:] *= bool(self.errors.size)
        assumed, borrowed, _ = np.round(_BATCHES * np.cumsum(weights) / weights.sum())
        batches = []
        for number, size in enumerate(sizes):
            if number < assumed:
                batches.append(_half_shared(size, steps, columns, random))
                continue
            lenders = (columns + random.integers(width) * (number < borrowed)) % width
            batches.append(self._blends(size, steps, lenders, random))
        return np.concatenate(batches)[random.permutation(count)]

    def _blends(
        self, count: int, steps: int, columns: Integers, random: np.random.Generator
    ) -> Floats:
        """Trajectories that are shorter than `steps` are stretched."""
        errors = self.errors[..., columns]
        errors = errors / np.sqrt((errors**2).sum(axis=0))
        blends = np.tensordot(_balanced(count, len(errors), random), errors, axes=1)
        return blends[:, np.arange(steps) * errors.shape[1] // steps]


def _balanced(count: int, size: int, random: np.random.Generator) -> Floats:
    """Count x size normal values in opposite pairs, so that the paths lean to neither side."""
    half = random.standard_normal((-(-count // 2), size))
    return np.concatenate([half, -half])[:count]


def _half_shared(count: int, steps: int, columns: Integers, random: np.random.Generator) -> Floats:
    """Half of each error's variance is common to all steps and series."""
    common, seed = _balanced(count, 1, random)[..., None], random.integers(2**32)
    own = [_balanced(count, steps, np.random.default_rng([seed, column])) for column in columns]
    return (common + np.stack(own, axis=2)) / np.sqrt(2)
