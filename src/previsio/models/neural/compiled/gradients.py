"""A batch through the row network and back, on views of the network's weights and gradients."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from previsio.models.neural.compiled import block, lstm
from previsio.models.neural.compiled.functions import Singles
from previsio.models.neural.keras_defaults import KerasBatchNorm
from previsio.models.neural.layers import FastDropout
from previsio.models.neural.row_network import RowNetwork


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
        lstm.forward(values, weights, self._reads, self._gates, self._cells, mean)
        return mean

    def backward(self, of_mean: Singles) -> None:
        lstm.backward(of_mean, self._recurrent, self._gates, self._cells)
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
        derivatives = block.activate(values, self._bias, *self._below_zero)
        inverse = block.standardise(values, *self._norm)
        draws = dropout.draws(values.shape).numpy()
        outputs, mask = block.scale_and_drop(
            values, self._scale, self._shift, draws, *dropout.keeping
        )
        self._inputs, self._kept = inputs, (mask, values, inverse, derivatives)
        return outputs

    def backward(self, gradient: Singles) -> Singles:
        filled = self._of_scale, self._of_shift, self._of_bias
        block.backward(gradient, *self._kept, self._scale, *filled)
        np.matmul(gradient.T, self._inputs, out=self._of_weights)
        return gradient @ self._weights


def _views(weights: Tensor) -> tuple[Singles, Singles]:
    """Of some weights, and of their gradient."""
    weights.grad = torch.zeros_like(weights)
    return weights.detach().numpy(), weights.grad.numpy()


def _aligned(*shape: int) -> Singles:
    """Zeros that start on a cache line, which NumPy's own need not."""
    return torch.zeros(shape).numpy()
