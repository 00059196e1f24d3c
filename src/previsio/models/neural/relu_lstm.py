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
#: The fewest examples in that sample, so that its loss can still rank the epochs.
_MIN_VALIDATION_EXAMPLES = 200


class ReluNetwork(nn.Module):
    """An LSTM with ReLU for tanh, then a dense layer, at each step of batch x steps x inputs."""

    def __init__(self, inputs: int, units: int, outputs: int, defaults: Defaults = "torch") -> None:
        """Build an LSTM of `units` cells, and its dense layer.

        `defaults` says whose initial weights to use: "torch" or "keras". The forget gate, second of
        the four, starts with a bias of one in both.
        """
        super().__init__()
        self.gates = NumpyLinear(inputs, 4 * units)
        self.recurrent = NumpyLinear(units, 4 * units, bias=False)
        self.dense = NumpyLinear(units, outputs)
        if defaults == "keras":
            layers.initialise_like_keras(self)
            nn.init.orthogonal_(self.recurrent.weight)
        with torch.no_grad():
            self.gates.bias[units : 2 * units] = 1  # Start by remembering, as Keras does.

    def forward(self, batch: Tensor) -> Tensor:
        """Map batch x steps x inputs to batch x steps x outputs, carrying the state along."""
        states: list[Tensor] = []
        cell = torch.zeros(())
        for gates in self.gates(batch).unbind(1):
            if states:
                gates = gates + self.recurrent(states[-1])
            input_gate, forget_gate, candidate, output_gate = gates.chunk(4, dim=1)
            cell = forget_gate.sigmoid() * cell + input_gate.sigmoid() * candidate.relu()
            states.append(output_gate.sigmoid() * cell.relu())
        outputs: Tensor = self.dense(torch.stack(states, dim=1))
        return outputs


class ReluLstm(WindowForecaster[ReluLstmSettings]):
    """An LSTM with ReLU activations that maps the last day to the whole horizon at once."""

    schema = ReluLstmSettings

    def __init__(self, settings: ReluLstmSettings, seed: int = 0, span: int = 1) -> None:
        """Set up an untrained model whose network has one output for every `span` steps.

        An output is the mean of those steps, and is repeated for each of them in a forecast.
        """
        super().__init__(settings, seed)
        self._span = span

    def window(self, frequency: Frequency) -> int:
        """Return the number of steps in a day, which is what the network reads."""
        return frequency.cycle

    def fit_origins(
        self, panel: Panel, training: Integers, validation: Integers, horizon: int
    ) -> Curves:
        """Train a new LSTM from the day before an origin to the `horizon` steps after it.

        `training` and `validation` are origins, as row numbers of `panel`. Return the training and
        validation losses by epoch.
        """
        make_repeatable(self.seed)
        settings = self.settings
        self._horizon = horizon
        self._window = self.window(panel.frequency)
        training_values = panel.y[training]
        self._mean = float(training_values.mean()) if settings.scale else 0.0
        self._deviation = float(training_values.std() or 1) if settings.scale else 1.0
        outputs = horizon // self._span
        self.network = ReluNetwork(self._window, settings.units, outputs, settings.defaults)

        inputs, targets = self._view_examples(panel.y)
        training_rows = self._find_example_rows(panel.y, training)
        validation_rows = self._find_example_rows(panel.y, validation)
        sample = torch.randperm(len(validation_rows))
        # An epoch that is only a sample of the batches is validated on a sample too.
        if settings.training.batches:
            sample_size = max(_VALIDATION_VALUES // inputs[0].numel(), _MIN_VALIDATION_EXAMPLES)
            sample = sample[:sample_size]
        return train(
            self.network,
            Examples(inputs, targets, training_rows),
            Examples(inputs, targets, validation_rows[sample]),
            settings.training,
            settings.defaults,
        )

    def predict_origins(self, panel: Panel, origins: Integers, steps: int) -> Floats:
        """Return forecasts as origins x steps x series, from the day before each origin."""
        inputs, _ = self._view_examples(panel.y)
        examples = Examples(inputs, inputs, self._find_example_rows(panel.y, origins))
        outputs = examples.predict_with(self.network).numpy()
        means = outputs.reshape(len(origins), len(panel.ids), -1) * self._deviation + self._mean
        return means.repeat(self._span, axis=2)[..., :steps].transpose(0, 2, 1)

    def _view_examples(self, y: Floats) -> tuple[Tensor, Tensor]:
        """Return the scaled inputs and targets of every window of `y` (times x series), as views.

        Inputs are examples x sequence x steps of a day, and targets examples x sequence x outputs.
        With the framework `matrix`, the LSTM's sequence runs over all series. Otherwise it has
        length 1, and each series has its own examples. A target is the mean of `span` steps. Some
        windows straddle two series or pass the end, so `_find_example_rows` picks those to use.
        """
        series = torch.tensor((y.T - self._mean) / self._deviation).float()
        if self.settings.framework != "matrix":
            series = series.reshape(1, -1)  # The series are laid end to end.
        # Zeros stand in for the future, so that the latest window has targets too.
        padded = nn.functional.pad(series, (0, self._horizon)).contiguous()
        means = nn.functional.avg_pool1d(padded[:, self._window :], self._span, stride=1)
        targets = means.unfold(1, self._horizon - self._span + 1, 1)[..., :: self._span]
        return padded.unfold(1, self._window, 1).transpose(0, 1), targets.transpose(0, 1)

    def _find_example_rows(self, y: Floats, origins: Integers) -> Tensor:
        """Return the flat index of the input window that ends just before each of the `origins`.

        `y` is times x series, and `origins` are its row numbers. With the framework `matrix`, a
        window covers all series, and its index is its first row. Otherwise the series are laid end
        to end, and there is an index for each origin and series, with the series varying fastest.
        """
        series = np.arange(1 if self.settings.framework == "matrix" else y.shape[1])
        return torch.tensor(origins[:, None] - self._window + len(y) * series).ravel()
