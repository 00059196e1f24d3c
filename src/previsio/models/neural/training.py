"""The training loop that all networks share: minibatch descent, a rate schedule, early stopping.

A checkpoint after each epoch lets a killed run resume to the same bits. State is read without
running any code.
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
from previsio.models.neural.settings import Defaults, Training
from previsio.models.neural.soap import Soap
from previsio.runtime import checkpoints
from previsio.runtime.checkpoints import Checkpoint
from previsio.runtime.errors import DivergedError
from previsio.runtime.files import explain_read_errors, write_bytes
from previsio.runtime.progress import Heartbeat, show_progress

#: Sets each weight's gradient for a batch's inputs and targets, and returns the batch's loss.
Gradients = Callable[[Tensor, Tensor], float]

_LOSSES = {"mse": nn.functional.mse_loss, "mae": nn.functional.l1_loss}
#: The most examples, and the most input values, that are predicted at once, to bound memory.
_PREDICTION_BATCH = 2048
_PREDICTION_BATCH_VALUES = 4_000_000
#: An epoch counts towards a plateau unless the validation loss falls by this much. Keras takes
#: the number as an amount, and torch as a share of the loss.
_PLATEAU_FALL = 1e-4

# The options of glibc's `mallopt`, under its own names.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_MMAP_MAX = -4
_MALLOC_KEEPING_MEMORY = {_M_TRIM_THRESHOLD: 2**31 - 1, _M_MMAP_MAX: 0}
#: What glibc settles on by itself, in a process that frees large blocks.
_MALLOC_AS_USUAL = {_M_TRIM_THRESHOLD: 2**26, _M_MMAP_THRESHOLD: 2**25, _M_MMAP_MAX: 2**16}


@dataclass(frozen=True)
class Examples:
    """The `rows` of two tensors. Those may be overlapping views: only a batch is ever copied."""

    inputs: Tensor
    targets: Tensor
    rows: Tensor

    def predict_with(self, network: nn.Module) -> Tensor:
        """Return the outputs of `network`, in evaluation mode, for these examples in order."""
        batch_size = min(_PREDICTION_BATCH, _PREDICTION_BATCH_VALUES // self.inputs[0].numel() + 1)
        network.eval()
        return apply_in_batches(
            lambda rows: network(_take_rows(self.inputs, rows)), self.rows, batch_size
        )


@contextmanager
def reuse_freed_memory() -> Iterator[None]:
    """Stop glibc, for a while, from giving large freed blocks back to the system.

    The system clears them for each next batch, which takes nearly half of an LSTM's time.
    """
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    glibc = ctypes.CDLL(None)
    for option, value in _MALLOC_KEEPING_MEMORY.items():
        glibc.mallopt(option, value)
    try:
        yield
    finally:
        for option, value in _MALLOC_AS_USUAL.items():
            glibc.mallopt(option, value)
        glibc.malloc_trim(0)


@reuse_freed_memory()
def train(
    network: nn.Module,
    examples: Examples,
    validation: Examples,
    settings: Training,
    defaults: Defaults = "torch",
    gradients: Gradients | None = None,
) -> Curves:
    """Train `network` in place, and return its `train_loss` and `validation_loss` by epoch.

    It ends with the weights that `settings.keep` asks for. `defaults` says whose Adam and plateau
    rule to use, and `gradients` replaces torch's autograd. If no epoch has a finite validation
    loss, raise a DivergedError.
    """
    run = _TrainingRun(network, examples, settings, defaults, gradients)
    checkpoint = None
    if folder := checkpoints.folder.get():
        method = settings, defaults, gradients is None
        checkpoint = Checkpoint.from_inputs(
            folder, _describe_training(network, examples, validation), method
        )
        if content := checkpoint.read():
            run.restore_state(_deserialise_state(content))
            if run.epoch < settings.epochs:
                print(f"Resuming after epoch {run.epoch} of {settings.epochs}", flush=True)

    heartbeat = Heartbeat("epoch", settings.epochs, run.epoch)
    for _ in show_progress(range(run.epoch, settings.epochs), "epochs"):
        if run.has_diverged or run.epoch - run.best_epoch >= (settings.patience or math.inf):
            break
        # Compiled code multiplies with BLAS, and leaves overflows to the check of the loss.
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            run.train_epoch(validation)
        if checkpoint:
            checkpoint.write(_serialise_state(run.export_state()))
        heartbeat.report_step(run.epoch, f"validation loss {run.curves['validation_loss'][-1]:.4g}")

    if not run.best_weights:
        raise DivergedError
    if choose_epoch(run.curves["validation_loss"], settings) != run.epoch:
        network.load_state_dict(run.best_weights)
    return run.curves


def choose_epoch(validation_losses: Sequence[float], settings: Training) -> int:
    """Return the epoch, counted from 1, whose weights to keep.

    That is the last if `settings.keep` is "last" and its loss is finite, and otherwise the one with
    the lowest validation loss.
    """
    if settings.keep == "last" and math.isfinite(validation_losses[-1]):
        return len(validation_losses)
    return int(np.nanargmin(validation_losses)) + 1


def make_repeatable(seed: int) -> None:
    """Seed torch and keep it to one thread, so that a run repeats to the bit."""
    torch.manual_seed(seed)
    _use_one_thread()


def apply_in_batches(
    function: Callable[[Tensor], Tensor], inputs: Tensor, size: int = _PREDICTION_BATCH
) -> Tensor:
    """Apply `function` to `size` rows of `inputs` at a time, without gradients, and join them."""
    _use_one_thread()
    with torch.no_grad():
        first_outputs = function(inputs[:size])
        # Small results, kept among large freed blocks, would stop that memory from being reused.
        outputs = first_outputs.new_empty(len(inputs), *first_outputs.shape[1:])
        outputs[:size] = first_outputs
        for start in range(size, len(inputs), size):
            outputs[start : start + size] = function(inputs[start : start + size])
    return outputs


def save_state(state: Mapping[str, Any], path: Path) -> None:
    """Write a torch state dict to `path`."""
    write_bytes(_serialise_state(state), path)


def load_state(path: Path) -> dict[str, Any]:
    """Read a torch state dict from `path`, without running any code in it."""
    with explain_read_errors(path):
        return _deserialise_state(path.read_bytes())


class _TrainingRun:
    """All that a training carries from one epoch to the next."""

    def __init__(
        self,
        network: nn.Module,
        examples: Examples,
        settings: Training,
        defaults: Defaults,
        gradients: Gradients | None,
    ) -> None:
        """Set up the loss, the batch size and count, the optimiser and any rate schedule.

        `gradients` replaces torch's autograd if given. The loss curves and best weights start
        empty.
        """
        self._network = network
        self._examples = examples
        self._settings = settings
        self._loss = _LOSSES[settings.loss]
        self._set_gradients = gradients or self._run_autograd
        self._batch_size = min(settings.batch_size, len(examples.rows))
        self._batch_count = _count_batches(len(examples.rows), self._batch_size, settings, defaults)
        self._optimiser = _build_optimiser(network, settings, defaults)
        #: Everything that has a state dict, by its name in a checkpoint.
        self._stateful: dict[str, Any] = {"network": network, "optimiser": self._optimiser}
        if settings.schedule == "one_cycle":
            self._stateful["cycle"] = lr_scheduler.OneCycleLR(
                self._optimiser, settings.learning_rate, settings.epochs * self._batch_count
            )
        elif settings.schedule == "plateau":
            self._stateful["plateau"] = build_plateau_schedule(self._optimiser, settings, defaults)
        self.curves: Curves = {"train_loss": [], "validation_loss": []}
        self.best_epoch = 0
        self.best_weights: dict[str, Tensor] = {}

    @property
    def epoch(self) -> int:
        """The number of epochs that have finished."""
        return len(self.curves["train_loss"])

    @property
    def has_diverged(self) -> bool:
        """Whether the last training loss is NaN, from which the weights never recover."""
        return bool(self.epoch) and math.isnan(self.curves["train_loss"][-1])

    def train_epoch(self, validation: Examples) -> None:
        """Train on one epoch's batches, record both losses, and copy the weights if the best."""
        self._network.train()
        loss_sum = 0.0
        for rows in self._draw_batches():
            inputs = _take_rows(self._examples.inputs, rows)
            targets = _take_rows(self._examples.targets, rows)
            loss_sum += self._set_gradients(inputs, targets)
            self._optimiser.step()
            if cycle := self._stateful.get("cycle"):
                cycle.step()
        self.curves["train_loss"].append(loss_sum / self._batch_count)

        outputs = validation.predict_with(self._network)
        validation_loss = self._loss(outputs, validation.targets[validation.rows]).item()
        validation_losses = self.curves["validation_loss"]
        validation_losses.append(validation_loss)
        if plateau := self._stateful.get("plateau"):
            plateau.step(validation_loss)
        best_loss = validation_losses[self.best_epoch - 1] if self.best_epoch else math.inf
        if validation_loss < best_loss:
            self.best_epoch = self.epoch
            self.best_weights = copy.deepcopy(self._network.state_dict())

    def export_state(self) -> dict[str, Any]:
        """Return a checkpoint: weights, optimiser, schedule, random state and losses so far."""
        return {name: part.state_dict() for name, part in self._stateful.items()} | {
            "random": torch.get_rng_state(),
            "history": (self.curves, self.best_epoch, self.best_weights),
        }

    def restore_state(self, state: dict[str, Any]) -> None:
        """Continue from a checkpoint that `export_state` made."""
        for name, part in self._stateful.items():
            part.load_state_dict(state[name])
        torch.set_rng_state(state["random"])
        self.curves, self.best_epoch, self.best_weights = state["history"]

    def _draw_batches(self) -> Sequence[Tensor]:
        """Return the example indices of each of an epoch's batches: shuffled, or else in order.

        Without shuffling, an epoch that `settings.batches` cuts short takes a random sample of the
        batches, still in order.
        """
        rows = self._examples.rows
        if self._settings.shuffle:
            shuffled = rows[torch.randperm(len(rows))]
            return torch.split(shuffled, self._batch_size)[: self._batch_count]
        batches = torch.split(rows, self._batch_size)
        if not self._settings.batches:
            return batches[: self._batch_count]
        sample = torch.randperm(len(batches))[: self._batch_count]
        return [batches[number] for number in sorted(sample.tolist())]

    def _run_autograd(self, inputs: Tensor, targets: Tensor) -> float:
        """Set each weight's gradient for one batch, and return the batch's loss."""
        self._optimiser.zero_grad()
        loss = self._loss(self._network(inputs), targets)
        torch.autograd.backward(loss)
        return loss.item()


