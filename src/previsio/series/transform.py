"""The inverse hyperbolic sine transform, on which series of any size and sign can share a model."""

from dataclasses import dataclass

import numpy as np

from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows

#: A value under this share of its series' mean size is near zero.
_NEAR_ZERO = 0.1
#: With a larger share of values near zero, a logarithm would magnify their noise.
_MOST_NEAR_ZERO = 0.02
#: In mean absolute deviations: so wide that a series with negative values stays nearly linear.
_SIGNED_UNIT = 8
#: In mean sizes: nearly linear too, for a series that comes near zero.
_LINEAR_UNIT = 4
#: In mean sizes: so small that the transform is nearly a logarithm.
_LOGARITHMIC_UNIT = 0.05


@dataclass(frozen=True)
class Transform:
    """asinh((y - centre) / unit) for each series: a logarithm far from the centre, a line near it.

    A series that stays well above zero gets a small unit, so its changes are read as ratios.
    One with zeros or negative values gets a large unit, so they are read as differences.
    """

    centre: Floats
    unit: Floats

    @classmethod
    def fit_to(cls, y: Floats) -> "Transform":
        """Choose each series' centre and unit from `y`, which is times x series."""
        means = windows.mean(y)
        mean_sizes = windows.mean(np.abs(y))
        mean_deviations = windows.mean(np.abs(y - means))
        has_negatives = (y < 0).any(axis=0)
        near_zero_counts = (y < _NEAR_ZERO * mean_sizes).sum(axis=0)
        comes_near_zero = near_zero_counts > _MOST_NEAR_ZERO * (~np.isnan(y)).sum(axis=0)
        unit = np.select(
            [has_negatives, comes_near_zero],
            [_SIGNED_UNIT * mean_deviations, _LINEAR_UNIT * mean_sizes],
            _LOGARITHMIC_UNIT * mean_sizes,
        )
        return cls(np.where(has_negatives, means, 0.0), np.where(unit > 0, unit, 1.0))

    def forward(self, y: Floats, series: Integers | slice = slice(None)) -> Floats:
        """Transform `y` to float32. `series` says which series each of its last axis belongs to."""
        return np.arcsinh((y - self.centre[series]) / self.unit[series]).astype(np.float32)

    def inverse(self, z: Floats) -> Floats:
        """Return transformed values, whose last axis is the series, in the data's own units."""
        return np.asarray(np.sinh(z.astype(float)) * self.unit + self.centre)
