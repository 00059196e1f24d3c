"""The row network's training step, compiled with Numba, for the theses' many small batches.

`CompiledGradients` does backpropagation by hand, on NumPy views of torch's weights and gradients.
`KerasAdam` is Keras's Adam: one step of torch's takes a fifth as long as a small batch does.

The kernels are plain loops over single-precision arrays, so that they are vectorised. Reordering
their arithmetic changes the last bits of every trained network. `d_x` is the gradient of the loss
with respect to `x`.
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

# Numba would take a plain number as a double, and widen all that it touches.
ZERO = np.float32(0)
HALF = np.float32(0.5)
ONE = np.float32(1)
TWO = np.float32(2)
#: Beyond this, tanh is 1 in single precision.
_TANH_SATURATION = np.float32(9)
#: The terms of tanh's continued fraction that reach single precision up to there.
_TANH_TERMS = 14
#: A dense block is a linear layer, an activation, batch norm and dropout.
_LAYERS_PER_BLOCK = 4
# Keras's defaults for Adam.
_ADAM_BETAS = (0.9, 0.999)
_ADAM_EPSILON = 1e-7


class CompiledGradients:
    """Backpropagation of the mean squared error, for a `RowNetwork` with Keras's defaults."""

    def __init__(self, network: RowNetwork) -> None:
        """Wrap the network's LSTM directions, dense blocks and output layer as NumPy views.

        The views share memory with torch's weights, which are each given a gradient of zeros.
        """
        self._input_mean = network.input_mean.numpy()
        self._input_sd = network.input_sd.numpy()
        # torch's fourth array is a second bias, which Keras's defaults freeze at zero.
        self._directions = [_LstmDirection(*weights[:3]) for weights in network.lstm.all_weights]
        head: list[Any] = list(network.head)
        *layers, output_layer, _flatten = head
        self._blocks = [
            _DenseBlock(*layers[start : start + _LAYERS_PER_BLOCK])
            for start in range(0, len(layers), _LAYERS_PER_BLOCK)
        ]
        self._weights, self._d_weights = _view_with_gradient(output_layer.weight)
        self._bias, self._d_bias = _view_with_gradient(output_layer.bias)

    def __call__(self, inputs: Tensor, targets: Tensor) -> float:
        """Backpropagate one batch by hand, through an LSTM and dense blocks, and return its MSE.

        `inputs` is rows x inputs, unscaled, and each row is read as a sequence. `targets` has a
        standardised value for each row. Every weight's gradient is set in place, and `d_x` is that
        of x.
        """
        sequence = ((inputs.numpy() - self._input_mean) / self._input_sd).T
        readings = zip(self._directions, (sequence, sequence[::-1]), strict=False)
        hidden = np.concatenate([lstm.forward(values) for lstm, values in readings], axis=1)
        for block in self._blocks:
            hidden = block.forward(hidden)
        errors = hidden @ self._weights[0] + self._bias - targets.numpy()

        d_outputs = errors * (2 / len(errors))
        self._d_weights[0] = d_outputs @ hidden
        self._d_bias[0] = d_outputs.sum()
        d_hidden = d_outputs[:, None] * self._weights
        for block in reversed(self._blocks):
            d_hidden = block.backward(d_hidden)
        d_means = d_hidden.reshape(len(d_hidden), len(self._directions), -1)
        for number, lstm in enumerate(self._directions):
            lstm.backward(np.ascontiguousarray(d_means[:, number]))
        return float(errors @ errors) / len(errors)


class KerasAdam(torch.optim.Optimizer):
    """Adam as in Keras, which adds epsilon before the bias correction, where torch does after."""

    def __init__(self, parameters: Iterable[Tensor], rate: float) -> None:
        """Set up Adam at the learning `rate`, with each gradient's moving mean and square at 0."""
        super().__init__(parameters, {"lr": rate, "betas": _ADAM_BETAS, "steps": 0})
        [group] = self.param_groups
        for weights in group["params"]:
            self.state[weights] = {key: torch.zeros_like(weights) for key in ("mean", "square")}
        self._refresh_views()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Restore a checkpoint's state, and point the NumPy views at its new tensors."""
        super().load_state_dict(state_dict)
        self._refresh_views()

    def step(self, closure: None = None) -> None:  # type: ignore[override]
        """Update, in place, each weight that has a gradient."""
        [group] = self.param_groups
        group["steps"] += 1
        steps = group["steps"]
        beta1, beta2 = group["betas"]
        rate = group["lr"] * math.sqrt(1 - beta2**steps) / (1 - beta1**steps)
        for parameter, (weights, mean, square) in self._views.items():
            if parameter.grad is None:  # Such as the recurrent weights, in a sequence of one step.
                continue
            gradient = parameter.grad.numpy().ravel()
            _apply_adam(weights, mean, square, gradient, rate, 1 - beta1, 1 - beta2)

    def _refresh_views(self) -> None:
        """Keep flat NumPy views of each parameter and of its two moving averages.

        Adam's compiled step updates them in place. They go stale when the state is loaded anew.
        """
        self._views = {
            parameter: [
                tensor.detach().view(-1).numpy()
                for tensor in (parameter, state["mean"], state["square"])
            ]
            for parameter, state in self.state.items()
        }


