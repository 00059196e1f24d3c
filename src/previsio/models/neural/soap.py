"""SOAP (Vyas and others, 2024): Adam, in a basis where a matrix's gradients are uncorrelated."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

#: The decay rates of the gradient's moving mean, and of its squares and covariances.
_BETAS = (0.9, 0.98)
#: A longer side of a matrix keeps its own basis, since finding another would cost too much.
_LONGEST_SIDE = 64
#: The steps between eigendecompositions, which are slow, of covariances that change slowly.
_STEPS_PER_BASIS = 20


class Soap(torch.optim.Optimizer):
    """The SOAP optimiser. On a vector of weights, it is plain Adam."""

    def __init__(self, parameters: Iterable[Tensor], rate: float) -> None:
        super().__init__(parameters, {"lr": rate, "betas": _BETAS})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        """Update every weight in place from its gradient."""
        for group in self.param_groups:
            for weights in group["params"]:
                weights.sub_(self._compute_update(weights, *group["betas"]), alpha=group["lr"])

    def _compute_update(self, weights: Tensor, beta1: float, beta2: float) -> Tensor:
        """Return SOAP's step for `weights`: Adam's, taken in the eigenbasis of their gradients.

        It has their shape, is for a learning rate of 1, and is to be subtracted. The moving
        averages advance too: the gradient's mean decays by `beta1`, and its squares and covariances
        by `beta2`.
        """
        gradient = weights.grad
        assert gradient is not None
        state = self.state[weights]
        if not state:
            state |= _create_state(weights)
        for side, covariance in state["covariances"].items():
            rows = gradient.T if side else gradient
            covariance.addmm_(rows, rows.T, beta=beta2, alpha=1 - beta2)
        if state["steps"] % _STEPS_PER_BASIS == 0:
            state["bases"] = {
                side: _compute_eigenbasis(covariance)
                for side, covariance in state["covariances"].items()
            }
        state["steps"] += 1

        rotated = _rotate(gradient, state["bases"])
        state["square"].mul_(beta2).addcmul_(rotated, rotated, value=1 - beta2)
        rotated_mean = _rotate(state["mean"].lerp_(gradient, 1 - beta1), state["bases"])
        rotated_step = rotated_mean / state["square"].sqrt().add_(1e-8)
        inverse_bases = {side: basis.T for side, basis in state["bases"].items()}
        bias_correction = (1 - beta2 ** state["steps"]) ** 0.5 / (1 - beta1 ** state["steps"])
        return _rotate(rotated_step, inverse_bases).mul_(bias_correction)


def _create_state(weights: Tensor) -> dict[str, Any]:
    """Return the SOAP optimiser's first state for `weights`: zero steps and moving averages.

    They are the gradient's `mean` and mean `square`, and its `covariances` by axis, for each short
    axis of a matrix.
    """
    sides = enumerate(weights.shape if weights.dim() == 2 else ())
    return {
        "steps": 0,
        "mean": torch.zeros_like(weights),
        "square": torch.zeros_like(weights),
        "covariances": {
            side: torch.zeros(size, size) for side, size in sides if 1 < size <= _LONGEST_SIDE
        },
    }


def _compute_eigenbasis(covariance: Tensor) -> Tensor:
    """Return the eigenvectors, taking NaN as zero so that a divergence shows in the loss."""
    finite = covariance.double().nan_to_num(0, 0, 0)
    return torch.linalg.eigh(finite).eigenvectors.float()


def _rotate(matrix: Tensor, bases: dict[int, Any]) -> Tensor:
    """Express `matrix` in the given bases, by side: 0 rotates its rows, and 1 its columns."""
    for side, basis in bases.items():
        matrix = matrix @ basis if side else basis.T @ matrix
    return matrix
