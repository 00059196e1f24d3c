"""Training with a rate schedule, early stopping, and one epoch's weights kept. It resumes.

Keeping freed memory while a network trains.

State dicts as bytes and as files. Reading one never runs code.
"""

import copy
import ctypes
import math
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn
from torch.optim import lr_scheduler

from previsio.models.core.model import Curves
from previsio.models.neural.layers import PLATEAU_FALL
from previsio.models.neural.settings import Defaults, Training
from previsio.models.neural.soap import Soap
from previsio.runtime import checkpoints
from previsio.runtime.checkpoints import Checkpoint
from previsio.runtime.errors import DivergedError
from previsio.runtime.files import reading, write_bytes
from previsio.runtime.progress import Heartbeat, progress

#: glibc's names for them are M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_MMAP_MAX.
_KEPT_BYTES, _OWN_MAP_BYTES, _MOST_MAPS = -1, -3, -4
_KEEPING = {_KEPT_BYTES: 2**31 - 1, _MOST_MAPS: 0}
#: What glibc settles on by itself, in a process that frees large blocks.
_USUAL = {_KEPT_BYTES: 2**26, _OWN_MAP_BYTES: 2**25, _MOST_MAPS: 2**16}


@contextmanager
def reusing_memory() -> Iterator[None]:
    """glibc gives each large block back to the system, which must clear it for the next batch.

    For an LSTM with batches of 256, that takes nearly half of the time.
    """
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    glibc = ctypes.CDLL(None)
    for option, value in _KEEPING.items():
        glibc.mallopt(option, value)
    try:
        yield
    finally:
        for option, value in _USUAL.items():
            glibc.mallopt(option, value)
        glibc.malloc_trim(0)


def to_bytes(state: Mapping[str, Any]) -> bytes:
    torch.save(state, buffer := BytesIO())
    return buffer.getvalue()


def from_bytes(content: bytes) -> dict[str, Any]:
    return torch.load(BytesIO(content), weights_only=True)


def save_state(state: Mapping[str, Any], path: Path) -> None:
    write_bytes(to_bytes(state), path)


def load_state(path: Path) -> dict[str, Any]:
    with reading(path):
        return from_bytes(path.read_bytes())


#: Sets each weight's gradient for a batch's inputs and targets, and gives the batch's loss.
Gradients = Callable[[Tensor, Tensor], float]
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
        return in_batches(lambda rows: network.eval()(_taken(self.inputs, rows)), self.rows, size)


def make_repeatable(seed: int) -> None:
    torch.manual_seed(seed)
    _limit_threads()


@reusing_memory()
def train(
    network: nn.Module,
    examples: Examples,
    validation: Examples,
    settings: Training,
    defaults: Defaults = "torch",
    gradients: Gradients | None = None,
) -> Curves:
    """Fit `network`, and return its loss curves by epoch. `gradients` stands in for torch's."""
    run, place = _Run(network, examples, settings, defaults, gradients), checkpoints.folder.get()
    method = settings, defaults, gradients is None
    checkpoint = place and Checkpoint.of(place, _causes(network, examples, validation), method)
    if checkpoint and (content := checkpoint.read()):
        run.restore(from_bytes(content))
        if run.epoch < settings.epochs:
            print(f"Resuming after epoch {run.epoch} of {settings.epochs}", flush=True)
    heartbeat = Heartbeat("epoch", settings.epochs, run.epoch)
    for _ in progress(range(run.epoch, settings.epochs), "epochs"):
        if run.has_diverged or run.epoch - run.best_epoch >= (settings.patience or math.inf):
            break
        # Compiled code multiplies with BLAS, and leaves overflows to the check of the loss.
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            run.train_epoch(validation)
        if checkpoint:
            checkpoint.write(to_bytes(run.state()))
        heartbeat.after(run.epoch, f"validation loss {run.curves['validation_loss'][-1]:.4g}")
    if not run.best_weights:
        raise DivergedError
    if kept_epoch(run.curves["validation_loss"], settings) != run.epoch:
        network.load_state_dict(run.best_weights)
    return run.curves


def kept_epoch(validation_losses: Sequence[float], settings: Training) -> int:
    """Whose weights the network ends with. Last weights that diverged give way to the best."""
    if settings.keep == "last" and math.isfinite(validation_losses[-1]):
        return len(validation_losses)
    return int(np.nanargmin(validation_losses)) + 1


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

    def __init__(
        self,
        network: nn.Module,
        examples: Examples,
        settings: Training,
        defaults: Defaults,
        gradients: Gradients | None,
    ) -> None:
        self._network, self._examples, self._measure = network, examples, _LOSSES[settings.loss]
        self._settings, self._gradients = settings, gradients or self._by_torch
        count = len(examples.rows)
        self._batch_size = min(settings.batch_size, count)
        self._batches, rest = divmod(count, self._batch_size)
        # In order, the same examples would always be left over. Batch norm needs two of them.
        if rest > 1 and (defaults == "keras" or not settings.shuffle):
            self._batches += 1
        self._batches = min(self._batches, settings.batches or count)
        self._optimiser = optimiser = _optimiser(network, settings, defaults)
        self._parts: dict[str, Any] = {"network": network, "optimiser": optimiser}
        if settings.schedule == "one_cycle":
            steps = settings.epochs * self._batches
            self._parts["cycle"] = lr_scheduler.OneCycleLR(optimiser, settings.learning_rate, steps)
        elif settings.schedule == "plateau":
            self._parts["plateau"] = plateau_rule(optimiser, settings, defaults)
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
        for rows in self._epochs_batches():
            total += self._gradients(_taken(examples.inputs, rows), _taken(examples.targets, rows))
            self._optimiser.step()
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

    def _epochs_batches(self) -> Sequence[Tensor]:
        rows = self._examples.rows
        if self._settings.shuffle:
            return torch.split(rows[torch.randperm(len(rows))], self._batch_size)[: self._batches]
        in_order = torch.split(rows, self._batch_size)
        if not self._settings.batches:
            return in_order[: self._batches]
        sample = torch.randperm(len(in_order))[: self._batches]
        return [in_order[number] for number in sorted(sample.tolist())]

    def _by_torch(self, inputs: Tensor, targets: Tensor) -> float:
        self._optimiser.zero_grad()
        loss = self._measure(self._network(inputs), targets)
        torch.autograd.backward(loss)
        return loss.item()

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


def plateau_rule(
    optimiser: torch.optim.Optimizer, settings: Training, defaults: Defaults
) -> lr_scheduler.ReduceLROnPlateau:
    return lr_scheduler.ReduceLROnPlateau(
        optimiser,
        factor=0.5,
        patience=settings.plateau_epochs - 1,
        threshold=PLATEAU_FALL,
        threshold_mode="abs" if defaults == "keras" else "rel",
        min_lr=settings.least_rate,
    )


def _optimiser(network: nn.Module, settings: Training, defaults: Defaults) -> torch.optim.Optimizer:
    weights = [own for own in network.parameters() if own.requires_grad]
    if settings.optimiser == "soap":
        return Soap(weights, settings.learning_rate)
    if defaults == "keras":
        from previsio.models.neural.compiled import KerasAdam  # Slow to import.

        return KerasAdam(weights, settings.learning_rate)
    return torch.optim.Adam(weights, settings.learning_rate, fused=True)


def _taken(examples: Tensor, rows: Tensor) -> Tensor:
    """NumPy copies whole runs of a view, where torch copies value by value."""
    return torch.from_numpy(examples.numpy()[rows.numpy()])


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
