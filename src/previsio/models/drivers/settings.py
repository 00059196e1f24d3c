"""The keys of the regressions on drivers."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from previsio.runtime.settings import Settings, Share


class Svr(Settings):
    """Support vector regression: its tube's width, and the grid of C and sigma to search."""

    epsilon: PositiveFloat = 0.1
    c: list[PositiveFloat] = Field(default=[3, 5, 10, 15, 20, 25, 30], min_length=1)
    sigma: list[PositiveFloat] = Field(default=[0.01, 0.05, 0.1, 0.2, 0.5, 0.7, 0.9], min_length=1)
    folds: int = Field(default=4, ge=2)


class Genetic(Settings):
    """The genetic algorithm. `crossover` and `mutation` are probabilities."""

    candidates: int = Field(default=100, ge=4, multiple_of=2)
    generations: PositiveInt = 80
    runs: PositiveInt = 20
    tournament: int = Field(default=3, ge=2)
    crossover: Share = 0.55
    mutation: Share = 0.45
    #: The distance between genes within which candidates share their fitness.
    sigma_share: PositiveFloat = 10
    #: The highest CPI change, in percent, at which its term may have a pole. Null allows any.
    pole_below: Annotated[float, Field(gt=-20, le=0)] | None = None


class Mlp(Settings):
    """The multilayer perceptron: its hidden units, and its epochs from each random start."""

    units: PositiveInt = 7
    epochs: PositiveInt = 200
    starts: PositiveInt = 30


class RegressionSettings(Settings):
    """The method, and the keys of each method that has any."""

    method: Literal["linear", "log_linear", "svr_linear", "svr_gaussian", "genetic", "mlp"]
    svr: Svr = Svr()
    genetic: Genetic = Genetic()
    mlp: Mlp = Mlp()
