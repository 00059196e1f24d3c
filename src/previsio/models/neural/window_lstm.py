"""A stacked LSTM that maps a window of a series to the values after it."""

from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from previsio.models.core.forecaster import WindowForecaster, covered
from previsio.models.core.model import Curves, Stored
from previsio.models.core.settings import ForecasterSettings
from previsio.models.neural import layers
from previsio.models.neural.settings import WindowLstmSettings, WindowSettings
from previsio.models.neural.training import (
    Examples,
    in_batches,
    load_state,
    make_repeatable,
    save_state,
    train,
)
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, read_json, write_json
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

_CLOCKS, _MOST_VALIDATION_ROWS, _FORMAT = 6, 2500, 3
# Differences of min-max scaled values are small, and networks learn faster from larger ones.
_RELATIVE_GAIN = 10.0


class WindowNetwork(nn.Module):
    def __init__(self, settings: WindowLstmSettings, series: int) -> None:
        super().__init__()
        self.low, self.span = nn.Buffer(torch.zeros(series)), nn.Buffer(torch.ones(series))
        self.relative = settings.relative
        between = settings.dropout if settings.layers > 1 else 0.0
        inputs = 1 + _CLOCKS * settings.calendar
        self.lstm = nn.LSTM(inputs, settings.units, settings.layers, dropout=between)
        self.head = nn.Sequential(
            nn.Dropout(settings.dropout), nn.Linear(settings.units, settings.outputs)
        )
        if settings.defaults == "keras":
            layers.initialise(self)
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


class WindowLstm(WindowForecaster[WindowLstmSettings], Stored):
    """Predicts `outputs` values at a time. Past those, it reads its own forecasts."""

    schema = WindowLstmSettings

    def window(self, frequency: Frequency) -> int:
        return self.settings.window + self.settings.lookahead

    def fit_holding_out(self, panel: Panel, held: int) -> Curves:
        """Learn from all but the last `held` times, which validate."""
        outputs, stride = self.settings.outputs, self.settings.stride_steps
        first_held = len(panel.times) - held
        training = np.arange(self.window(panel.frequency), first_held - outputs + 1, stride)
        validation = np.arange(first_held, len(panel.times), stride)
        return self.fit_origins(panel, training, validation, outputs)

    def fit_origins(
        self, panel: Panel, training: Integers, validation: Integers, horizon: int
    ) -> Curves:
        settings, (length, series) = self.settings, panel.y.shape
        before = self.window(panel.frequency)
        fitted, held = (self._window_starts(panel, origins) for origins in (training, validation))
        if len(fitted) < 2 or not len(held):
            raise PrevisioError(
                f"An LSTM with a window of {settings.window} needs runs of "
                f"{before + settings.outputs} values without a gap, both to train and to "
                "validate. Lower window, or use more data."
            )
        make_repeatable(self.seed)
        seen = panel.y[covered(length, training, before, settings.outputs)]
        low, high = (np.nan_to_num(extreme.reduce(seen)) for extreme in (np.fmin, np.fmax))
        network = self.network = WindowNetwork(settings, series)
        network.low.copy_(torch.tensor(low))
        network.span.copy_(torch.tensor(np.where(high > low, high - low, 1)))

        scaled = (torch.tensor(panel.y, dtype=torch.float32) - network.low) / network.span
        clocks = self._clocks(panel.times).repeat(series, 1)
        columns = torch.cat([scaled.T.reshape(-1, 1), clocks], dim=1)
        inputs = columns.unfold(0, settings.window, 1)
        targets = columns[before:, 0].unfold(0, settings.outputs, 1)
        held = held[:: -(-len(held) // _MOST_VALIDATION_ROWS)]
        examples = [Examples(inputs, targets, rows) for rows in (fitted, held)]
        return train(network, examples[0], examples[1], settings.training, settings.defaults)

    def predict_origins(self, panel: Panel, origins: Integers, steps: int) -> Floats:
        network, settings = self.network.eval(), self.settings
        before = self.window(panel.frequency)
        times = panel.future(0, int(origins.max(initial=0)) + steps).times
        positions = origins[:, None] + np.arange(-before, steps)
        scaled = (torch.tensor(panel.y[positions[:, :before]]).float() - network.low) / network.span

        # Origins x series x inputs x times: what was observed, then room for the forecasts.
        inputs = 1 + _CLOCKS * settings.calendar
        path = torch.zeros(len(origins), len(panel.ids), inputs, before + steps)
        path[:, :, 0, :before] = scaled.transpose(1, 2)
        path[:, :, 1:] = self._clocks(times)[positions].transpose(1, 2)[:, None]
        flat = path.flatten(0, 1)
        for step in range(0, steps, settings.outputs):
            outputs = in_batches(network, flat[..., step : step + settings.window])
            flat[:, 0, before + step : before + step + settings.outputs] = outputs[
                :, : steps - step
            ]
        ahead = path[:, :, 0, before:].transpose(1, 2).double()
        return (ahead * network.span + network.low).numpy()

    def save(self, folder: Path) -> None:
        shape = WindowSettings.model_fields.keys() - ForecasterSettings.model_fields.keys()
        arguments = self.settings.model_dump(include={"outputs", "lookahead", "stride", "defaults"})
        description = {
            "settings": self.settings.model_dump(include=shape),
            "arguments": {"seed": self.seed, **arguments},
        }
        with atomic(folder) as draft:
            write_json(description, draft / "model.json", _FORMAT)
            save_state(self.network.state_dict(), draft / "weights.pt")

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(folder / "model.json", _FORMAT, oldest=1)
        seed = stored["arguments"].pop("seed")
        model = cls(WindowLstmSettings(**stored["settings"], **stored["arguments"]), seed)
        weights = load_state(folder / "weights.pt")
        model.network = WindowNetwork(model.settings, len(weights["low"]))
        model.network.load_state_dict(weights)
        return model

    def _window_starts(self, panel: Panel, origins: Integers) -> Tensor:
        """Where each gapless window starts, once the series are laid end to end."""
        length, outputs = len(panel.times), self.settings.outputs
        before = self.window(panel.frequency)
        origins = origins[(origins >= before) & (origins + outputs <= length)]
        gaps = windows.trailing_mean(np.isnan(panel.y).astype(float), before + outputs)
        which, series = np.nonzero(gaps[origins + outputs - 1] == 0)
        return torch.tensor(series * length + origins[which] - before)

    def _clocks(self, times: pd.DatetimeIndex) -> Tensor:
        if not self.settings.calendar:
            return torch.zeros(len(times), 0)
        day = (times.hour + times.minute / 60).to_numpy() / 24
        turns = np.column_stack([day, times.day_of_week / 7, times.day_of_year / 365.25])
        angles = 2 * torch.pi * torch.tensor(turns, dtype=torch.float32)
        return torch.cat([angles.sin(), angles.cos()], dim=1)
