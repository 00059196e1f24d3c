"""The layers of Barcelona's thesis: an LSTM over a row's inputs, then dense blocks."""

import torch
from torch import Tensor, nn

from previsio.models.neural.layers import FastDropout, KerasBatchNorm, initialise_like_keras
from previsio.models.neural.settings import RowLstmSettings
from previsio.runtime.arrays import Floats


class RowNetwork(nn.Module):
    """A network from raw inputs to a standardised target. Its weights hold both scalings."""

    def __init__(self, settings: RowLstmSettings, inputs: int) -> None:
        """Build the scaling buffers, the `lstm` and the dense `head`, for rows of `inputs` columns.

        The head has a block of linear layer, activation, batch norm and dropout for each entry of
        `settings.dense`, and then one output. The scalings are the identity until a fit sets them.
        """
        super().__init__()
        self.input_mean = nn.Buffer(torch.zeros(inputs))
        self.input_sd = nn.Buffer(torch.ones(inputs))
        self.target_mean = nn.Buffer(torch.zeros(()))
        self.target_sd = nn.Buffer(torch.ones(()))
        self.lstm = nn.LSTM(
            1, settings.units, batch_first=True, bidirectional=settings.bidirectional
        )
        is_keras = settings.defaults == "keras"
        batch_norm = KerasBatchNorm if is_keras else nn.BatchNorm1d
        layers: list[nn.Module] = []
        size = settings.units * (2 if settings.bidirectional else 1)
        for units, rate in zip(settings.dense, settings.dropout, strict=True):
            layers += [
                nn.Linear(size, units),
                _build_activation(settings),
                batch_norm(units),
                FastDropout(rate),
            ]
            size = units
        self.head = nn.Sequential(*layers, nn.Linear(size, 1), nn.Flatten(0))
        if is_keras:
            initialise_like_keras(self)
        if settings.input_init:
            for name, weights in self.lstm.named_parameters():
                if "_ih_" in name:
                    nn.init.normal_(weights, std=settings.input_init)
                elif "weight_hh" in name:
                    nn.init.orthogonal_(weights)

    def encode(self, inputs: Tensor) -> Tensor:
        """Read each row's standardised inputs as a sequence, and return the LSTM's mean state.

        `inputs` is rows x inputs, in their original units. The result is rows x units, with twice
        as many if the LSTM is bidirectional.
        """
        states: Tensor = self.lstm(((inputs - self.input_mean) / self.input_sd).unsqueeze(-1))[0]
        return states.mean(dim=1)

    def forward(self, inputs: Tensor) -> Tensor:
        """Return the standardised prediction for each row of `inputs` (rows x inputs)."""
        standardised: Tensor = self.head(self.encode(inputs))
        return standardised

    def unscale_target(self, standardised: Tensor) -> Floats:
        """Convert standardised outputs back into the target's units."""
        return (standardised.double() * self.target_sd + self.target_mean).numpy()


def _build_activation(settings: RowLstmSettings) -> nn.Module:
    if settings.activation == "elu":
        return nn.ELU(settings.elu_alpha)
    return nn.LeakyReLU() if settings.activation == "leaky_relu" else nn.ReLU()
