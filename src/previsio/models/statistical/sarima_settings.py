"""The keys of a SARIMA forecaster."""

from typing import Annotated, Literal

from pydantic import Field

from previsio.models.core.settings import ForecasterSettings

Start = Literal["pattern", "zero", "best"]
Order = Annotated[list[Annotated[int, Field(ge=0, le=30)]], Field(min_length=3, max_length=3)]


class SarimaSettings(ForecasterSettings):
    """A SARIMA's orders, and how its parameters are estimated."""

    #: p, d, q.
    order: Order = Field(default=[2, 1, 2])
    #: P, D, Q.
    seasonal_order: Order = Field(default=[1, 0, 1])
    #: In steps; null takes the day, or else the frequency's season, if it has at most 100 steps.
    season: Annotated[int, Field(ge=2, le=400)] | None = None
    #: The latest steps that it is fitted on.
    window: Annotated[int, Field(ge=10)] = 1440
    #: Estimate again at every origin, and not only at each refit.
    each_origin: bool = False
    #: `statsmodels` is its plain `SARIMAX.fit()`: maximum likelihood, and hundreds of times slower.
    estimator: Literal["least_squares", "statsmodels"] = "least_squares"
    #: Where the least-squares search begins: at a lasting seasonal pattern, at zero, or at
    #: both, keeping the result with the better likelihood.
    start: Start = "pattern"