class _LstmDirection:
    """One direction of an LSTM over single values, whose output is the mean of its states."""

    def __init__(self, input_weights: Tensor, recurrent: Tensor, bias: Tensor) -> None:
        """Keep NumPy views of one direction's weights, and of new zero gradients for them."""
        self._input_weights, self._d_input_weights = _view_with_gradient(input_weights)
        self._recurrent, self._d_recurrent = _view_with_gradient(recurrent)
        self._bias, self._d_bias = _view_with_gradient(bias)
        self._gates: Singles = np.empty((0, 0, 0), np.float32)

    def forward(self, values: Singles) -> Singles:
        """Run the LSTM over `values` (steps x rows), and return its mean state as rows x units.

        Each of the batch's rows is a sequence of single values. The gates and cells are kept for
        backpropagation.
        """
        steps, rows = values.shape
        gate_count, units = self._recurrent.shape
        if self._gates.shape[:2] != values.shape:
            self._weights = _allocate_aligned(units + 2, gate_count)
            self._gates = _allocate_aligned(steps, rows, gate_count)
            self._cells = _allocate_aligned(steps + 1, rows, units)
            self._step_inputs = _allocate_aligned(steps + 1, rows, units + 2)
            self._step_inputs[..., -1] = 1
        # One matrix for all of a step's inputs: the previous state, the value, and a one.
        self._weights[:-2] = self._recurrent.T
        self._weights[-2] = self._input_weights[:, 0]
        self._weights[-1] = self._bias
        mean = np.empty((rows, units), np.float32)
        values = np.ascontiguousarray(values)
        _run_lstm(values, self._weights, self._step_inputs, self._gates, self._cells, mean)
        return mean

    def backward(self, d_mean: Singles) -> None:
        """Set the weights' gradients, given that of the last `forward`'s output.

        `d_mean` is rows x units: the loss's gradient with respect to the mean state.
        """
        _backpropagate_lstm(d_mean, self._recurrent, self._gates, self._cells)
        step_inputs = self._step_inputs[:-1].reshape(-1, self._step_inputs.shape[2])
        d_gates = self._gates.reshape(-1, self._gates.shape[2])
        d_weights = d_gates.T @ step_inputs
        self._d_recurrent[:] = d_weights[:, :-2]
        self._d_input_weights[:, 0] = d_weights[:, -2]
        self._d_bias[:] = d_weights[:, -1]


class _DenseBlock:
    """A linear layer, its activation, batch norm and dropout, in training mode."""

    def __init__(
        self, dense: nn.Linear, activation: nn.Module, norm: KerasBatchNorm, dropout: FastDropout
    ) -> None:
        """Keep NumPy views of the layers' weights, gradients and running statistics."""
        self._weights, self._d_weights = _view_with_gradient(dense.weight)
        self._bias, self._d_bias = _view_with_gradient(dense.bias)
        self._scale, self._d_scale = _view_with_gradient(norm.weight)
        self._shift, self._d_shift = _view_with_gradient(norm.bias)
        # Plain ReLU has neither attribute, so both are zero.
        self._leaky_slope = getattr(activation, "negative_slope", 0.0)
        self._elu_alpha = getattr(activation, "alpha", 0.0)
        running_statistics = norm.running_mean.numpy(), norm.running_var.numpy()
        self._norm_arguments = (*running_statistics, norm.momentum, norm.eps)
        self._dropout = dropout

    def forward(self, inputs: Singles) -> Singles:
        """Apply a linear layer, its activation, batch norm and dropout, in training mode.

        `inputs` is rows x inputs, and the result rows x units. It keeps what backpropagation needs.
        """
        values = inputs @ self._weights.T
        derivatives = _activate(values, self._bias, self._leaky_slope, self._elu_alpha)
        inverse_sd = _normalise_batch(values, *self._norm_arguments)
        draws = self._dropout.draw_integers(values.shape).numpy()
        threshold, gain = self._dropout.threshold_and_gain
        outputs, mask = _scale_and_drop(values, self._scale, self._shift, draws, threshold, gain)
        self._inputs = inputs
        self._saved = mask, values, inverse_sd, derivatives
        return outputs

    def backward(self, gradient: Singles) -> Singles:
        """Set the weights' gradients from that of the outputs, and return that of the inputs.

        `gradient` is rows x units, and is overwritten. The result is rows x inputs.
        """
        _backpropagate_block(
            gradient, *self._saved, self._scale, self._d_scale, self._d_shift, self._d_bias
        )
        np.matmul(gradient.T, self._inputs, out=self._d_weights)
        return gradient @ self._weights


