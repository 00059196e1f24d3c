"""The inverse hyperbolic sine transform, on which series of any size and sign can share a model."""

from dataclasses import dataclass

import numpy as np

from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows

#: A value under this share of its series' mean absolute value is near zero.
_NEAR_ZERO = 0.1
#: With a larger share of values near zero, a logarithm would magnify their noise.
_MOST_NEAR_ZERO = 0.02
#: In mean absolute deviations: so wide that a series with negative values stays nearly linear.
_SIGNED_UNIT = 8
#: In mean absolute values: nearly linear too, for a series that comes near zero.
_LINEAR_UNIT = 4
#: In mean absolute values: so small that the transform is nearly a logarithm.
_LOGARITHMIC_UNIT = 0.05


@dataclass(frozen=True)
class Transform:
    """asinh((y - centre) / unit) for each series: a logarithm far from the centre, a line near it.

    A series that stays well above zero gets a small unit, so its changes are read as ratios.
    One with zeros or negative values gets a large unit, so they are read as differences.
    """

    #: One location and one scale for each series, in the data's unit.
    centre: Floats
    unit: Floats

    @classmethod
    def fit_to(cls, y: Floats) -> "Transform":
        """Choose each series' centre and scale (`unit`) from `y`, which is times x series.

        A series with negative values is centred on its mean, and scaled by 8 mean absolute
        deviations. Any other is centred on 0. Its scale is 4 times its mean if it often comes near
        zero, and else 0.05 times, which makes the transform nearly a logarithm.
        """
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

    @classmethod
    def fit_to_start(cls, y: Floats, rows: int, fewest_values: int) -> "Transform":
        """Fit to the first `rows` of `y`, so that the scale stays the same as `y` grows.

        A series with under `fewest_values` in those rows is fitted to its first so many.
        """
        is_observed = ~np.isnan(y)
        if (is_observed[:rows].sum(axis=0) >= fewest_values).all():
            return cls.fit_to(y[:rows])
        is_early = np.cumsum(is_observed, axis=0) <= fewest_values
        is_early[:rows] = True
        return cls.fit_to(np.where(is_early, y, np.nan))

    def forward(self, y: Floats, series: Integers | slice = slice(None)) -> Floats:
        """Return asinh((y - centre) / unit) as float32, in the shape of `y`.

        The last axis of `y` is the series. If it does not hold all of them in order, `series` gives
        the series' number for each position on it.
        """
        return np.arcsinh((y - self.centre[series]) / self.unit[series]).astype(np.float32)

    def inverse(self, z: Floats) -> Floats:
        """Return transformed values, whose last axis is the series, in the data's own units."""
        return np.asarray(np.sinh(z.astype(float)) * self.unit + self.centre)
