"""How a network is trained. Free of torch, so that any stage can check it."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from previsio.runtime.settings import Settings


class Training(Settings):
    epochs: PositiveInt
    batch_size: int = Field(ge=2)
    #: Ends an epoch after this many random batches; null passes over every example.
    batches: PositiveInt | None = None
    loss: Literal["mse", "mae"] = "mse"
    learning_rate: PositiveFloat
    #: `plateau` halves the rate after `plateau_epochs` flat epochs. `one_cycle` raises it to
    #: `learning_rate` and lowers it to nearly zero over `epochs`.
    schedule: Literal["constant", "plateau", "one_cycle"] = "plateau"
    plateau_epochs: PositiveInt = 3
    #: Stop after this many epochs without a better validation loss; null never stops early.
    patience: PositiveInt | None = None
