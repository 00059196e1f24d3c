"""The keys of the forest and the XGBoost models. Free of their libraries, to be quick to check."""

from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    model_validator,
)

from previsio.runtime.settings import Settings, Share, make_unknown_key_error

AtLeastTwo = Annotated[int, Field(ge=2)]
#: XGBoost's, where `n_estimators` is not given.
DEFAULT_TREES = 100


class Hyperparameters(Settings):
    """Arguments of a library's estimator. One left out, or null, keeps the library's default."""

    @property
    def given(self) -> dict[str, Any]:
        """The hyperparameters that are set, as keyword arguments for the estimator."""
        return self.model_dump(exclude_none=True)


class ForestParams(Hyperparameters):
    """Arguments of scikit-learn's RandomForestRegressor."""

    n_estimators: AtLeastTwo | None = None
    max_depth: PositiveInt | None = None
    min_samples_split: AtLeastTwo | None = None
    min_samples_leaf: PositiveInt | None = None
    max_features: Literal["sqrt", "log2"] | Share | None = None
    max_samples: Share | None = None
    max_leaf_nodes: AtLeastTwo | None = None


class XGBoostParams(Hyperparameters):
    """Arguments of XGBoost's XGBRegressor."""

    n_estimators: PositiveInt | None = None
    learning_rate: Share | None = None
    max_depth: PositiveInt | None = None
    max_leaves: NonNegativeInt | None = None
    max_bin: AtLeastTwo | None = None
    min_child_weight: NonNegativeFloat | None = None
    gamma: NonNegativeFloat | None = None
    subsample: Share | None = None
    colsample_bytree: Share | None = None
    colsample_bylevel: Share | None = None
    colsample_bynode: Share | None = None
    reg_lambda: NonNegativeFloat | None = None
    reg_alpha: NonNegativeFloat | None = None


P = TypeVar("P", bound=Hyperparameters)


class Search(Settings, Generic[P]):
    """A grid search, cross-validated on training rows."""

    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(min_length=1)
    folds: AtLeastTwo = 3
    score: Literal["mae", "r2"] = "r2"
    #: The share of the training rows that the search uses.
    rows: Share = 1.0
    #: Hyperparameters that hold during the search only.
    params: P = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        """Refuse a key of the grid that is no hyperparameter, or a value that it cannot take."""
        schema = type(self.params)
        for key, values in self.grid.items():
            if key not in schema.model_fields:
                raise make_unknown_key_error(f"grid.{key}", list(schema.model_fields))
            for value in values:
                try:
                    schema.model_validate({key: value})
                except ValidationError as error:
                    reason = error.errors()[0]["msg"]
                    raise ValueError(f"grid.{key} holds {value!r}. {reason}.") from error
        return self


class Searchable(Settings, Generic[P]):
    """An estimator's fixed hyperparameters, and any grid search over others."""

    params: P = Field(default={}, validate_default=True)
    search: Search[P] | None = None

    @model_validator(mode="after")
    def _refuse_overridden_params(self) -> Self:
        for key in self.search.grid if self.search else ():
            if key in self.params.given:
                raise ValueError(f"{key} is in both params and search.grid. Keep one of them.")
        return self


# These have names of their own because pickle cannot find a class such as `Search[ForestParams]`.
class ForestSearch(Search[ForestParams]):
    """A grid search over a forest's hyperparameters."""


class XGBoostSearch(Search[XGBoostParams]):
    """A grid search over XGBoost's hyperparameters."""


class ForestSettings(Searchable[ForestParams]):
    """The keys of `forest`."""

    search: ForestSearch | None = None


class Elimination(Settings):
    """Recursive feature elimination, cross-validated on shuffled folds by R²."""

    min_inputs: PositiveInt
    folds: AtLeastTwo = 3
    #: Hyperparameters that hold during the elimination only.
    params: XGBoostParams = XGBoostParams()


class XGBoostSettings(Searchable[XGBoostParams]):
    """The keys of `xgboost`."""

    search: XGBoostSearch | None = None
    rfecv: Elimination | None = None


class EnsembleSettings(Settings):
    """The keys of `ensemble`."""

    members: AtLeastTwo
    #: Whether each member also gets its own resample of the rows, besides its own seed.
    bootstrap: bool = False
    #: The columns that its members do not read.
    ignored_inputs: list[str] = Field(default=[])
    params: XGBoostParams = XGBoostParams()
