"""One scale on which series of any size and sign can share a model."""

from dataclasses import dataclass

import numpy as np

from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows


@dataclass(frozen=True)
class Transform:
    """asinh((y - centre) / unit) for each series: a logarithm far from the centre, a line near it.

    A series that stays well above zero gets a small unit, so its changes are read as ratios.
    One with zeros or negative values gets a large unit, so they are read as differences.
    """

    centre: Floats
    unit: Floats

    @classmethod
    def of(cls, y: Floats) -> "Transform":
        middle, size = windows.mean(y), windows.mean(np.abs(y))
        signed = (y < 0).any(axis=0)
        near_zero = (y < 0.1 * size).sum(axis=0) > 0.02 * (~np.isnan(y)).sum(axis=0)
        spread = windows.mean(np.abs(y - middle))
        unit = np.select([signed, near_zero], [8 * spread, 4 * size], 0.05 * size)
        return cls(np.where(signed, middle, 0.0), np.where(unit > 0, unit, 1.0))

    def forward(self, y: Floats, series: Integers | slice = slice(None)) -> Floats:
        return np.arcsinh((y - self.centre[series]) / self.unit[series]).astype(np.float32)

    def inverse(self, z: Floats) -> Floats:
        return np.asarray(np.sinh(z.astype(float)) * self.unit + self.centre)
