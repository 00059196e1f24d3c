"""Keras's Adam, compiled: one step of torch's takes a fifth as long as a small batch does."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from previsio.models.neural.compiled.functions import Singles, compiled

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
