"""Estimate a SARIMA: by conditional least squares, or by statsmodels if that diverges."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import islice

import numpy as np
from scipy.optimize import leastsq
from scipy.signal import lfilter

from previsio.models.statistical.sarima import likelihood
from previsio.models.statistical.sarima.settings import Start
from previsio.runtime.arrays import Floats

_TOLERANCE, _MOST_ITERATIONS, _FARTHEST = 1e-5, 60, 100.0
_IDLE_WEIGHT = 1e-30


@dataclass(frozen=True)
class Structure:
    """A SARIMA's orders.

    A *point* holds a free number for each coefficient, in the order AR, MA, seasonal AR, seasonal
    MA. Any point is a stationary, invertible model (Monahan, 1984).
    """

    order: list[int]
    seasonal_order: list[int]
    season: int

    def __hash__(self) -> int:
        return hash((*self.order, *self.seasonal_order, self.season))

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
        free = iter(point.tolist())
        ar, ma, seasonal_ar, seasonal_ma = (_stable(tuple(islice(free, n))) for n in self.sizes)
        return (
            np.convolve(ar, self._seasonal(seasonal_ar)),
            np.convolve(ma, self._seasonal(seasonal_ma)),
        )

    def starts(self, kind: Start) -> list[Floats]:
        """Where searches begin: with a lasting pattern that the moving average mostly cancels.

        Without seasonal terms, a second-order part can stand in for them with a slow wave.
        """
        noise, firsts = np.zeros(sum(self.sizes)), np.cumsum([0, *self.sizes])
        point = noise.copy()
        if kind == "zero":
            return [noise]
        if all(self.sizes[2:]):
            point[firsts[2:4]] = 3.0, 1.5
            return [noise, point] if kind == "best" else [point]
        if min(self.sizes[:2]) >= 2 and self.season > 2:
            for first, radius in zip(firsts, (0.99, 0.93), strict=False):
                wave = 2 * radius * np.cos(2 * np.pi / self.season)
                partials = np.array([wave / (1 + radius**2), -(radius**2)])
                point[first : first + 2] = partials / np.sqrt(1 - partials**2)
            return [noise, point]
        return [noise]

    def _seasonal(self, polynomial: Floats) -> Floats:
        spread = np.zeros((len(polynomial) - 1) * self.season + 1)
        spread[:: self.season] = polynomial
        return spread


def fast_estimate(values: Floats, structure: Structure, kind: Start = "pattern") -> Floats | None:
    """The best point for differenced `values`; None if the search diverged.

    Searches always start afresh. From the last origin's estimate they would drift, over many
    origins, to where the AR and MA parts cancel, and stay there.
    """
    if not sum(structure.sizes) or not values.any():
        return np.zeros(sum(structure.sizes))
    found = []
    for start in structure.starts(kind):
        point = _searched(values.astype(float).tobytes(), structure, tuple(start))
        squares = np.sum(_residuals(values, structure, point) ** 2)
        with suppress(np.linalg.LinAlgError):
            # No best fit is worse than white noise.
            if squares <= np.sum(values**2):
                misfit = -likelihood.log_likelihood(values, *structure.polynomials(point))
                found.append((misfit if kind == "best" else squares, point))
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
    return np.clip(-free, -_FARTHEST, _FARTHEST)


def _residuals(values: Floats, structure: Structure, point: Floats) -> Floats:
    ar, ma = structure.polynomials(point)
    return lfilter(ar, ma, values)[len(ar) - 1 :]


@lru_cache(maxsize=1024)
def _searched(content: bytes, structure: Structure, start: tuple[float, ...]) -> Floats:
    """Kept, because several kinds of start share a search. `content` holds the values."""
    values = np.frombuffer(content)

    def padded(point: Floats) -> Floats:
        """SciPy 1.17's result varies with whatever lies in memory after its last Jacobian column.
        An idle number takes that place, and the search is repeatable."""
        return np.append(_residuals(values, structure, point[:-1]), _IDLE_WEIGHT * point[-1])

    found = leastsq(
        padded,
        [*start, 0],
        full_output=True,
        ftol=_TOLERANCE,
        maxfev=_MOST_ITERATIONS * (len(start) + 2),
        epsfcn=1e-12,
        factor=1.0,
    )
    return np.clip(found[0][:-1], -_FARTHEST, _FARTHEST)


@lru_cache(maxsize=16)
def _stable(free: tuple[float, ...]) -> Floats:
    """Kept, because each column of a Jacobian changes only one of the four polynomials."""
    polynomial = [1.0]
    for partial in (number / math.sqrt(1 + number * number) for number in free):
        padded = [*polynomial, 0.0]
        polynomial = [a - partial * b for a, b in zip(padded, reversed(padded), strict=True)]
    return np.array(polynomial)
