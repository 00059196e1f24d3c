"""Barcelona's LSTM regressor, and Monte Carlo dropout on it for an uncertainty."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from previsio.models.core.regressor import Fit, StoredRegressor, summarise_as_normal
from previsio.models.neural.row_network import RowNetwork
from previsio.models.neural.settings import DropoutSettings, RowLstmSettings
from previsio.models.neural.training import (
    Examples,
    Gradients,
    apply_in_batches,
    choose_epoch,
    load_state,
    make_repeatable,
    reuse_freed_memory,
    save_state,
    train,
)
from previsio.runtime.arrays import Floats
from previsio.runtime.progress import show_progress

_WEIGHTS_FILE = "weights.pt"
_NETWORK_FOLDER = "network"
#: The rows that go through all dropout passes together, which bounds the memory.
_DROPOUT_BATCH = 1024


class Lstm(StoredRegressor[RowLstmSettings]):
    """An LSTM that reads a row's inputs as a sequence of single values, then dense blocks."""

    schema = RowLstmSettings
    stored_format = 2

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """Train an LSTM to predict `y` from a row of `inputs`, read as a sequence of single values.

        Both are standardised, and a random share of the rows validates. Return a report: the epochs
        trained, the one whose weights are kept, and the losses by epoch.
        """
        self.inputs = list(inputs.columns)
        make_repeatable(self.seed)
        network = RowNetwork(self.settings, len(self.inputs))
        self.network = network
        rows = self.as_tensor(inputs)
        network.input_mean.copy_(rows.mean(dim=0))
        network.input_sd.copy_(rows.std(dim=0).where(rows.std(dim=0) > 0, 1))
        network.target_mean.fill_(y.mean())
        network.target_sd.fill_(y.std() or 1)
        targets = (torch.tensor(y, dtype=torch.float32) - network.target_mean) / network.target_sd

        order = torch.randperm(len(y))
        validation_count = int(np.clip(self.settings.validation_size * len(y), 1, len(y) - 2))
        curves = train(
            network,
            Examples(rows, targets, order[validation_count:]),
            Examples(rows, targets, order[:validation_count]),
            self.settings.training,
            self.settings.defaults,
            self._compile_gradients(),
        )
        epoch = choose_epoch(curves["validation_loss"], self.settings.training)
        return Fit({"epochs": self.count_full_epochs(len(y))}, {"epoch": epoch}, curves)

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Return the `forecast` for each row, without dropout."""
        standardised = apply_in_batches(self.network.eval(), self.as_tensor(inputs))
        return pd.DataFrame({"forecast": self.network.unscale_target(standardised)})

    def count_full_epochs(self, rows: int) -> float:
        """Return how many full epochs the training amounts to, on a table of so many `rows`."""
        return self.settings.training.count_full_epochs(
            round((1 - self.settings.validation_size) * rows)
        )

    def as_tensor(self, inputs: pd.DataFrame) -> Tensor:
        """Return the columns of the fit as a single-precision tensor of rows x inputs."""
        return torch.tensor(inputs[self.inputs].to_numpy(np.float32)).contiguous()

    def _compile_gradients(self) -> Gradients | None:
        """Return compiled backpropagation if the settings ask for it, or None for torch's."""
        if not self.settings.compiled:
            return None
        from previsio.models.neural.compiled import CompiledGradients  # Slow to import.

        return CompiledGradients(self.network)

    def _save_weights(self, folder: Path) -> None:
        save_state(self.network.state_dict(), folder / _WEIGHTS_FILE)

    def _load_weights(self, folder: Path) -> None:
        self.network = RowNetwork(self.settings, len(self.inputs))
        self.network.load_state_dict(load_state(folder / _WEIGHTS_FILE))


class McDropout(StoredRegressor[DropoutSettings]):
    """Monte Carlo dropout (Gal and Ghahramani, 2016): many predictions with dropout left on.

    Their mean is the forecast, and their standard deviation gives normal intervals.
    """

    schema = DropoutSettings
    stored_format = 2

    def __init__(self, settings: DropoutSettings, seed: int, network: Lstm | None = None) -> None:
        """Wrap `network`, the LSTM that `settings` names, trained or not. `load` gives none."""
        super().__init__(settings, seed)
        if network:
            self._lstm = network

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """Train the LSTM for Monte Carlo dropout on `inputs` and `y`, unless it came trained.

        A stored network is reused as it is, since the method only changes how it predicts. Return a
        report of its epochs, the number of dropout passes, and any new losses by epoch.
        """
        is_trained = hasattr(self._lstm, "network")
        curves = {} if is_trained else self._lstm.fit(inputs, y).curves
        self.inputs = self._lstm.inputs
        effort = {"epochs": self._lstm.count_full_epochs(len(y)), "passes": self.settings.passes}
        return Fit(effort, curves=curves)

    @reuse_freed_memory()
    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Predict each row of `inputs` many times with dropout left on (Monte Carlo dropout).

        Return, for each row, the passes' mean `forecast`, their `sd` and normal interval bounds, in
        the target's unit.
        """
        make_repeatable(self.seed)
        network = self._lstm.network
        uses_batch_statistics = self.settings.batch_norm == "test_rows"
        head = deepcopy(network.head)  # In training mode, batch norm changes its statistics.
        for layer in head.children():
            layer.train(uses_batch_statistics or isinstance(layer, nn.Dropout))
        first_dropout = [isinstance(layer, nn.Dropout) for layer in head].index(True)
        fixed_layers = head[:first_dropout]
        random_layers = head[first_dropout:]

        batch_size = len(inputs) if uses_batch_statistics else _DROPOUT_BATCH
        batches = []
        with torch.no_grad():
            for rows in show_progress(
                torch.split(self._lstm.as_tensor(inputs), batch_size), "batches"
            ):
                # What comes before the first dropout, the LSTM above all, runs once.
                hidden = fixed_layers(apply_in_batches(network.encode, rows, _DROPOUT_BATCH))
                passes = [random_layers(hidden) for _ in range(self.settings.passes)]
                batches.append(torch.stack(passes))
        return summarise_as_normal(network.unscale_target(torch.cat(batches, dim=1)))

    def _save_weights(self, folder: Path) -> None:
        self._lstm.save(folder / _NETWORK_FOLDER)

    def _load_weights(self, folder: Path) -> None:
        self._lstm = Lstm.load(folder / _NETWORK_FOLDER)
