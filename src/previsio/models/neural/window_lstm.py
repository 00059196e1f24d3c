"""A stacked LSTM that maps a window of a series to the values after it."""

from math import ceil
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from previsio.models.core.forecaster import WindowForecaster, flag_covered_rows
from previsio.models.core.model import Curves, Stored
from previsio.models.core.settings import ForecasterSettings
from previsio.models.neural import layers
from previsio.models.neural.settings import WindowLstmSettings, WindowSettings
from previsio.models.neural.training import (
    Examples,
    apply_in_batches,
    load_state,
    make_repeatable,
    save_state,
    train,
)
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_json, replace_atomically, write_json
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

_FORMAT = 3
#: A sine and a cosine each for the time of day, the weekday and the day of the year.
_CALENDAR_INPUTS = 6
#: More validation windows would slow each epoch, and hardly change which one is best.
_MAX_VALIDATION_ROWS = 2500
#: Differences of min-max scaled values are small, and networks learn faster from larger ones.
_RELATIVE_GAIN = 10.0


class WindowNetwork(nn.Module):
    """A stacked LSTM and a linear layer. `low` and `span` hold each series' min-max scale."""

    def __init__(self, settings: WindowLstmSettings, series: int) -> None:
        """Build the stacked `lstm`, the linear `head`, and a min-max scale for each of `series`.

        `series` is their number. If `settings.input_init` is set, the first layer's weights on the
        series' own value are drawn anew, with that standard deviation: torch's are small.
        """
        super().__init__()
        self.low = nn.Buffer(torch.zeros(series))
        self.span = nn.Buffer(torch.ones(series))
        self.relative = settings.relative
        dropout_between_layers = settings.dropout if settings.layers > 1 else 0.0
        inputs = _count_inputs(settings)
        self.lstm = nn.LSTM(inputs, settings.units, settings.layers, dropout=dropout_between_layers)
        self.head = nn.Sequential(
            nn.Dropout(settings.dropout), nn.Linear(settings.units, settings.outputs)
        )
        if settings.defaults == "keras":
            layers.initialise_like_keras(self)
        if settings.input_init:
            weights = dict(self.lstm.named_parameters())
            with torch.no_grad():
                weights["weight_ih_l0"][:, 0].normal_(std=settings.input_init)
                if not settings.relative:  # Centre the gates on the middle of the range.
                    weights["bias_ih_l0"].sub_(0.5 * weights["weight_ih_l0"][:, 0])

    def forward(self, batch: Tensor) -> Tensor:
        """Map windows x inputs x times to windows x outputs. The first input is the scaled value.

        If `relative`, the LSTM reads and predicts differences from the window's last value.
        """
        last = batch[:, :1, -1]
        if self.relative:
            batch = torch.cat([_RELATIVE_GAIN * (batch[:, :1] - last[..., None]), batch[:, 1:]], 1)
        outputs: Tensor = self.head(self.lstm(batch.permute(2, 0, 1).contiguous())[0][-1])
        return last + outputs / _RELATIVE_GAIN if self.relative else outputs


