"""The settings of the global model. It imports no XGBoost, so that any stage can check them."""

from pydantic import Field, PositiveFloat, PositiveInt

from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.settings import Share

#: The least that `rows` may be set to, which leaves a booster something to learn from.
FEWEST_ROWS = 100


class GlobalSettings(ForecasterSettings):
    """The settings of the global model's boosters, its loss and its training rows."""

    trees: PositiveInt = 120
    learning_rate: Share = 0.15
    max_depth: PositiveInt = 6
    #: About the most training rows, of which each of the two boosters gets half.
    rows: int = Field(default=120_000, ge=FEWEST_ROWS)
    #: Errors beyond this many typical errors count linearly. Small suits MAE; large, RMSE.
    huber: PositiveFloat = 0.7
    #: The share of the history over which a row's weight halves; null weighs all alike.
    half_life: PositiveFloat | None = 0.33