def _view_with_gradient(weights: Tensor) -> tuple[Singles, Singles]:
    """Give `weights` a gradient of zeros, and return NumPy views of the two."""
    weights.grad = torch.zeros_like(weights)
    return weights.detach().numpy(), weights.grad.numpy()


def _allocate_aligned(*shape: int) -> Singles:
    """Return zeros that start on a cache line, which NumPy's own need not."""
    return torch.zeros(shape).numpy()


# Functions of one value, as plain arithmetic


def _compile(function: F) -> F:
    """Compile with Numba, uncached, as its cache does not notice an edit of a called function."""
    return cast(F, numba.njit(error_model="numpy", fastmath={"contract"})(function))


def _expand_lambert_fraction() -> list[tuple[np.float32, ...]]:
    """Return the numerator and denominator of tanh(x) / x as polynomials in x², highest first.

    They come from Lambert's continued fraction, 1 / (1 + x² / (3 + x² / (5 + ...))).
    """
    numerator = Polynomial([0])
    denominator = Polynomial([1])
    for odd in range(2 * _TANH_TERMS - 1, 0, -2):
        numerator, denominator = denominator, odd * denominator + Polynomial([0, 1]) * numerator
    return [
        tuple(np.float32(value) for value in polynomial.coef[::-1] / denominator.coef[0])
        for polynomial in (numerator, denominator)
    ]


_TANH_NUMERATOR, _TANH_DENOMINATOR = _expand_lambert_fraction()


@_compile
def tanh(x: Any) -> Any:
    """Return tanh(x) to single precision, as a ratio of polynomials by Horner's rule."""
    x = _TANH_SATURATION if x > _TANH_SATURATION else x
    x = -_TANH_SATURATION if x < -_TANH_SATURATION else x
    square = x * x
    numerator = ZERO
    denominator = ZERO
    for coefficient in _TANH_NUMERATOR:
        numerator = numerator * square + coefficient
    for coefficient in _TANH_DENOMINATOR:
        denominator = denominator * square + coefficient
    return x * numerator / denominator


@_compile
def sigmoid(x: Any) -> Any:
    """Return 1 / (1 + exp(-x))."""
    return HALF + HALF * tanh(HALF * x)


@_compile
def expm1(x: Any) -> Any:
    """Return exp(x) - 1, for an x that is not above zero."""
    half_tanh = tanh(HALF * x)
    return TWO * half_tanh / (ONE - half_tanh)


# The LSTM's kernels


