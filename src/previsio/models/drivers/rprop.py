"""The paper's small network, trained by Rprop from many starts at once."""

from collections.abc import Callable

import numpy as np

from previsio.models.drivers.settings import Mlp
from previsio.runtime.arrays import Floats

# Riedmiller and Braun's values.
_FIRST_STEP, _GROW, _SHRINK, _STEP_LIMITS = 0.1, 1.2, 0.5, (1e-6, 50)


def fit_network(
    settings: Mlp, x: Floats, y: Floats, seed: int
) -> tuple[Callable[[Floats], Floats], list[float]]:
    """The start with the lowest error on the fitted years, and its MSE in each epoch.

    Data is scaled to [-1, 1].
    """
    data = np.column_stack([x, y])
    middle, half = (data.max(axis=0) + data.min(axis=0)) / 2, np.ptp(data, axis=0) / 2
    half[half == 0] = 1
    inputs, target = (x - middle[:-1]) / half[:-1], ((y - middle[-1]) / half[-1])[:, None]
    random = np.random.default_rng(seed)
    shapes = [(x.shape[1] + 1, settings.units), (settings.units + 1, 1)]
    weights: list[Floats] = [
        random.uniform(-0.5, 0.5, (settings.starts, *shape)) for shape in shapes
    ]
    losses = descend(weights, inputs, target, settings.epochs)
    best = ((_forward(weights, inputs)[1] - target) ** 2).sum(axis=(1, 2)).argmin()

    def network(new: Floats) -> Floats:
        scaled = _forward(weights, (new - middle[:-1]) / half[:-1])[1][best, :, 0]
        return scaled * half[-1] + middle[-1]

    return network, losses[:, best].tolist()


def descend(weights: list[Floats], inputs: Floats, target: Floats, epochs: int) -> Floats:
    """Full-batch Rprop, in place, on two layers of starts x (inputs and bias) x outputs.

    It gives the MSE that each epoch began with, as epochs x starts.
    """
    losses = np.empty((epochs, len(weights[0])))
    steps = [np.full_like(layer, _FIRST_STEP) for layer in weights]
    signs = [np.zeros_like(layer) for layer in weights]
    for epoch in range(epochs):
        hidden, output = _forward(weights, inputs)
        error = output - target
        losses[epoch] = (error**2).mean(axis=(1, 2))
        inner = error * weights[1][:, :-1].mT * (1 - hidden**2)
        gradients = [_with_bias(inputs).T @ inner, _with_bias(hidden).mT @ error]
        for layer, step, sign, gradient in zip(weights, steps, signs, gradients, strict=True):
            agreement = np.sign(gradient) * sign
            step *= np.where(agreement > 0, _GROW, np.where(agreement < 0, _SHRINK, 1))
            np.clip(step, *_STEP_LIMITS, out=step)
            sign[:] = np.sign(gradient) * (agreement >= 0)
            layer -= sign * step
    return losses


def _forward(weights: list[Floats], inputs: Floats) -> tuple[Floats, Floats]:
    hidden = np.tanh(_with_bias(inputs) @ weights[0])
    return hidden, _with_bias(hidden) @ weights[1]


def _with_bias(values: Floats) -> Floats:
    return np.concatenate([values, np.ones((*values.shape[:-1], 1))], axis=-1)
