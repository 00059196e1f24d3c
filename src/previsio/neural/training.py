"""Adam with a rate schedule, early stopping, and the best epoch's weights kept."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.optim import lr_scheduler

from previsio.errors import PrevisioError
from previsio.neural.settings import Training
from previsio.progress import progress

_THREADS = 2
_PREDICTION_BATCH, _BATCH_VALUES = 2048, 4_000_000
_LOSSES = {"mse": nn.functional.mse_loss, "mae": nn.functional.l1_loss}


@dataclass(frozen=True)
class Examples:
    """Some rows of two tensors. Those may be overlapping views: only a batch is ever copied."""

    inputs: Tensor
    targets: Tensor
    rows: Tensor

    def outputs(self, network: nn.Module) -> Tensor:
        size = min(_PREDICTION_BATCH, _BATCH_VALUES // self.inputs[0].numel() + 1)
        return in_batches(lambda rows: network.eval()(self.inputs[rows]), self.rows, size)


def make_repeatable(seed: int) -> None:
    torch.manual_seed(seed)
    # Sums depend on how they are split among threads, and these networks gain little from more.
    torch.set_num_threads(_THREADS)


def train(
    network: nn.Module, examples: Examples, validation: Examples, settings: Training
) -> dict[str, list[float]]:
    """Fit `network`, and return its loss curves by epoch."""
    count, measure = len(examples.rows), _LOSSES[settings.loss]
    batch_size = min(settings.batch_size, count)
    batches = min(count // batch_size, settings.batches or count)
    optimiser = torch.optim.Adam(network.parameters(), settings.learning_rate, fused=True)
    cycle = plateau = None
    if settings.schedule == "one_cycle":
        cycle = lr_scheduler.OneCycleLR(
            optimiser, settings.learning_rate, settings.epochs * batches
        )
    elif settings.schedule == "plateau":
        plateau = lr_scheduler.ReduceLROnPlateau(
            optimiser, factor=0.5, patience=settings.plateau_epochs - 1
        )

    curves: dict[str, list[float]] = {"train_loss": [], "validation_loss": []}
    best_loss, best_epoch, best_weights = math.inf, 0, None
    for epoch in progress(range(settings.epochs), "epochs"):
        network.train()
        total = 0.0
        for rows in examples.rows[torch.randperm(count)[: batches * batch_size]].view(batches, -1):
            optimiser.zero_grad()
            loss = measure(network(examples.inputs[rows]), examples.targets[rows])
            torch.autograd.backward(loss)
            optimiser.step()
            total += loss.item()
            if cycle:
                cycle.step()
        checked = measure(validation.outputs(network), validation.targets[validation.rows]).item()
        curves["train_loss"].append(total / batches)
        curves["validation_loss"].append(checked)
        if plateau:
            plateau.step(checked)
        if checked < best_loss:
            best_loss, best_epoch = checked, epoch
            best_weights = copy.deepcopy(network.state_dict())
        elif settings.patience and epoch - best_epoch >= settings.patience:
            break
    if best_weights is None:
        raise PrevisioError("The network diverged. Lower training.learning_rate in params.yaml.")
    network.load_state_dict(best_weights)
    return curves


def in_batches(
    function: Callable[[Tensor], Tensor], inputs: Tensor, size: int = _PREDICTION_BATCH
) -> Tensor:
    with torch.no_grad():
        return torch.cat([function(part) for part in torch.split(inputs, size)])
