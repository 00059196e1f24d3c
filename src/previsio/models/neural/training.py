"""Training with a rate schedule, early stopping, and one epoch's weights kept. It resumes."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import lr_scheduler

from previsio.models.core.model import Curves
from previsio.models.neural.memory import reusing_memory
from previsio.models.neural.settings import Training
from previsio.models.neural.soap import Soap
from previsio.models.neural.state import from_bytes, to_bytes
from previsio.runtime import checkpoints
from previsio.runtime.checkpoints import Checkpoint
from previsio.runtime.errors import DivergedError
from previsio.runtime.progress import Heartbeat, progress

_OPTIMISERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adam": partial(torch.optim.Adam, fused=True),
    "soap": Soap,
}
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
    _limit_threads()


@reusing_memory()
def train(
    network: nn.Module, examples: Examples, validation: Examples, settings: Training
) -> Curves:
    """Fit `network`, and return its loss curves by epoch."""
    run, place = _Run(network, examples, settings), checkpoints.folder.get()
    checkpoint = place and Checkpoint.of(place, _causes(network, examples, validation), settings)
    if checkpoint and (content := checkpoint.read()):
        run.restore(from_bytes(content))
        if run.epoch < settings.epochs:
            print(f"Resuming after epoch {run.epoch} of {settings.epochs}", flush=True)
    heartbeat = Heartbeat("epoch", settings.epochs, run.epoch)
    for _ in progress(range(run.epoch, settings.epochs), "epochs"):
        if run.has_diverged or run.epoch - run.best_epoch >= (settings.patience or math.inf):
            break
        run.train_epoch(validation)
        if checkpoint:
            checkpoint.write(to_bytes(run.state()))
        heartbeat.after(run.epoch, f"validation loss {run.curves['validation_loss'][-1]:.4g}")
    if not run.best_weights:
        raise DivergedError
    if settings.keep == "best" or not math.isfinite(run.curves["validation_loss"][-1]):
        network.load_state_dict(run.best_weights)
    return run.curves


def in_batches(
    function: Callable[[Tensor], Tensor], inputs: Tensor, size: int = _PREDICTION_BATCH
) -> Tensor:
    _limit_threads()
    with torch.no_grad():
        first = function(inputs[:size])
        # Small results, kept among large freed blocks, would stop that memory from being reused.
        outputs = first.new_empty(len(inputs), *first.shape[1:])
        outputs[:size] = first
        for start in range(size, len(inputs), size):
            outputs[start : start + size] = function(inputs[start : start + size])
    return outputs


class _Run:
    """All that a training carries from one epoch to the next."""

    def __init__(self, network: nn.Module, examples: Examples, settings: Training) -> None:
        self._network, self._examples, self._measure = network, examples, _LOSSES[settings.loss]
        self._settings = settings
        count, rate = len(examples.rows), settings.learning_rate
        self._batch_size = min(settings.batch_size, count)
        self._batches = min(count // self._batch_size, settings.batches or count)
        if not settings.shuffle:  # Or the latest examples would never be read.
            self._batches = math.ceil(count / self._batch_size)
        self._optimiser = optimiser = _OPTIMISERS[settings.optimiser](network.parameters(), rate)
        self._parts: dict[str, Any] = {"network": network, "optimiser": optimiser}
        if settings.schedule == "one_cycle":
            steps = settings.epochs * self._batches
            self._parts["cycle"] = lr_scheduler.OneCycleLR(optimiser, rate, steps)
        elif settings.schedule == "plateau":
            self._parts["plateau"] = lr_scheduler.ReduceLROnPlateau(
                optimiser,
                factor=0.5,
                patience=settings.plateau_epochs - 1,
                min_lr=settings.least_rate,
            )
        self.curves: Curves = {"train_loss": [], "validation_loss": []}
        self.best_epoch = 0
        self.best_weights: dict[str, Tensor] = {}

    @property
    def epoch(self) -> int:
        return len(self.curves["train_loss"])

    @property
    def has_diverged(self) -> bool:
        """Weights that are no numbers never recover."""
        return bool(self.epoch) and math.isnan(self.curves["train_loss"][-1])

    def train_epoch(self, validation: Examples) -> None:
        network, examples, total = self._network.train(), self._examples, 0.0
        order = (torch.randperm if self._settings.shuffle else torch.arange)(len(examples.rows))
        for rows in examples.rows[order].split(self._batch_size)[: self._batches]:
            self._optimiser.zero_grad()
            loss = self._measure(network(examples.inputs[rows]), examples.targets[rows])
            torch.autograd.backward(loss)
            self._optimiser.step()
            total += loss.item()
            if cycle := self._parts.get("cycle"):
                cycle.step()
        truth, losses = validation.targets[validation.rows], self.curves["validation_loss"]
        checked = self._measure(validation.outputs(network), truth).item()
        self.curves["train_loss"].append(total / self._batches)
        losses.append(checked)
        if plateau := self._parts.get("plateau"):
            plateau.step(checked)
        if checked < (losses[self.best_epoch - 1] if self.best_epoch else math.inf):
            self.best_epoch, self.best_weights = self.epoch, copy.deepcopy(network.state_dict())

    def state(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._parts.items()} | {
            "random": torch.get_rng_state(),
            "history": (self.curves, self.best_epoch, self.best_weights),
        }

    def restore(self, state: dict[str, Any]) -> None:
        for name, part in self._parts.items():
            part.load_state_dict(state[name])
        torch.set_rng_state(state["random"])
        self.curves, self.best_epoch, self.best_weights = state["history"]


def _causes(network: nn.Module, *data: Examples) -> list[object]:
    """What decides a training. A view counts by what it looks at, since a copy could be huge."""
    layers = [
        (type(layer).__name__, {k: v for k, v in vars(layer).items() if isinstance(v, int | float)})
        for layer in network.modules()
    ]
    tensors = [torch.get_rng_state(), *network.state_dict().values()]
    tensors += [tensor for part in data for tensor in (part.inputs, part.targets, part.rows)]
    views = [(tuple(t.shape), t.stride(), t.storage_offset()) for t in tensors]
    values = [torch.empty(0, dtype=t.dtype).set_(t.untyped_storage()).numpy() for t in tensors]
    return [layers, views, values]


def _limit_threads() -> None:
    """These networks gain little from more, and sums would depend on how they are split.

    It also keeps torch's threads out of a process that uses XGBoost's, which crashes on some Macs.
    """
    torch.set_num_threads(1)
