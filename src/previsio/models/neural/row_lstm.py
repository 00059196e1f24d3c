"""An LSTM that reads a row's inputs as a sequence of single values.

Monte Carlo dropout on a network.
"""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from previsio.models.core.regressor import Fit, StoredRegressor, normal_spread
from previsio.models.neural.row_network import RowNetwork
from previsio.models.neural.settings import DropoutSettings, RowLstmSettings
from previsio.models.neural.training import (
    Examples,
    Gradients,
    in_batches,
    kept_epoch,
    load_state,
    make_repeatable,
    reusing_memory,
    save_state,
    train,
)
from previsio.runtime.arrays import Floats
from previsio.runtime.progress import progress

_WEIGHTS = "weights.pt"


class Lstm(StoredRegressor[RowLstmSettings]):
    schema = RowLstmSettings
    stored_format = 2

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        self.inputs = list(inputs.columns)
        make_repeatable(self.seed)
        network = self.network = RowNetwork(self.settings, len(self.inputs))
        rows = self.as_tensor(inputs)
        network.input_mean.copy_(rows.mean(dim=0))
        network.input_sd.copy_(rows.std(dim=0).where(rows.std(dim=0) > 0, 1))
        network.target_mean.fill_(y.mean())
        network.target_sd.fill_(y.std() or 1)
        targets = (torch.tensor(y, dtype=torch.float32) - network.target_mean) / network.target_sd

        order = torch.randperm(len(y))
        size = int(np.clip(self.settings.validation_size * len(y), 1, len(y) - 2))
        held, fitted = (Examples(rows, targets, part) for part in (order[:size], order[size:]))
        training = self.settings.training
        curves = train(network, fitted, held, training, self.settings.defaults, self._gradients())
        kept = kept_epoch(curves["validation_loss"], training)
        return Fit({"epochs": self.passes_over(len(y))}, {"epoch": kept}, curves)

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        standardised = in_batches(self.network.eval(), self.as_tensor(inputs))
        return pd.DataFrame({"forecast": self.network.in_target_units(standardised)})

    def passes_over(self, rows: int) -> float:
        return self.settings.training.passes_over(round((1 - self.settings.validation_size) * rows))

    def as_tensor(self, inputs: pd.DataFrame) -> Tensor:
        return torch.tensor(inputs[self.inputs].to_numpy(np.float32)).contiguous()

    def _gradients(self) -> Gradients | None:
        if not self.settings.compiled:
            return None
        from previsio.models.neural.compiled import CompiledGradients  # Slow to import.

        return CompiledGradients(self.network)

    def _save_weights(self, folder: Path) -> None:
        save_state(self.network.state_dict(), folder / _WEIGHTS)

    def _load_weights(self, folder: Path) -> None:
        self.network = RowNetwork(self.settings, len(self.inputs))
        self.network.load_state_dict(load_state(folder / _WEIGHTS))


_NETWORK, _BATCH = "network", 1024


class McDropout(StoredRegressor[DropoutSettings]):
    schema = DropoutSettings
    stored_format = 2

    def __init__(self, settings: DropoutSettings, seed: int, network: Lstm | None = None) -> None:
        """`network` is the model that `settings` names, trained or not. `load` brings its own."""
        super().__init__(settings, seed)
        if network:
            self._lstm = network

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """A network that is trained already learns nothing more from the rows."""
        curves = {} if hasattr(self._lstm, "network") else self._lstm.fit(inputs, y).curves
        self.inputs = self._lstm.inputs
        effort = {"epochs": self._lstm.passes_over(len(y)), "passes": self.settings.passes}
        return Fit(effort, curves=curves)

    @reusing_memory()
    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        make_repeatable(self.seed)
        network, together = self._lstm.network, self.settings.batch_norm == "test_rows"
        head = deepcopy(network.head)  # In training mode, batch norm changes its statistics.
        for layer in head.children():
            layer.train(together or isinstance(layer, nn.Dropout))
        first = [isinstance(layer, nn.Dropout) for layer in head].index(True)
        fixed, random, batches = head[:first], head[first:], []
        parts = torch.split(self._lstm.as_tensor(inputs), len(inputs) if together else _BATCH)
        with torch.no_grad():
            for rows in progress(parts, "batches"):
                # What comes before the first dropout, the LSTM above all, runs once.
                hidden = fixed(in_batches(network.encode, rows, _BATCH))
                batches.append(torch.stack([random(hidden) for _ in range(self.settings.passes)]))
        return normal_spread(network.in_target_units(torch.cat(batches, dim=1)))

    def _save_weights(self, folder: Path) -> None:
        self._lstm.save(folder / _NETWORK)

    def _load_weights(self, folder: Path) -> None:
        self._lstm = Lstm.load(folder / _NETWORK)
