"""The keys of the LSTMs that read a window of past values. Free of torch."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from previsio.models.core.settings import ForecasterSettings
from previsio.models.neural.settings import Training
from previsio.runtime.settings import Settings


class WindowSettings(Settings):
    window: PositiveInt = 48
    layers: PositiveInt = 1
    units: PositiveInt = 64
    dropout: float = Field(default=0.2, ge=0, lt=1)
    #: Also read the time of day, of the week and of the year.
    calendar: bool = False
    #: Read and predict differences from the window's last value.
    relative: bool = False
    #: Deviation of the first layer's initial input weights; null keeps torch's small ones.
    input_init: PositiveFloat | None = None
    training: Training = Training(
        epochs=4, batches=200, batch_size=64, learning_rate=0.01, schedule="one_cycle"
    )


class LstmForecasterSettings(WindowSettings, ForecasterSettings):
    #: One network fed its own forecasts, one with an output for each step, or one for each step.
    strategy: Literal["recursive", "direct", "per_step"] = "direct"
    #: The share of the history, at its end, that chooses the best epoch.
    validation_size: float = Field(default=0.1, gt=0, lt=1)
