"""Monte Carlo dropout on a network that is already trained."""

from pathlib import Path

import pandas as pd
import torch
from torch import nn

from previsio.arrays import Floats
from previsio.neural.training import in_batches, make_repeatable
from previsio.progress import progress
from previsio.regressors.base import Fit, Regressor
from previsio.regressors.lstm import Lstm
from previsio.regressors.settings import DropoutSettings
from previsio.regressors.spread import normal_spread

_NETWORK = "network"


class McDropout(Regressor[DropoutSettings]):
    schema = DropoutSettings

    def __init__(self, settings: DropoutSettings, seed: int, models: Path = Path()) -> None:
        """`models` is the folder in which the network that `settings` names was saved."""
        super().__init__(settings, seed)
        self._source = models / settings.network

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """Take over the trained network. Nothing more is learnt from the rows."""
        self._lstm = Lstm.load(self._source)
        self.inputs = self._lstm.inputs
        return Fit({"epochs": self._lstm.settings.training.epochs, "passes": self.settings.passes})

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        make_repeatable(self.seed)
        network = self._lstm.network.eval()
        # The LSTM has no dropout, so it runs once. Batch norm stays in evaluation mode.
        encoded = in_batches(network.encode, self._lstm.as_tensor(inputs))
        for layer in network.head:
            layer.train(isinstance(layer, nn.Dropout))
        passes = [
            in_batches(network.head, encoded)
            for _ in progress(range(self.settings.passes), "passes")
        ]
        return normal_spread(network.in_target_units(torch.stack(passes)))

    def _save_weights(self, folder: Path) -> None:
        self._lstm.save(folder / _NETWORK)

    def _load_weights(self, folder: Path) -> None:
        self._lstm = Lstm.load(folder / _NETWORK)