def _count_batches(examples: int, batch_size: int, settings: Training, defaults: Defaults) -> int:
    """Return the number of batches in an epoch over so many `examples`, at most `settings.batches`.

    A last, short batch counts only with Keras's defaults or without shuffling, and only if it has
    the two examples that batch norm needs.
    """
    count, left_over = divmod(examples, batch_size)
    if left_over > 1 and (defaults == "keras" or not settings.shuffle):
        count += 1
    return min(count, settings.batches or examples)


def _build_optimiser(
    network: nn.Module, settings: Training, defaults: Defaults
) -> torch.optim.Optimizer:
    """Return the optimiser of the network's trainable weights that `settings` names.

    SOAP (Vyas and others, 2024) is Adam in a basis that decorrelates the gradients. `defaults` says
    whose plain Adam to use, "keras" or "torch", which add epsilon at different points.
    """
    weights = [parameter for parameter in network.parameters() if parameter.requires_grad]
    if settings.optimiser == "soap":
        return Soap(weights, settings.learning_rate)
    if defaults == "keras":
        from previsio.models.neural.compiled import KerasAdam  # Slow to import.

        return KerasAdam(weights, settings.learning_rate)
    return torch.optim.Adam(weights, settings.learning_rate, fused=True)


def build_plateau_schedule(
    optimiser: torch.optim.Optimizer, settings: Training, defaults: Defaults
) -> lr_scheduler.ReduceLROnPlateau:
    """Return a schedule that halves the learning rate after `plateau_epochs` with no progress.

    Progress is a fall in the validation loss by `_PLATEAU_FALL`: an amount if `defaults` is
    "keras", and a share of the loss if it is "torch", as in those libraries.
    """
    return lr_scheduler.ReduceLROnPlateau(
        optimiser,
        factor=0.5,
        # torch waits one epoch longer than its patience.
        patience=settings.plateau_epochs - 1,
        threshold=_PLATEAU_FALL,
        threshold_mode="abs" if defaults == "keras" else "rel",
        min_lr=settings.least_rate,
    )


