"""Estimate a SARIMA's coefficients: fast from a good start, or with statsmodels if that fails."""

import warnings
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.optimize import leastsq

from previsio.arrays import Floats
from previsio.sarima import likelihood

_TOLERANCE, _MOST_ITERATIONS, _FARTHEST = 1e-5, 60, 30.0


@dataclass(frozen=True)
class Structure:
    """A SARIMA's orders.

    A *point* holds a free number for each coefficient, in the order AR, MA, seasonal AR, seasonal
    MA. Any point is a stationary, invertible model (Monahan, 1984).
    """

    order: list[int]
    seasonal_order: list[int]
    season: int

    @property
    def sizes(self) -> list[int]:
        return [*self.order[::2], *self.seasonal_order[::2]]

    @property
    def differencing(self) -> Floats:
        step = np.array([1.0, -1.0])
        factors = [step] * self.order[1] + [self._seasonal(step)] * self.seasonal_order[1]
        return reduce(np.convolve, factors, np.ones(1))

    @property
    def shortest_history(self) -> int:
        longest = max(map(len, self.polynomials(np.zeros(sum(self.sizes)))))
        return len(self.differencing) + 2 * longest + 3 * sum(self.sizes)

    def polynomials(self, point: Floats) -> tuple[Floats, Floats]:
        ar, ma, seasonal_ar, seasonal_ma = map(_stable, np.split(point, np.cumsum(self.sizes)[:-1]))
        return (
            np.convolve(ar, self._seasonal(seasonal_ar)),
            np.convolve(ma, self._seasonal(seasonal_ma)),
        )

    def cold_starts(self) -> list[Floats]:
        """White noise, and a persistent pattern that the moving average nearly cancels."""
        point = np.zeros(sum(self.sizes))
        starts: list[Floats] = [point]
        firsts = np.cumsum([0, *self.sizes])
        for part in (2, 0):
            if self.sizes[part] and self.sizes[part + 1]:
                point = point.copy()
                point[firsts[[part, part + 1]]] = (3.0, 1.5) if part else (1.5, 2.0)
                starts.append(point)
        return starts

    def _seasonal(self, polynomial: Floats) -> Floats:
        spread = np.zeros((len(polynomial) - 1) * self.season + 1)
        spread[:: self.season] = polynomial
        return spread


def fast_estimate(values: Floats, structure: Structure, start: Floats | None) -> Floats | None:
    """The best point for differenced `values`; None if the search diverged."""

    def residuals(point: Floats) -> Floats:
        try:
            return likelihood.residuals(values, *structure.polynomials(point))
        except np.linalg.LinAlgError:
            return 10 * values  # Too near a unit root to compute: send the search back.

    if not sum(structure.sizes) or not values.any():
        return np.zeros(sum(structure.sizes))
    found = []
    for point in structure.cold_starts() if start is None else [start]:
        # Far out the likelihood is flat, so a search that started there would stay.
        point, _, report, *_ = leastsq(
            residuals,
            np.clip(point, -_FARTHEST, _FARTHEST),
            full_output=True,
            ftol=_TOLERANCE,
            maxfev=_MOST_ITERATIONS * (len(point) + 1),
            epsfcn=1e-12,
            factor=1.0,
        )
        found.append((float(np.sum(report["fvec"] ** 2)), point))
    # No maximum of the likelihood is worse than white noise.
    found = [pair for pair in found if pair[0] <= np.sum(values**2) * (1 + 1e-9)]
    return min(found, key=lambda pair: pair[0])[1] if found else None


def slow_estimate(values: Floats, structure: Structure) -> Floats:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    p, q, seasonal_p, seasonal_q = structure.sizes
    season = structure.season if seasonal_p or seasonal_q else 0
    model = SARIMAX(values, order=(p, 0, q), seasonal_order=(seasonal_p, 0, seasonal_q, season))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        free = model.untransform_params(model.fit(disp=False, return_params=True))[:-1]
    # statsmodels uses the same mapping, with the opposite sign.
    return np.asarray(-free)


def _stable(free: Floats) -> Floats:
    polynomial = [1.0]
    for partial in (free / np.sqrt(1 + free**2)).tolist():
        padded = [*polynomial, 0.0]
        polynomial = [a - partial * b for a, b in zip(padded, reversed(padded), strict=True)]
    return np.array(polynomial)