@_compile
def _run_lstm(
    values: Singles,
    weights: Singles,
    step_inputs: Singles,
    gates: Singles,
    cells: Singles,
    mean: Singles,
) -> None:
    """Run an LSTM over `values` (steps x rows), and put its mean state in `mean` (rows x units).

    `weights` is (units + 2) x 4 units: a row for each unit of the previous state, one for the
    value, and one for the bias. Three buffers are filled for backpropagation:

    - `step_inputs`, (steps + 1) x rows x (units + 2): the previous state, the value and a one.
    - `gates`, steps x rows x 4 units: the activated gates.
    - `cells`, (steps + 1) x rows x units: the cell states.
    """
    steps, rows = values.shape
    units = cells.shape[2]
    for step in range(steps):
        step_inputs[step, :, units] = values[step]
        np.dot(step_inputs[step], weights, gates[step])
        for row in range(rows):
            input_gate, forget_gate, candidate, output_gate = _split_gates(gates[step, row], units)
            state = step_inputs[step + 1, row]
            previous_cell = cells[step, row]
            cell = cells[step + 1, row]
            for unit in range(units):
                input_gate[unit] = sigmoid(input_gate[unit])
                forget_gate[unit] = sigmoid(forget_gate[unit])
            for unit in range(units):
                candidate[unit] = tanh(candidate[unit])
                output_gate[unit] = sigmoid(output_gate[unit])
            for unit in range(units):
                cell[unit] = (
                    forget_gate[unit] * previous_cell[unit] + input_gate[unit] * candidate[unit]
                )
            for unit in range(units):
                state[unit] = output_gate[unit] * tanh(cell[unit])
    step_weight = ONE / np.float32(steps)
    mean[:] = 0
    for step in range(steps):
        for row in range(rows):
            state = step_inputs[step + 1, row]
            row_mean = mean[row]
            for unit in range(units):
                row_mean[unit] += step_weight * state[unit]


@_compile
def _backpropagate_lstm(
    d_mean: Singles, recurrent: Singles, gates: Singles, cells: Singles
) -> None:
    """Backpropagate through time from `d_mean`, the gradient of the mean state (rows x units).

    Each value of `gates` is overwritten with the gradient of that gate's pre-activation.
    `recurrent` is the recurrent weights, as 4 units x units. `gates`, steps x rows x 4 units, and
    `cells`, (steps + 1) x rows x units, are as `_run_lstm` left them.
    """
    steps = len(gates)
    rows, units = d_mean.shape
    step_weight = ONE / np.float32(steps)
    d_states = np.zeros_like(d_mean)
    d_cells = np.zeros_like(d_mean)
    for step in range(steps - 1, -1, -1):
        for row in range(rows):
            input_gate, forget_gate, candidate, output_gate = _split_gates(gates[step, row], units)
            previous_cell = cells[step, row]
            cell = cells[step + 1, row]
            d_row_mean = d_mean[row]
            d_from_next_step = d_states[row]
            d_cell = d_cells[row]
            for unit in range(units):
                d_state = step_weight * d_row_mean[unit] + d_from_next_step[unit]
                output = output_gate[unit]
                cell_tanh = tanh(cell[unit])
                d_cell[unit] += d_state * output * (ONE - cell_tanh * cell_tanh)
                output_gate[unit] = d_state * cell_tanh * output * (ONE - output)
            for unit in range(units):
                d_unit = d_cell[unit]
                admit = input_gate[unit]
                content = candidate[unit]
                forget = forget_gate[unit]
                input_gate[unit] = d_unit * content * admit * (ONE - admit)
                candidate[unit] = d_unit * admit * (ONE - content * content)
                forget_gate[unit] = d_unit * previous_cell[unit] * forget * (ONE - forget)
                d_cell[unit] = d_unit * forget
        if step:
            np.dot(gates[step], recurrent, d_states)


@_compile
def _split_gates(gates: Singles, units: int) -> tuple[Singles, Singles, Singles, Singles]:
    """Return views of the input gate, forget gate, candidate and output gate, in torch's order."""
    return gates[:units], gates[units : 2 * units], gates[2 * units : 3 * units], gates[3 * units :]


# The dense block's kernels, on arrays of rows x units


@_compile
def _activate(values: Singles, bias: Singles, slope: float, alpha: float) -> Singles:
    """Add the bias and apply ReLU, leaky ReLU or ELU in place, and return the derivatives.

    Above zero the activation is x. Below, it is `slope` x + `alpha` (exp(x) - 1). `values` and the
    derivatives are rows x units, and `bias` has one value per unit.
    """
    derivatives = np.empty_like(values)
    leak = np.float32(slope)
    elu_alpha = np.float32(alpha)
    for row in range(len(values)):
        row_values = values[row]
        row_derivatives = derivatives[row]
        for unit in range(len(bias)):
            x = row_values[unit] + bias[unit]
            exp_minus_1 = expm1(ZERO if x > ZERO else x)
            row_values[unit] = x if x > ZERO else leak * x + elu_alpha * exp_minus_1
            row_derivatives[unit] = ONE if x > ZERO else leak + elu_alpha * (exp_minus_1 + ONE)
    return derivatives


