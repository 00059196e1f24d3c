"""Monte Carlo dropout on a network."""

from copy import deepcopy
from pathlib import Path

import pandas as pd
import torch
from torch import nn

from previsio.models.core.regressor import Fit, StoredRegressor
from previsio.models.core.spread import normal_spread
from previsio.models.neural.memory import reusing_memory
from previsio.models.neural.row_lstm import Lstm
from previsio.models.neural.settings import DropoutSettings
from previsio.models.neural.training import in_batches, make_repeatable
from previsio.runtime.arrays import Floats
from previsio.runtime.progress import progress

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
