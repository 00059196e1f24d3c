"""SOAP (Vyas and others, 2024): Adam, in a basis where a matrix's gradients are uncorrelated."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

#: A longer side of a matrix keeps its own basis, since finding another would cost too much.
_LONGEST_SIDE = 64
_STEPS_PER_BASIS = 20


class Soap(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor], rate: float) -> None:
        super().__init__(parameters, {"lr": rate, "betas": (0.9, 0.98)})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weights in group["params"]:
                weights.sub_(self._direction(weights, *group["betas"]), alpha=group["lr"])

    def _direction(self, weights: Tensor, momentum: float, memory: float) -> Tensor:
        assert weights.grad is not None
        state, gradient = self.state[weights], weights.grad
        if not state:
            state |= {"steps": 0, "mean": torch.zeros_like(weights)}
            state["square"] = torch.zeros_like(weights)
            sides = enumerate(weights.shape if weights.dim() == 2 else ())
            state["covariances"] = {
                n: torch.zeros(s, s) for n, s in sides if 1 < s <= _LONGEST_SIDE
            }
        for side, covariance in state["covariances"].items():
            rows = gradient.T if side else gradient
            covariance.addmm_(rows, rows.T, beta=memory, alpha=1 - memory)
        if state["steps"] % _STEPS_PER_BASIS == 0:
            state["bases"] = {side: _basis(own) for side, own in state["covariances"].items()}
        state["steps"] += 1

        rotated = _rotated(gradient, state["bases"])
        state["square"].mul_(memory).addcmul_(rotated, rotated, value=1 - memory)
        mean = _rotated(state["mean"].lerp_(gradient, 1 - momentum), state["bases"])
        back = {side: basis.T for side, basis in state["bases"].items()}
        correction = (1 - memory ** state["steps"]) ** 0.5 / (1 - momentum ** state["steps"])
        return _rotated(mean / state["square"].sqrt().add_(1e-8), back).mul_(correction)


def _basis(covariance: Tensor) -> Tensor:
    """A diverged network's gradients are no numbers, and must reach the check of its loss."""
    finite = covariance.double().nan_to_num(0, 0, 0)
    return torch.linalg.eigh(finite).eigenvectors.float()


def _rotated(matrix: Tensor, bases: dict[int, Any]) -> Tensor:
    for side, basis in bases.items():
        matrix = matrix @ basis if side else basis.T @ matrix
    return matrix