@_compile
def _normalise_batch(
    values: Singles, running_mean: Singles, running_variance: Singles, momentum: float, eps: float
) -> Singles:
    """Standardise each unit over the batch in place, and update the running statistics.

    Return one over each unit's standard deviation. `values` is rows x units. `momentum` is the
    batch's weight in the running statistics, and `eps` is added to the variance.
    """
    rows, units = values.shape
    row_weight = ONE / np.float32(len(values))
    mean = np.zeros(units, np.float32)
    variance = np.zeros(units, np.float32)
    for row in range(rows):
        for unit in range(units):
            mean[unit] += row_weight * values[row, unit]
    for row in range(rows):
        for unit in range(units):
            values[row, unit] -= mean[unit]
            variance[unit] += row_weight * values[row, unit] * values[row, unit]
    inverse_sd = np.empty(units, np.float32)
    batch_weight = np.float32(momentum)
    for unit in range(units):
        inverse_sd[unit] = ONE / np.sqrt(variance[unit] + np.float32(eps))
        running_mean[unit] += batch_weight * (mean[unit] - running_mean[unit])
        running_variance[unit] += batch_weight * (variance[unit] - running_variance[unit])
    for row in range(rows):
        for unit in range(units):
            values[row, unit] *= inverse_sd[unit]
    return inverse_sd


@_compile
def _scale_and_drop(
    standardised: Singles,
    scale: Singles,
    shift: Singles,
    draws: NDArray[np.int16],
    threshold: int,
    gain: float,
) -> tuple[Singles, Singles]:
    """Apply batch norm's scale and shift, then dropout. Return the outputs and dropout's mask.

    The mask is `gain` where a value's random draw reaches `threshold`, and zero elsewhere.
    `standardised`, `draws` and both results are rows x units. `scale` and `shift` are per unit.
    """
    outputs = np.empty_like(standardised)
    mask = np.empty_like(standardised)
    for row in range(len(outputs)):
        for unit in range(len(scale)):
            factor = np.float32(gain) if draws[row, unit] >= threshold else ZERO
            mask[row, unit] = factor
            outputs[row, unit] = factor * (scale[unit] * standardised[row, unit] + shift[unit])
    return outputs, mask


@_compile
def _backpropagate_block(
    gradient: Singles,
    mask: Singles,
    standardised: Singles,
    inverse_sd: Singles,
    derivatives: Singles,
    scale: Singles,
    d_scale: Singles,
    d_shift: Singles,
    d_bias: Singles,
) -> None:
    """Backpropagate through dropout, batch norm and the activation, and fill the `d_` arrays.

    `gradient` comes as that of the block's output, and ends as that of the linear layer's. It,
    dropout's `mask`, batch norm's `standardised` values and the activation's `derivatives` are rows
    x units. The other arrays have one value per unit. `d_x` is the gradient of x.
    """
    rows, units = gradient.shape
    row_weight = ONE / np.float32(len(gradient))
    d_scale[:] = 0
    d_shift[:] = 0
    d_bias[:] = 0
    for row in range(rows):
        for unit in range(units):
            d_normalised = gradient[row, unit] * mask[row, unit]
            gradient[row, unit] = d_normalised
            d_shift[unit] += d_normalised
            d_scale[unit] += d_normalised * standardised[row, unit]
    for row in range(rows):
        for unit in range(units):
            batch_term = row_weight * (d_shift[unit] + d_scale[unit] * standardised[row, unit])
            gradient[row, unit] = (
                (gradient[row, unit] - batch_term) * scale[unit] * inverse_sd[unit]
            )
        for unit in range(units):
            d_linear = gradient[row, unit] * derivatives[row, unit]
            gradient[row, unit] = d_linear
            d_bias[unit] += d_linear


# Adam's kernel


@_compile
def _apply_adam(
    weights: Singles,
    mean: Singles,
    square: Singles,
    gradient: Singles,
    rate: float,
    mean_gain: float,
    square_gain: float,
) -> None:
    """Update the gradient's moving `mean` and mean `square`, then the weights, all in place.

    `rate` already has Adam's bias correction, and each gain is one minus its beta.
    """
    for index in range(len(weights)):
        slope = gradient[index]
        mean[index] += np.float32(mean_gain) * (slope - mean[index])
        square[index] += np.float32(square_gain) * (slope * slope - square[index])
        root_mean_square = np.sqrt(square[index]) + np.float32(_ADAM_EPSILON)
        weights[index] -= np.float32(rate) * mean[index] / root_mean_square