class WindowLstm(WindowForecaster[WindowLstmSettings], Stored):
    """An LSTM that all series share, from a window of min-max scaled values to the next ones.

    It predicts `outputs` values at a time. For further steps, it reads its own forecasts.
    """

    schema = WindowLstmSettings

    def window(self, frequency: Frequency) -> int:
        """Return how many steps before an origin the window starts, with its lookahead."""
        return self.settings.window + self.settings.lookahead

    def fit_holding_out(self, panel: Panel, held: int) -> Curves:
        """Train on all but the last `held` times, which validate, and return the loss curves."""
        outputs = self.settings.outputs
        stride = self.settings.stride_steps
        validation_start = len(panel.times) - held
        training = np.arange(self.window(panel.frequency), validation_start - outputs + 1, stride)
        validation = np.arange(validation_start, len(panel.times), stride)
        return self.fit_origins(panel, training, validation, outputs)

    def fit_origins(
        self, panel: Panel, training: Integers, validation: Integers, horizon: int
    ) -> Curves:
        """Train a new LSTM from a window before an origin to the next `settings.outputs` values.

        `training` and `validation` are origins, as row numbers of `panel`, and `horizon` is unused.
        Each series is min-max scaled, and windows with a gap are left out. Return the training and
        validation losses by epoch.
        """
        settings = self.settings
        length, series = panel.y.shape
        steps_before = self.window(panel.frequency)
        training_rows = self._find_window_starts(panel, training)
        validation_rows = self._find_window_starts(panel, validation)
        if len(training_rows) < 2 or not len(validation_rows):
            raise PrevisioError(
                f"An LSTM with a window of {settings.window} needs runs of "
                f"{steps_before + settings.outputs} values without a gap, both to train and to "
                "validate. Lower window, or use more data."
            )
        make_repeatable(self.seed)
        training_values = panel.y[
            flag_covered_rows(length, training, steps_before, settings.outputs)
        ]
        low = np.nan_to_num(np.fmin.reduce(training_values))
        high = np.nan_to_num(np.fmax.reduce(training_values))
        network = WindowNetwork(settings, series)
        self.network = network
        network.low.copy_(torch.tensor(low))
        network.span.copy_(torch.tensor(np.where(high > low, high - low, 1)))

        # The series are laid end to end, and the examples are sliding views of them.
        scaled = (torch.tensor(panel.y, dtype=torch.float32) - network.low) / network.span
        calendar = self._encode_calendar(panel.times).repeat(series, 1)
        columns = torch.cat([scaled.T.reshape(-1, 1), calendar], dim=1)
        inputs = columns.unfold(0, settings.window, 1)
        targets = columns[steps_before:, 0].unfold(0, settings.outputs, 1)
        thinning = ceil(len(validation_rows) / _MAX_VALIDATION_ROWS)
        return train(
            network,
            Examples(inputs, targets, training_rows),
            Examples(inputs, targets, validation_rows[::thinning]),
            settings.training,
            settings.defaults,
        )

    def predict_origins(self, panel: Panel, origins: Integers, steps: int) -> Floats:
        """Return the LSTM's forecasts as origins x steps x series, in the data's unit.

        An origin is the row of `panel` of the first time to forecast. The network reads a window
        that ends `lookahead` steps before that, and gives `outputs` steps at a time. For further
        steps it reads its own forecasts.
        """
        network = self.network.eval()
        settings = self.settings
        steps_before = self.window(panel.frequency)
        times = panel.future(0, int(origins.max(initial=0)) + steps).times
        positions = origins[:, None] + np.arange(-steps_before, steps)
        observed = torch.tensor(panel.y[positions[:, :steps_before]]).float()
        scaled = (observed - network.low) / network.span

        # Origins x series x inputs x times: what was observed, then room for the forecasts.
        inputs = _count_inputs(settings)
        path = torch.zeros(len(origins), len(panel.ids), inputs, steps_before + steps)
        path[:, :, 0, :steps_before] = scaled.transpose(1, 2)
        path[:, :, 1:] = self._encode_calendar(times)[positions].transpose(1, 2)[:, None]
        flat = path.flatten(0, 1)
        for step in range(0, steps, settings.outputs):
            outputs = apply_in_batches(network, flat[..., step : step + settings.window])
            start = steps_before + step
            flat[:, 0, start : start + settings.outputs] = outputs[:, : steps - step]
        forecasts = path[:, :, 0, steps_before:].transpose(1, 2).double()
        return (forecasts * network.span + network.low).numpy()

    def save(self, folder: Path) -> None:
        """Replace `folder`, atomically, with the settings and the weights."""
        # The stored format has the network's settings apart from the others. `load` joins them.
        network_keys = WindowSettings.model_fields.keys() - ForecasterSettings.model_fields.keys()
        arguments = self.settings.model_dump(include={"outputs", "lookahead", "stride", "defaults"})
        description = {
            "settings": self.settings.model_dump(include=network_keys),
            "arguments": {"seed": self.seed, **arguments},
        }
        with replace_atomically(folder) as draft:
            write_json(description, draft / "model.json", _FORMAT)
            save_state(self.network.state_dict(), draft / "weights.pt")

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Return the trained model that `save` wrote into `folder`, in any format so far."""
        stored = read_json(folder / "model.json", _FORMAT, oldest=1)
        seed = stored["arguments"].pop("seed")
        model = cls(WindowLstmSettings(**stored["settings"], **stored["arguments"]), seed)
        weights = load_state(folder / "weights.pt")
        model.network = WindowNetwork(model.settings, len(weights["low"]))
        model.network.load_state_dict(weights)
        return model

    def _find_window_starts(self, panel: Panel, origins: Integers) -> Tensor:
        """Return where each origin's window starts, once the series are laid end to end.

        An origin and series is left out if its window or its targets have a gap. `origins` are row
        numbers of `panel`. The result is flat, with an index for each origin and series: the
        series' column times the panel's length, plus the window's first row.
        """
        length = len(panel.times)
        outputs = self.settings.outputs
        steps_before = self.window(panel.frequency)
        origins = origins[(origins >= steps_before) & (origins + outputs <= length)]
        # The fraction of missing values in the rows from a window's start to its last target.
        gap_shares = windows.trailing_mean(np.isnan(panel.y).astype(float), steps_before + outputs)
        origin_indices, series = np.nonzero(gap_shares[origins + outputs - 1] == 0)
        return torch.tensor(series * length + origins[origin_indices] - steps_before)

    def _encode_calendar(self, times: pd.DatetimeIndex) -> Tensor:
        """Return times x 6 sines and cosines of the day, week and year; none without `calendar`."""
        if not self.settings.calendar:
            return torch.zeros(len(times), 0)
        day = (times.hour + times.minute / 60).to_numpy() / 24
        turns = np.column_stack([day, times.day_of_week / 7, times.day_of_year / 365.25])
        angles = 2 * torch.pi * torch.tensor(turns, dtype=torch.float32)
        return torch.cat([angles.sin(), angles.cos()], dim=1)


def _count_inputs(settings: WindowLstmSettings) -> int:
    """Return the network's inputs at each time: the value, and any calendar terms."""
    return 1 + _CALENDAR_INPUTS if settings.calendar else 1
