"""The activity thesis's LSTM, which reads a day. Windows are views of the data, never copies."""

import numpy as np
import torch
from torch import Tensor, nn

from previsio.models.core.forecaster import WindowForecaster
from previsio.models.core.model import Curves
from previsio.models.neural import layers
from previsio.models.neural.layers import NumpyLinear
from previsio.models.neural.settings import Defaults, ReluLstmSettings
from previsio.models.neural.training import Examples, make_repeatable, train
from previsio.runtime.arrays import Floats, Integers
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

#: Where an epoch is a sample of the batches, a sample of about so many values validates it.
_VALIDATION_VALUES = 3_000_000


class ReluNetwork(nn.Module):
    """An LSTM with ReLU for tanh, then a dense layer, at each step of batch x steps x inputs."""

    def __init__(self, inputs: int, units: int, outputs: int, defaults: Defaults = "torch") -> None:
        super().__init__()
        self.gates = NumpyLinear(inputs, 4 * units)
        self.recurrent = NumpyLinear(units, 4 * units, bias=False)
        self.dense = NumpyLinear(units, outputs)
        if defaults == "keras":
            layers.initialise(self)
            nn.init.orthogonal_(self.recurrent.weight)
        with torch.no_grad():
            self.gates.bias[units : 2 * units] = 1  # Start by remembering, as Keras does.

    def forward(self, batch: Tensor) -> Tensor:
        states: list[Tensor] = []
        cell = torch.zeros(())
        for gates in self.gates(batch).unbind(1):
            if states:
                gates = gates + self.recurrent(states[-1])
            write, keep, content, show = gates.chunk(4, dim=1)
            cell = keep.sigmoid() * cell + write.sigmoid() * content.relu()
            states.append(show.sigmoid() * cell.relu())
        outputs: Tensor = self.dense(torch.stack(states, dim=1))
        return outputs


class ReluLstm(WindowForecaster[ReluLstmSettings]):
    schema = ReluLstmSettings

    def __init__(self, settings: ReluLstmSettings, seed: int = 0, span: int = 1) -> None:
        """Each output of the network is the mean of `span` steps, and stands for all of them."""
        super().__init__(settings, seed)
        self._span = span

    def window(self, frequency: Frequency) -> int:
        return frequency.cycle

    def fit_origins(
        self, panel: Panel, training: Integers, validation: Integers, horizon: int
    ) -> Curves:
        make_repeatable(self.seed)
        settings, seen = self.settings, panel.y[training]
        self._horizon, self._window = horizon, self.window(panel.frequency)
        self._centre = float(seen.mean()) if settings.scale else 0.0
        self._spread = float(seen.std() or 1) if settings.scale else 1.0
        outputs = horizon // self._span
        self.network = ReluNetwork(self._window, settings.units, outputs, settings.defaults)

        inputs, targets = self._views(panel.y)
        fitted, held = (self._rows(panel.y, part) for part in (training, validation))
        sample = torch.randperm(len(held))
        if settings.training.batches:
            sample = sample[: max(_VALIDATION_VALUES // inputs[0].numel(), 200)]
        examples = [Examples(inputs, targets, rows) for rows in (fitted, held[sample])]
        return train(self.network, examples[0], examples[1], settings.training, settings.defaults)

    def predict_origins(self, panel: Panel, origins: Integers, steps: int) -> Floats:
        inputs, _ = self._views(panel.y)
        examples = Examples(inputs, inputs, self._rows(panel.y, origins))
        outputs = examples.outputs(self.network).numpy().reshape(len(origins), len(panel.ids), -1)
        means = outputs * self._spread + self._centre
        return means.repeat(self._span, axis=2)[..., :steps].transpose(0, 2, 1)

    def _views(self, y: Floats) -> tuple[Tensor, Tensor]:
        """Inputs and targets as examples x sequence x values. A target is its span's mean."""
        series = torch.tensor((y.T - self._centre) / self._spread).float()
        if self.settings.framework != "matrix":
            series = series.reshape(1, -1)  # The series are laid end to end.
        padded = nn.functional.pad(series, (0, self._horizon)).contiguous()
        means = nn.functional.avg_pool1d(padded[:, self._window :], self._span, stride=1)
        targets = means.unfold(1, self._horizon - self._span + 1, 1)[..., :: self._span]
        return padded.unfold(1, self._window, 1).transpose(0, 1), targets.transpose(0, 1)

    def _rows(self, y: Floats, origins: Integers) -> Tensor:
        series = np.arange(1 if self.settings.framework == "matrix" else y.shape[1])
        return torch.tensor(origins[:, None] - self._window + len(y) * series).ravel()
