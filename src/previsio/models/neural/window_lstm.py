"""A stacked LSTM that maps a window of a series to the values after it."""

from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from previsio.models.neural.state import load_state, save_state
from previsio.models.neural.training import Examples, in_batches, make_repeatable, train
from previsio.models.neural.window_settings import WindowSettings
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, read_json, write_json
from previsio.series import windows

_CLOCKS, _MOST_VALIDATION_ROWS, _FORMAT = 6, 2500, 1
# Differences of min-max scaled values are small, and networks learn faster from larger ones.
_RELATIVE_GAIN = 10.0


class WindowNetwork(nn.Module):
    def __init__(self, settings: WindowSettings, outputs: int, series: int) -> None:
        super().__init__()
        self.low, self.span = nn.Buffer(torch.zeros(series)), nn.Buffer(torch.ones(series))
        self.relative = settings.relative
        between = settings.dropout if settings.layers > 1 else 0.0
        inputs = 1 + _CLOCKS * settings.calendar
        self.lstm = nn.LSTM(inputs, settings.units, settings.layers, dropout=between)
        self.head = nn.Sequential(nn.Dropout(settings.dropout), nn.Linear(settings.units, outputs))
        if settings.input_init:
            weights = dict(self.lstm.named_parameters())
            with torch.no_grad():
                weights["weight_ih_l0"][:, 0].normal_(std=settings.input_init)
                if not settings.relative:  # Centre the gates on the middle of the range.
                    weights["bias_ih_l0"].sub_(0.5 * weights["weight_ih_l0"][:, 0])

    def forward(self, batch: Tensor) -> Tensor:
        """Windows x inputs x times, of which the first input is the scaled value."""
        last = batch[:, :1, -1]
        if self.relative:
            batch = torch.cat([_RELATIVE_GAIN * (batch[:, :1] - last[..., None]), batch[:, 1:]], 1)
        outputs: Tensor = self.head(self.lstm(batch.permute(2, 0, 1).contiguous())[0][-1])
        return last + outputs / _RELATIVE_GAIN if self.relative else outputs


class WindowModel:
    """Predicts `outputs` values, which start `lookahead` steps after the window."""

    def __init__(
        self, settings: WindowSettings, seed: int, outputs: int, lookahead: int = 0
    ) -> None:
        self.settings, self.seed, self.outputs, self.lookahead = settings, seed, outputs, lookahead

    def fit(self, y: Floats, times: pd.DatetimeIndex, held: int) -> dict[str, list[float]]:
        """Learn from times x series, but for the last `held` times, which validate."""
        make_repeatable(self.seed)
        (length, series), window = y.shape, self.settings.window
        reach = window + self.lookahead + self.outputs
        low, high = (np.nan_to_num(f.reduce(y[: length - held])) for f in (np.fmin, np.fmax))
        network = self.network = WindowNetwork(self.settings, self.outputs, series)
        network.low.copy_(torch.tensor(low))
        network.span.copy_(torch.tensor(np.where(high > low, high - low, 1)))

        # Series are laid end to end, and only windows inside one of them are used.
        scaled = (torch.tensor(y, dtype=torch.float32) - network.low) / network.span
        columns = torch.cat([scaled.T.reshape(-1, 1), self._clocks(times).repeat(series, 1)], dim=1)
        gaps = windows.trailing_mean(np.isnan(y).astype(float), reach)
        end, owner = np.nonzero((gaps == 0) & (np.arange(length) >= reach - 1)[:, None])
        starts = torch.tensor(owner * length + end - reach + 1)
        early, late = starts[end < length - held], starts[end - self.outputs + 1 >= length - held]
        if len(early) < 2 or not len(late):
            raise PrevisioError(
                f"An LSTM with a window of {window} needs runs of {reach} values without a gap, "
                "both to train and to validate. Lower window, or use more data."
            )
        inputs = columns.unfold(0, window, 1)
        targets = columns[window + self.lookahead :, 0].unfold(0, self.outputs, 1)
        late = late[:: -(-len(late) // _MOST_VALIDATION_ROWS)]
        fitted, checked = (Examples(inputs, targets, rows) for rows in (early, late))
        return train(network, fitted, checked, self.settings.training)

    def predict(self, y: Floats, times: pd.DatetimeIndex, origins: Integers, steps: int) -> Floats:
        """Origins x steps x series, all in one batch. Past `outputs`, it reads its own forecasts.

        Of `y`, only the window before each origin is read. `times` must reach the last step.
        """
        network, window = self.network.eval(), self.settings.window
        positions = origins[:, None] + np.arange(-window, steps)
        scaled = (torch.tensor(y[positions[:, :window]]).float() - network.low) / network.span
        path = torch.zeros(
            len(origins), y.shape[1], 1 + _CLOCKS * self.settings.calendar, window + steps
        )
        path[:, :, 0, :window] = scaled.transpose(1, 2)
        path[:, :, 1:] = self._clocks(times)[positions].transpose(1, 2)[:, None]
        flat = path.flatten(0, 1)
        for step in range(0, steps, self.outputs):
            outputs = in_batches(network, flat[..., step : step + window])[:, : steps - step]
            flat[:, 0, window + step : window + step + self.outputs] = outputs
        ahead = path[:, :, 0, window:].transpose(1, 2).double()
        return (ahead * network.span + network.low).numpy()

    def save(self, folder: Path) -> None:
        description = {
            "settings": self.settings.model_dump(include=set(WindowSettings.model_fields)),
            "arguments": {"seed": self.seed, "outputs": self.outputs, "lookahead": self.lookahead},
        }
        with atomic(folder) as draft:
            write_json(description, draft / "model.json", _FORMAT)
            save_state(self.network.state_dict(), draft / "weights.pt")

    @classmethod
    def load(cls, folder: Path) -> "WindowModel":
        stored = read_json(folder / "model.json", _FORMAT)
        model = cls(WindowSettings.model_validate(stored["settings"]), **stored["arguments"])
        weights = load_state(folder / "weights.pt")
        model.network = WindowNetwork(model.settings, model.outputs, len(weights["low"]))
        model.network.load_state_dict(weights)
        return model

    def _clocks(self, times: pd.DatetimeIndex) -> Tensor:
        if not self.settings.calendar:
            return torch.zeros(len(times), 0)
        day = (times.hour + times.minute / 60).to_numpy() / 24
        turns = np.column_stack([day, times.day_of_week / 7, times.day_of_year / 365.25])
        angles = 2 * torch.pi * torch.tensor(turns, dtype=torch.float32)
        return torch.cat([angles.sin(), angles.cos()], dim=1)
