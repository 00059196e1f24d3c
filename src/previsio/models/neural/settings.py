"""The keys of each network. Free of torch, to be quick to check."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.settings import ModelName, Settings
from previsio.series.frequency import Frequency

Rate = Annotated[float, Field(ge=0, lt=1)]
#: Whose batch norm, first weights, Adam and plateau rule a network has.
Defaults = Literal["torch", "keras"]


class Training(Settings):
    """How a network is trained: its epochs, batches, optimiser, schedule and early stopping."""

    epochs: PositiveInt
    batch_size: int = Field(ge=2)
    #: Ends an epoch after this many random batches; null passes over every example.
    batches: PositiveInt | None = None
    #: false takes the examples in their own order, which for windows is that of time.
    shuffle: bool = True
    loss: Literal["mse", "mae"] = "mse"
    #: `soap` needs about half as many epochs on Barcelona's rows.
    optimiser: Literal["adam", "soap"] = "adam"
    learning_rate: PositiveFloat
    #: `plateau` halves the rate after `plateau_epochs` flat epochs. `one_cycle` raises it to
    #: `learning_rate` and lowers it to nearly zero over `epochs`.
    schedule: Literal["constant", "plateau", "one_cycle"] = "plateau"
    plateau_epochs: PositiveInt = 3
    #: `plateau` never takes the rate below this.
    least_rate: NonNegativeFloat = 0.0
    #: Stop after this many epochs without a better validation loss; null never stops early.
    patience: PositiveInt | None = None
    #: The weights that are kept: the last epoch's, or those with the best validation loss.
    keep: Literal["best", "last"] = "best"

    def count_full_epochs(self, examples: int) -> float:
        """Return how many full passes over so many `examples` the training amounts to.

        That is `epochs`, unless `batches` ends each epoch early. Then it is proportionally fewer,
        rounded to two significant digits.
        """
        share = min((self.batches or examples) * self.batch_size / examples, 1)
        return self.epochs if share == 1 else float(f"{self.epochs * share:.2g}")


class WindowTraining(Training):
    """Training with a default for every key, so that an entry can set only one."""

    epochs: PositiveInt = 4
    batch_size: int = Field(default=64, ge=2)
    batches: PositiveInt | None = 200
    learning_rate: PositiveFloat = 0.01
    schedule: Literal["constant", "plateau", "one_cycle"] = "one_cycle"


class WindowSettings(ForecasterSettings):
    """The keys of the LSTMs that read a window of past values."""

    window: PositiveInt = 48
    layers: PositiveInt = 1
    units: PositiveInt = 64
    dropout: Rate = 0.2
    #: Also read the time of day, of the week and of the year.
    calendar: bool = False
    #: Read and predict differences from the window's last value.
    relative: bool = False
    #: Deviation of the first layer's initial input weights; null keeps torch's small ones.
    input_init: PositiveFloat | None = None
    training: WindowTraining = WindowTraining()


class WindowLstmSettings(WindowSettings):
    """The keys of `window_lstm`: one network, which predicts `outputs` steps at a time."""

    outputs: PositiveInt = 1
    #: Steps between the window and the first output.
    lookahead: NonNegativeInt = 0
    #: Steps from one window to the next. With `outputs`, no value is a target twice.
    stride: PositiveInt | Literal["outputs"] = 1
    defaults: Defaults = "torch"

    @property
    def stride_steps(self) -> int:
        """The steps from one training window to the next, as a number."""
        return self.outputs if self.stride == "outputs" else self.stride


class LstmForecasterSettings(WindowSettings):
    """The keys of `lstm`, which covers a whole horizon by one of three strategies."""

    #: One network fed its own forecasts, one with an output for each step, or one for each step.
    strategy: Literal["recursive", "direct", "per_step"] = "direct"
    #: The share of the history, at its end, that chooses the best epoch.
    validation_size: float = Field(default=0.1, gt=0, lt=1)

    @classmethod
    def for_frequency(cls, frequency: Frequency) -> Self:
        """Return settings for relative values, with a window of two seasons: 8 to 96 steps."""
        window = min(max(2 * frequency.shortest_season, 8), 96)
        # A window of two seasons shows the season. The calendar would add only chances to overfit.
        return cls(window=window, calendar=window < 2 * frequency.season, relative=True)


class ReluLstmSettings(ForecasterSettings):
    """The keys of `relu_lstm`, the activity thesis's network."""

    #: `matrix` reads all series as one sequence. The others read one series at a time, and the
    #: activity study gives `aggregate` the sum of its people.
    framework: Literal["aggregate", "individual", "matrix"] = "aggregate"
    units: PositiveInt
    #: Standardise inputs and targets, which the thesis did not.
    scale: bool
    defaults: Defaults = "torch"
    training: Training


class RowLstmSettings(Settings):
    """The keys of `row_lstm`. `dense` and `dropout` have an entry for each dense block."""

    activation: Literal["elu", "leaky_relu", "relu"] = "elu"
    #: How far below zero ELU can go.
    elu_alpha: PositiveFloat = 1.0
    bidirectional: bool = False
    defaults: Defaults = "torch"
    #: Compute the same gradients with compiled code, which pays on many small batches.
    compiled: bool = False
    units: PositiveInt
    dense: list[PositiveInt] = Field(min_length=1)
    dropout: list[Rate]
    #: Deviation of the LSTM's first input weights and biases; null keeps torch's small ones.
    input_init: Annotated[float, Field(gt=0)] | None = None
    validation_size: float = Field(gt=0, lt=1)
    training: Training

    @model_validator(mode="after")
    def _check_one_rate_per_layer(self) -> Self:
        if len(self.dense) != len(self.dropout):
            raise ValueError("dense and dropout need one entry each per layer.")
        return self

    @model_validator(mode="after")
    def _check_compilable(self) -> Self:
        """Refuse `compiled` unless the defaults are Keras's and the loss is the MSE.

        The hand-written backpropagation that it selects covers no other case.
        """
        if self.compiled and (self.defaults, self.training.loss) != ("keras", "mse"):
            raise ValueError(
                f"compiled needs defaults: keras and loss: mse, and one budget has {self.defaults} "
                f"and {self.training.loss}. Set compiled: false for that budget."
            )
        return self


class DropoutSettings(Settings):
    """The keys of Monte Carlo dropout: the model to sample, and the number of passes."""

    network: ModelName
    passes: int = Field(ge=2)
    #: `test_rows` standardises by the statistics of all the rows that are predicted together, as
    #: the thesis did. Those rows then see each other, so a test on the future uses `running`.
    batch_norm: Literal["running", "test_rows"] = "running"
