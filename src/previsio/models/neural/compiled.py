"""A batch through the row network and back, on views of the network's weights and gradients.

The functions of one value, as plain arithmetic, so that a loop over them is vectorised.

What follows a dense layer's product: its bias, the activation, batch norm and dropout.

One direction of an LSTM over single values, with the mean of its states as its output.

Keras's Adam, compiled: one step of torch's takes a fifth as long as a small batch does.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numba
import numpy as np
import torch
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from torch import Tensor, nn

from previsio.models.neural.layers import FastDropout, KerasBatchNorm
from previsio.models.neural.row_network import RowNetwork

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


@compiled
def forward(
    values: Singles, weights: Singles, reads: Singles, gates: Singles, cells: Singles, mean: Singles
) -> None:
    """`values` are steps x rows. It fills `mean`, and the arrays that `backward` needs.

    A step reads the state before it, its value, and a one. `weights` has a row for each of those.
    """
    (steps, rows), units = values.shape, cells.shape[2]
    for step in range(steps):
        reads[step, :, units] = values[step]
        np.dot(reads[step], weights, gates[step])
        for row in range(rows):
            own, state = gates[step, row], reads[step + 1, row]
            write, keep, content, show = _split(own, units)
            before, cell = cells[step, row], cells[step + 1, row]
            for unit in range(units):
                write[unit], keep[unit] = sigmoid(write[unit]), sigmoid(keep[unit])
            for unit in range(units):
                content[unit], show[unit] = tanh(content[unit]), sigmoid(show[unit])
            for unit in range(units):
                cell[unit] = keep[unit] * before[unit] + write[unit] * content[unit]
            for unit in range(units):
                state[unit] = show[unit] * tanh(cell[unit])
    share = ONE / np.float32(steps)
    mean[:] = 0
    for step in range(steps):
        for row in range(rows):
            state, total = reads[step + 1, row], mean[row]
            for unit in range(units):
                total[unit] += share * state[unit]


@compiled
def backward_lstm(of_mean: Singles, recurrent: Singles, gates: Singles, cells: Singles) -> None:
    """Given the gradient of the mean, put that of each gate's sum in the place of the gate."""
    steps, (rows, units) = len(gates), of_mean.shape
    share = ONE / np.float32(steps)
    of_states, of_cells = np.zeros_like(of_mean), np.zeros_like(of_mean)
    for step in range(steps - 1, -1, -1):
        for row in range(rows):
            write, keep, content, show = _split(gates[step, row], units)
            before, cell = cells[step, row], cells[step + 1, row]
            direct, later, of_cell = of_mean[row], of_states[row], of_cells[row]
            for unit in range(units):
                of_state, shown = share * direct[unit] + later[unit], show[unit]
                squashed = tanh(cell[unit])
                of_cell[unit] += of_state * shown * (ONE - squashed * squashed)
                show[unit] = of_state * squashed * shown * (ONE - shown)
            for unit in range(units):
                total, written, new, kept = of_cell[unit], write[unit], content[unit], keep[unit]
                write[unit] = total * new * written * (ONE - written)
                content[unit] = total * written * (ONE - new * new)
                keep[unit] = total * before[unit] * kept * (ONE - kept)
                of_cell[unit] = total * kept
        if step:
            np.dot(gates[step], recurrent, of_states)


@compiled
def _split(gates: Singles, units: int) -> tuple[Singles, Singles, Singles, Singles]:
    """In torch's order: the input gate, the forget gate, the content, the output gate."""
    return gates[:units], gates[units : 2 * units], gates[2 * units : 3 * units], gates[3 * units :]


class CompiledGradients:
    """Does what torch does for the squared error of a network that has Keras's defaults."""

    def __init__(self, network: RowNetwork) -> None:
        self._mean, self._sd = network.input_mean.numpy(), network.input_sd.numpy()
        self._directions = [_Direction(*weights[:3]) for weights in network.lstm.all_weights]
        head: list[Any] = list(network.head)
        *layers, last, _ = head
        self._blocks = [_Block(*layers[start : start + 4]) for start in range(0, len(layers), 4)]
        self._weights, self._of_weights = _views(last.weight)
        self._bias, self._of_bias = _views(last.bias)

    def __call__(self, inputs: Tensor, targets: Tensor) -> float:
        """Set each weight's gradient, and give the loss."""
        values = ((inputs.numpy() - self._mean) / self._sd).T
        orders = zip(self._directions, (values, values[::-1]), strict=False)
        hidden = np.concatenate([direction.forward(own) for direction, own in orders], axis=1)
        for own in self._blocks:
            hidden = own.forward(hidden)
        errors = hidden @ self._weights[0] + self._bias - targets.numpy()

        of_outputs = errors * (2 / len(errors))
        self._of_weights[0], self._of_bias[0] = of_outputs @ hidden, of_outputs.sum()
        gradient = of_outputs[:, None] * self._weights
        for own in reversed(self._blocks):
            gradient = own.backward(gradient)
        parts = gradient.reshape(len(gradient), len(self._directions), -1)
        for number, direction in enumerate(self._directions):
            direction.backward(np.ascontiguousarray(parts[:, number]))
        return float(errors @ errors) / len(errors)


