"""The functions of one value, as plain arithmetic, so that a loop over them is vectorised."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

Singles = NDArray[np.float32]
F = TypeVar("F", bound=Callable[..., Any])
#: Numba would take a plain number as a double, and widen all that it touches.
ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
#: Beyond this, tanh is 1 in single precision. Within it, so many terms reach that precision.
_SATURATED, _TERMS = np.float32(9), 14


def compiled(function: F) -> F:
    """Not cached, as Numba's cache misses an edit of a function that another file calls."""
    return cast(F, numba.njit(error_model="numpy", fastmath={"contract"})(function))


def _lambert_fraction() -> list[tuple[np.float32, ...]]:
    """tanh(x) / x = 1 / (1 + x² / (3 + x² / (5 + ...))), as two polynomials in x²."""
    above, below = Polynomial([0]), Polynomial([1])
    for odd in range(2 * _TERMS - 1, 0, -2):
        above, below = below, odd * below + Polynomial([0, 1]) * above
    return [tuple(np.float32(c) for c in own.coef[::-1] / below.coef[0]) for own in (above, below)]


_ABOVE, _BELOW = _lambert_fraction()


@compiled
def tanh(x: Any) -> Any:
    x = _SATURATED if x > _SATURATED else x
    x = -_SATURATED if x < -_SATURATED else x
    square, above, below = x * x, ZERO, ZERO
    for coefficient in _ABOVE:
        above = above * square + coefficient
    for coefficient in _BELOW:
        below = below * square + coefficient
    return x * above / below


@compiled
def sigmoid(x: Any) -> Any:
    return HALF + HALF * tanh(HALF * x)


@compiled
def expm1(x: Any) -> Any:
    """exp(x) - 1, for an x that is not above zero."""
    half = tanh(HALF * x)
    return TWO * half / (ONE - half)
