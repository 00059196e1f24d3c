"""Replacements for torch's layers: faster ones, and ones with Keras's defaults.

The three theses were built on Keras, whose batch norm and initial weights differ from torch's.
"""

from collections.abc import Sequence
from functools import cache
from math import ceil, prod
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor, nn

#: The number of values that a 16-bit random draw can take.
_DRAW_LEVELS = 2**16


class FastDropout(nn.Dropout):
    """Dropout from 16 random bits a value. Drawing torch's own mask takes longer than a layer."""

    def forward(self, input: Tensor) -> Tensor:
        """In training, zero each value with probability `p`, and scale up the others.

        The mask compares a 16-bit random integer with a threshold, which is faster than torch's.
        """
        if not self.training:
            return input
        threshold, gain = self.threshold_and_gain
        return input * (self.draw_integers(input.shape) >= threshold).to(input.dtype).mul_(gain)

    @staticmethod
    def draw_integers(shape: Sequence[int]) -> Tensor:
        """Return uniform random 16-bit integers of this shape, four from each 64-bit draw."""
        count = prod(shape)
        words = torch.empty(ceil(count / 4), dtype=torch.int64).random_(-(2**63), None)
        return words.view(torch.int16)[:count].view(*shape)

    @property
    def threshold_and_gain(self) -> tuple[int, float]:
        """The least signed 16-bit draw that keeps a value, and the kept values' factor.

        The factor is 1 / (1 - p), with the dropout rate p rounded down to 16 bits.
        """
        dropped = int(self.p * _DRAW_LEVELS)
        return dropped - _DRAW_LEVELS // 2, _DRAW_LEVELS / (_DRAW_LEVELS - dropped)


class NumpyLinear(nn.Linear):
    """A linear layer whose products are NumPy's, for large ones.

    Torch's BLAS uses only half of the width of AMD's processors, and so takes twice as long.
    """

    def forward(self, input: Tensor) -> Tensor:
        """Apply the weights and any bias along the last axis, with NumPy's faster product."""
        rows = input.reshape(-1, self.in_features)
        products: Tensor = _NumpyProduct.apply(rows, self.weight)  # type: ignore[no-untyped-call]
        outputs = products if self.bias is None else products + self.bias
        return outputs.view(*input.shape[:-1], -1)


class _NumpyProduct(torch.autograd.Function):
    """The product of rows and transposed weights, with its gradients, all through NumPy."""

    @staticmethod
    def forward(context: Any, rows: Tensor, weights: Tensor) -> Tensor:
        """Return `rows @ weights.T`."""
        context.save_for_backward(rows, weights)
        return _multiply_with_numpy(rows, weights.T)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor]:
        """Backpropagate the `gradient` of `rows @ weights.T` to the rows and to the weights.

        The rows get None if they need no gradient.
        """
        rows, weights = context.saved_tensors
        row_gradient = (
            _multiply_with_numpy(gradient, weights) if context.needs_input_grad[0] else None
        )
        return row_gradient, _multiply_with_numpy(gradient.T, rows)


def _multiply_with_numpy(left: Tensor, right: Tensor) -> Tensor:
    """Return `left @ right` on one thread. An overflow is left to the check of the loss."""
    with _find_blas().limit(limits=1), np.errstate(all="ignore"):
        return torch.from_numpy(left.detach().numpy() @ right.detach().numpy())


@cache
def _find_blas() -> ThreadpoolController:
    """Return a controller of BLAS's threads. It is cached, as the search is slow."""
    return ThreadpoolController().select(user_api="blas")


class KerasBatchNorm(nn.BatchNorm1d):
    """Batch norm whose running statistics move slowly, and follow the biased variance."""

    running_mean: Tensor
    running_var: Tensor
    momentum: float

    def __init__(self, units: int) -> None:
        super().__init__(units, eps=1e-3, momentum=0.01)

    def forward(self, input: Tensor) -> Tensor:
        """In training, standardise by the batch's statistics and update the running ones.

        The running variance follows the biased estimate, as in Keras. Torch's own is unbiased.
        """
        if not self.training:
            return super().forward(input)
        outputs, mean, inverse_sd = torch.native_batch_norm(
            input, self.weight, self.bias, None, None, True, 0.0, self.eps
        )
        self.running_mean.lerp_(mean.detach(), self.momentum)
        self.running_var.lerp_(inverse_sd.detach() ** -2 - self.eps, self.momentum)
        return outputs


@torch.no_grad()
def initialise_like_keras(network: nn.Module) -> None:
    """Give every linear and LSTM layer Keras's initial weights, in place.

    Those are Glorot uniform weights, orthogonal recurrent ones, and zero biases, except for the
    forget gate's, which is one.
    """
    for layer in network.modules():
        if isinstance(layer, nn.Linear):
            nn.init.xavier_uniform_(layer.weight)
            if layer.bias is not None:
                layer.bias.zero_()
        elif isinstance(layer, nn.LSTM):
            for input_weights, recurrent, bias, second_bias in layer.all_weights:
                nn.init.xavier_uniform_(input_weights)
                nn.init.orthogonal_(recurrent)
                bias.zero_()
                bias[layer.hidden_size : 2 * layer.hidden_size] = 1
                # Keras has one bias. Training torch's two would move their sum twice as fast.
                second_bias.zero_().requires_grad_(False)
