"""An LSTM that reads a row's inputs as a sequence of single values."""

from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from previsio.models.core.regressor import Fit, StoredRegressor
from previsio.models.neural.layers import FastDropout
from previsio.models.neural.settings import RowLstmSettings
from previsio.models.neural.state import load_state, save_state
from previsio.models.neural.training import Examples, in_batches, make_repeatable, train
from previsio.runtime.arrays import Floats

_WEIGHTS = "weights.pt"
_ACTIVATIONS = {"elu": nn.ELU, "leaky_relu": nn.LeakyReLU, "relu": nn.ReLU}


class RowNetwork(nn.Module):
    """Raw inputs to a standardised target. Both scalings are stored with the weights."""

    def __init__(self, settings: RowLstmSettings, inputs: int) -> None:
        super().__init__()
        self.input_mean = nn.Buffer(torch.zeros(inputs))
        self.input_sd = nn.Buffer(torch.ones(inputs))
        self.target_mean = nn.Buffer(torch.zeros(()))
        self.target_sd = nn.Buffer(torch.ones(()))
        self.lstm = nn.LSTM(
            1, settings.units, batch_first=True, bidirectional=settings.bidirectional
        )
        if settings.input_init:
            for name, weights in self.lstm.named_parameters():
                if "_ih_" in name:
                    nn.init.normal_(weights, std=settings.input_init)
                elif "weight_hh" in name:
                    nn.init.orthogonal_(weights)
        layers: list[nn.Module] = []
        size = settings.units * (2 if settings.bidirectional else 1)
        for units, rate in zip(settings.dense, settings.dropout, strict=True):
            activation = _ACTIVATIONS[settings.activation]()
            layers += [nn.Linear(size, units), activation, nn.BatchNorm1d(units), FastDropout(rate)]
            size = units
        self.head = nn.Sequential(*layers, nn.Linear(size, 1), nn.Flatten(0))

    def encode(self, inputs: Tensor) -> Tensor:
        states: Tensor = self.lstm(((inputs - self.input_mean) / self.input_sd).unsqueeze(-1))[0]
        return states.mean(dim=1)

    def forward(self, inputs: Tensor) -> Tensor:
        standardised: Tensor = self.head(self.encode(inputs))
        return standardised

    def in_target_units(self, standardised: Tensor) -> Floats:
        return (standardised.double() * self.target_sd + self.target_mean).numpy()


class Lstm(StoredRegressor[RowLstmSettings]):
    schema = RowLstmSettings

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
        curves = train(network, fitted, held, self.settings.training)
        best_epoch = int(np.nanargmin(curves["validation_loss"])) + 1
        return Fit({"epochs": self.passes_over(len(y))}, {"epoch": best_epoch}, curves)

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        standardised = in_batches(self.network.eval(), self.as_tensor(inputs))
        return pd.DataFrame({"forecast": self.network.in_target_units(standardised)})

    def passes_over(self, rows: int) -> float:
        return self.settings.training.passes_over(round((1 - self.settings.validation_size) * rows))

    def as_tensor(self, inputs: pd.DataFrame) -> Tensor:
        return torch.tensor(inputs[self.inputs].to_numpy(np.float32)).contiguous()

    def _save_weights(self, folder: Path) -> None:
        save_state(self.network.state_dict(), folder / _WEIGHTS)

    def _load_weights(self, folder: Path) -> None:
        self.network = RowNetwork(self.settings, len(self.inputs))
        self.network.load_state_dict(load_state(folder / _WEIGHTS))
