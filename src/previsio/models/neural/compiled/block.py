"""What follows a dense layer's product: its bias, the activation, batch norm and dropout."""

import numpy as np
from numpy.typing import NDArray

from previsio.models.neural.compiled.functions import ONE, ZERO, Singles, compiled, expm1


@compiled
def activate(sums: Singles, bias: Singles, slope: float, alpha: float) -> Singles:
    """Apply the activation in place, and give its derivative.

    Below zero, it is `slope` x + `alpha` (exp(x) - 1).
    """
    derivatives, linear, curved = np.empty_like(sums), np.float32(slope), np.float32(alpha)
    for row in range(len(sums)):
        own, derivative = sums[row], derivatives[row]
        for unit in range(len(bias)):
            x = own[unit] + bias[unit]
            rise = expm1(ZERO if x > ZERO else x)
            own[unit] = x if x > ZERO else linear * x + curved * rise
            derivative[unit] = ONE if x > ZERO else linear + curved * (rise + ONE)
    return derivatives


@compiled
def standardise(
    values: Singles, running_mean: Singles, running_variance: Singles, momentum: float, eps: float
) -> Singles:
    """Standardise in place and move the running statistics. Gives one over each deviation."""
    (rows, units), share = values.shape, ONE / np.float32(len(values))
    mean, variance = np.zeros(units, np.float32), np.zeros(units, np.float32)
    for row in range(rows):
        for unit in range(units):
            mean[unit] += share * values[row, unit]
    for row in range(rows):
        for unit in range(units):
            values[row, unit] -= mean[unit]
            variance[unit] += share * values[row, unit] * values[row, unit]
    inverse, weight = np.empty(units, np.float32), np.float32(momentum)
    for unit in range(units):
        inverse[unit] = ONE / np.sqrt(variance[unit] + np.float32(eps))
        running_mean[unit] += weight * (mean[unit] - running_mean[unit])
        running_variance[unit] += weight * (variance[unit] - running_variance[unit])
    for row in range(rows):
        for unit in range(units):
            values[row, unit] *= inverse[unit]
    return inverse


@compiled
def scale_and_drop(
    standardised: Singles,
    scale: Singles,
    shift: Singles,
    draws: NDArray[np.int16],
    least: int,
    gain: float,
) -> tuple[Singles, Singles]:
    """The block's output, and dropout's mask. A value is kept if its draw reaches `least`."""
    outputs, mask = np.empty_like(standardised), np.empty_like(standardised)
    for row in range(len(outputs)):
        for unit in range(len(scale)):
            mask[row, unit] = kept = np.float32(gain) if draws[row, unit] >= least else ZERO
            outputs[row, unit] = kept * (scale[unit] * standardised[row, unit] + shift[unit])
    return outputs, mask


@compiled
def backward(
    gradient: Singles,
    mask: Singles,
    standardised: Singles,
    inverse: Singles,
    derivatives: Singles,
    scale: Singles,
    of_scale: Singles,
    of_shift: Singles,
    of_bias: Singles,
) -> None:
    """Turn the gradient of the block's output into that of its product, and fill the others."""
    (rows, units), share = gradient.shape, ONE / np.float32(len(gradient))
    of_scale[:], of_shift[:], of_bias[:] = 0, 0, 0
    for row in range(rows):
        for unit in range(units):
            gradient[row, unit] = own = gradient[row, unit] * mask[row, unit]
            of_shift[unit] += own
            of_scale[unit] += own * standardised[row, unit]
    for row in range(rows):
        for unit in range(units):
            common = share * (of_shift[unit] + of_scale[unit] * standardised[row, unit])
            gradient[row, unit] = (gradient[row, unit] - common) * scale[unit] * inverse[unit]
        for unit in range(units):
            gradient[row, unit] = own = gradient[row, unit] * derivatives[row, unit]
            of_bias[unit] += own