def _describe_training(network: nn.Module, *datasets: Examples) -> list[object]:
    """Return what a checkpoint's name is hashed from: layers, weights, random state and data.

    A tensor counts by its layout and its storage, since a copy of an overlapping view is huge.
    """
    layers = []
    for layer in network.modules():
        numbers = {
            key: value for key, value in vars(layer).items() if isinstance(value, int | float)
        }
        layers.append((type(layer).__name__, numbers))
    tensors = [torch.get_rng_state(), *network.state_dict().values()]
    for examples in datasets:
        tensors += [examples.inputs, examples.targets, examples.rows]
    layouts = [
        (tuple(tensor.shape), tensor.stride(), tensor.storage_offset()) for tensor in tensors
    ]
    storages = [
        torch.empty(0, dtype=tensor.dtype).set_(tensor.untyped_storage()).numpy()
        for tensor in tensors
    ]
    return [layers, layouts, storages]


def _take_rows(values: Tensor, rows: Tensor) -> Tensor:
    """Return `values[rows]` through NumPy, which copies whole runs where torch copies singly."""
    return torch.from_numpy(values.numpy()[rows.numpy()])


def _serialise_state(state: Mapping[str, Any]) -> bytes:
    buffer = BytesIO()
    torch.save(state, buffer)
    return buffer.getvalue()


def _deserialise_state(content: bytes) -> dict[str, Any]:
    return torch.load(BytesIO(content), weights_only=True)


def _use_one_thread() -> None:
    """Keep torch to one thread: these networks gain little from more, and sums would vary.

    It also keeps torch's threads out of a process that uses XGBoost's, which crashes on some Macs.
    """
    torch.set_num_threads(1)
