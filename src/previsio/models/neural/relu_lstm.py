"""The thesis's ReLU LSTM, in its three frameworks. Windows are views of the data, never copies."""

import numpy as np
import torch
from torch import Tensor, nn

from previsio.models.neural.training import Examples, make_repeatable, train
from previsio.runtime.arrays import Floats, Integers
from previsio.studies.activity.settings import NetworkSettings

#: Windows next to each other are nearly the same, so a sample of them validates as well.
_VALIDATION_VALUES = 3_000_000


class ReluLstm(nn.Module):
    """An LSTM with ReLU for tanh, then a dense layer, at each step of batch x steps x inputs."""

    def __init__(self, inputs: int, units: int, outputs: int) -> None:
        super().__init__()
        self.gates = nn.Linear(inputs, 4 * units)
        self.recurrent = nn.Linear(units, 4 * units, bias=False)
        self.dense = nn.Linear(units, outputs)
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


class Framework:
    """Forecasts the population's sum for `ahead` steps, as points that each sum `span` steps."""

    def __init__(self, settings: NetworkSettings, window: int, ahead: int, span: int) -> None:
        self._settings, self._window, self._ahead, self._span = settings, window, ahead, span

    def fit(
        self, mets: Floats, origins: Integers, validation: Integers, seed: int
    ) -> dict[str, list[float]]:
        make_repeatable(seed)
        settings, seen = self._settings, self._series(mets)[origins]
        self._centre = float(seen.mean()) if settings.scale else 0.0
        self._spread = float(seen.std() or 1) if settings.scale else 1.0
        self.network = ReluLstm(self._window, settings.units, self._ahead // self._span)
        inputs, targets = self._views(mets)
        fitted, held = (self._rows(mets, part) for part in (origins, validation))
        sample = torch.randperm(len(held))[: max(_VALIDATION_VALUES // inputs[0].numel(), 200)]
        examples = (Examples(inputs, targets, rows) for rows in (fitted, held[sample]))
        return train(self.network, next(examples), next(examples), settings.training)

    def predict(self, mets: Floats, origins: Integers) -> Floats:
        """Origins x points. Only the window before each origin is read."""
        inputs, _ = self._views(mets)
        outputs = Examples(inputs, inputs, self._rows(mets, origins)).outputs(self.network).numpy()
        means = outputs.reshape(len(origins), -1, outputs.shape[-1]) * self._spread + self._centre
        return np.asarray(self._span * means.sum(axis=1, dtype=float))

    def _series(self, mets: Floats) -> Floats:
        return mets.sum(axis=1, keepdims=True) if self._settings.framework == "aggregate" else mets

    def _views(self, mets: Floats) -> tuple[Tensor, Tensor]:
        """Inputs and targets as examples x steps x values. A target is its span's mean."""
        series = torch.tensor((self._series(mets).T - self._centre) / self._spread).float()
        if self._settings.framework == "individual":
            series = series.reshape(1, -1)  # People are laid end to end.
        padded = nn.functional.pad(series, (0, self._ahead)).contiguous()
        means = nn.functional.avg_pool1d(padded[:, self._window :], self._span, stride=1)
        targets = means.unfold(1, self._ahead - self._span + 1, 1)[..., :: self._span]
        return padded.unfold(1, self._window, 1).transpose(0, 1), targets.transpose(0, 1)

    def _rows(self, mets: Floats, origins: Integers) -> Tensor:
        people = mets.shape[1] if self._settings.framework == "individual" else 1
        return torch.tensor(origins[:, None] - self._window + len(mets) * np.arange(people)).ravel()
