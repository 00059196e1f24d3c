"""Layers that stand in for torch's own."""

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