class _Direction:
    def __init__(self, of_value: Tensor, recurrent: Tensor, bias: Tensor) -> None:
        self._value, self._of_value = _views(of_value)
        self._recurrent, self._of_recurrent = _views(recurrent)
        self._bias, self._of_bias = _views(bias)
        self._gates: Singles = np.empty((0, 0, 0), np.float32)

    def forward(self, values: Singles) -> Singles:
        (steps, rows), (gates, units) = values.shape, self._recurrent.shape
        if self._gates.shape[:2] != values.shape:
            self._weights = _aligned(units + 2, gates)
            self._gates = _aligned(steps, rows, gates)
            self._cells = _aligned(steps + 1, rows, units)
            self._reads = _aligned(steps + 1, rows, units + 2)
            self._reads[..., -1] = 1
        weights, mean = self._weights, np.empty((rows, units), np.float32)
        weights[:-2], weights[-2], weights[-1] = self._recurrent.T, self._value[:, 0], self._bias
        values = np.ascontiguousarray(values)
        forward(values, weights, self._reads, self._gates, self._cells, mean)
        return mean

    def backward(self, of_mean: Singles) -> None:
        backward_lstm(of_mean, self._recurrent, self._gates, self._cells)
        reads, gates = (own.reshape(-1, own.shape[2]) for own in (self._reads[:-1], self._gates))
        sums = gates.T @ reads
        self._of_recurrent[:], self._of_bias[:] = sums[:, :-2], sums[:, -1]
        self._of_value[:, 0] = sums[:, -2]


class _Block:
    def __init__(
        self, dense: nn.Linear, activation: nn.Module, norm: KerasBatchNorm, dropout: FastDropout
    ) -> None:
        self._weights, self._of_weights = _views(dense.weight)
        self._bias, self._of_bias = _views(dense.bias)
        self._scale, self._of_scale = _views(norm.weight)
        self._shift, self._of_shift = _views(norm.bias)
        self._below_zero = [getattr(activation, key, 0.0) for key in ("negative_slope", "alpha")]
        running = norm.running_mean.numpy(), norm.running_var.numpy()
        self._norm, self._dropout = (*running, norm.momentum, norm.eps), dropout

    def forward(self, inputs: Singles) -> Singles:
        values, dropout = inputs @ self._weights.T, self._dropout
        derivatives = activate(values, self._bias, *self._below_zero)
        inverse = standardise(values, *self._norm)
        draws = dropout.draws(values.shape).numpy()
        outputs, mask = scale_and_drop(values, self._scale, self._shift, draws, *dropout.keeping)
        self._inputs, self._kept = inputs, (mask, values, inverse, derivatives)
        return outputs

    def backward(self, gradient: Singles) -> Singles:
        filled = self._of_scale, self._of_shift, self._of_bias
        backward(gradient, *self._kept, self._scale, *filled)
        np.matmul(gradient.T, self._inputs, out=self._of_weights)
        return gradient @ self._weights


def _views(weights: Tensor) -> tuple[Singles, Singles]:
    """Of some weights, and of their gradient."""
    weights.grad = torch.zeros_like(weights)
    return weights.detach().numpy(), weights.grad.numpy()


def _aligned(*shape: int) -> Singles:
    """Zeros that start on a cache line, which NumPy's own need not."""
    return torch.zeros(shape).numpy()


_MOMENTUM, _MEMORY, _EPSILON = 0.9, 0.999, 1e-7


class KerasAdam(torch.optim.Optimizer):
    """Keras adds its epsilon before it corrects the bias of the squares, and torch after."""

    def __init__(self, parameters: Iterable[Tensor], rate: float) -> None:
        super().__init__(parameters, {"lr": rate, "betas": (_MOMENTUM, _MEMORY), "steps": 0})
        [group] = self.param_groups
        for weights in group["params"]:
            self.state[weights] = {key: torch.zeros_like(weights) for key in ("mean", "square")}
        self._view()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self._view()

    def step(self, closure: None = None) -> None:  # type: ignore[override]
        [group] = self.param_groups
        group["steps"] = steps = group["steps"] + 1
        momentum, memory = group["betas"]
        rate = group["lr"] * math.sqrt(1 - memory**steps) / (1 - momentum**steps)
        for own, (weights, mean, square) in self._views.items():
            if own.grad is None:  # Such as the recurrent weights, in a sequence of one step.
                continue
            _update(weights, mean, square, own.grad.numpy().ravel(), rate, 1 - momentum, 1 - memory)

    def _view(self) -> None:
        self._views = {
            own: [part.detach().view(-1).numpy() for part in (own, state["mean"], state["square"])]
            for own, state in self.state.items()
        }


@compiled
def _update(
    weights: Singles,
    mean: Singles,
    square: Singles,
    gradient: Singles,
    rate: float,
    mean_gain: float,
    square_gain: float,
) -> None:
    for index in range(len(weights)):
        own = gradient[index]
        mean[index] += np.float32(mean_gain) * (own - mean[index])
        square[index] += np.float32(square_gain) * (own * own - square[index])
        spread = np.sqrt(square[index]) + np.float32(_EPSILON)
        weights[index] -= np.float32(rate) * mean[index] / spread
