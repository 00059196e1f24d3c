"""Layers that stand in for torch's own.

Keras's defaults, where they differ from torch's. The three theses were built on them.
"""

from collections.abc import Sequence
from functools import cache
from math import prod
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor, nn

_LEVELS = 2**16


class FastDropout(nn.Dropout):
    """Dropout from 16 random bits a value. Drawing torch's own mask takes longer than a layer."""

    def forward(self, input: Tensor) -> Tensor:
        if not self.training:
            return input
        least, gain = self.keeping
        return input * (self.draws(input.shape) >= least).to(input.dtype).mul_(gain)

    @staticmethod
    def draws(shape: Sequence[int]) -> Tensor:
        """Random 16-bit integers. Four of them come from each random word."""
        count = prod(shape)
        words = torch.empty(-(-count // 4), dtype=torch.int64).random_(-(2**63), None)
        return words.view(torch.int16)[:count].view(*shape)

    @property
    def keeping(self) -> tuple[int, float]:
        """The least draw that keeps a value, and the factor that makes up for the dropped ones."""
        dropped = int(self.p * _LEVELS)
        return dropped - _LEVELS // 2, _LEVELS / (_LEVELS - dropped)


class NumpyLinear(nn.Linear):
    """A linear layer whose products are NumPy's, for large ones.

    Torch's BLAS uses only half of the width of AMD's processors, and so takes twice as long.
    """

    def forward(self, input: Tensor) -> Tensor:
        rows = input.reshape(-1, self.in_features)
        products: Tensor = _Product.apply(rows, self.weight)  # type: ignore[no-untyped-call]
        return (products if self.bias is None else products + self.bias).view(*input.shape[:-1], -1)


class _Product(torch.autograd.Function):
    """Rows times the transposed weights."""

    @staticmethod
    def forward(context: Any, rows: Tensor, weights: Tensor) -> Tensor:
        context.save_for_backward(rows, weights)
        return _times(rows, weights.T)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor]:
        rows, weights = context.saved_tensors
        of_rows = _times(gradient, weights) if context.needs_input_grad[0] else None
        return of_rows, _times(gradient.T, rows)


def _times(left: Tensor, right: Tensor) -> Tensor:
    """On one thread, like torch's own. A network that diverges overflows, and is caught later."""
    with _blas().limit(limits=1), np.errstate(all="ignore"):
        return torch.from_numpy(left.detach().numpy() @ right.detach().numpy())


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


#: An epoch counts towards a plateau unless the validation loss falls by this amount. Torch takes
#: the same number as a share of the loss.
PLATEAU_FALL = 1e-4


class KerasBatchNorm(nn.BatchNorm1d):
    """Its running statistics move slowly, and follow the batch's biased variance."""

    running_mean: Tensor
    running_var: Tensor
    momentum: float

    def __init__(self, units: int) -> None:
        super().__init__(units, eps=1e-3, momentum=0.01)

    def forward(self, input: Tensor) -> Tensor:
        if not self.training:
            return super().forward(input)
        outputs, mean, inverse = torch.native_batch_norm(
            input, self.weight, self.bias, None, None, True, 0.0, self.eps
        )
        self.running_mean.lerp_(mean.detach(), self.momentum)
        self.running_var.lerp_(inverse.detach() ** -2 - self.eps, self.momentum)
        return outputs


@torch.no_grad()
def initialise(network: nn.Module) -> None:
    """Glorot's uniform weights, orthogonal recurrent ones, and biases that start by remembering."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear):
            nn.init.xavier_uniform_(layer.weight)
            if layer.bias is not None:
                layer.bias.zero_()
        elif isinstance(layer, nn.LSTM):
            for of_inputs, recurrent, bias, second_bias in layer.all_weights:
                nn.init.xavier_uniform_(of_inputs)
                nn.init.orthogonal_(recurrent)
                bias.zero_()[layer.hidden_size : 2 * layer.hidden_size] = 1
                # Keras has one bias. Training torch's two would move their sum twice as fast.
                second_bias.zero_().requires_grad_(False)
