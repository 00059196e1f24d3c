"""`Regressor`, the interface of a model that turns rows of inputs into a target.

`StoredRegressor` adds saving and loading. The two summaries at the end turn an ensemble's
predictions into intervals: by a normal approximation, or by empirical percentiles.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from previsio.models.core.model import Curves, Model, Stored
from previsio.models.tuning import Trial
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import explain_read_errors, read_json, replace_atomically, write_json
from previsio.runtime.settings import Settings
from previsio.series.forecast import LEVELS, name_bound_columns

S = TypeVar("S", bound=Settings)
_DESCRIPTION_FILE = "model.json"


@dataclass(frozen=True)
class Fit:
    """The report of a regressor's fit, for the run's record.

    Parameters
    ----------
    effort : mapping of str to float
        How much was trained, such as ``{"trees": 40}``. It may be empty.
    chosen : dict, optional
        What the fit chose, such as hyperparameters or inputs.
    curves : dict of str to list of float, optional
        Each loss by epoch or boosting round.
    grid : list of Trial, optional
        Each point of its grid search, with its validation error.
    """

    effort: Mapping[str, float]
    chosen: dict[str, Any] = field(default_factory=dict)
    curves: Curves = field(default_factory=dict)
    grid: list[Trial] = field(default_factory=list)


class Regressor(Model[S], ABC):
    """The base class of a model that predicts a target from a row of inputs.

    A subclass sets `schema`, and defines `fit` and `predict`. `RegressorForecaster` turns it into
    a forecaster.

    Parameters
    ----------
    settings : Settings, optional
        The model's keys, as an instance of its `schema`. By default, that class's defaults.
    seed : int, default 0
        The seed of any random draws.

    Attributes
    ----------
    schema : type
        The class of `settings`. Its fields are the model's keys in params.yaml.
    takes_missing_inputs : bool
        Whether it can learn from, and predict, a row in which an input is NaN.
    wants_rows_grouped : bool
        Whether to sort its training rows by series, then by time of day. Trees grow a quarter
        faster where similar rows lie together.
    gives_curves : bool
        Whether a fit must report its loss curves, which take time.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from previsio.runtime.settings import Settings
    >>> class Mean(Regressor):
    ...     schema = Settings
    ...
    ...     def fit(self, inputs, y):
    ...         self.mean = y.mean()
    ...         return Fit(effort={})
    ...
    ...     def predict(self, inputs):
    ...         return pd.DataFrame({"forecast": np.full(len(inputs), self.mean)})
    >>> model = Mean()
    >>> report = model.fit(pd.DataFrame({"heat": [10, 20]}), np.array([3.0, 5.0]))
    >>> model.predict(pd.DataFrame({"heat": [15]}))["forecast"].tolist()
    [4.0]
    """

    takes_missing_inputs = False
    wants_rows_grouped = False
    gives_curves = True

    @abstractmethod
    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """Learn to predict `y` from `inputs`.

        Parameters
        ----------
        inputs : DataFrame
            A row for each example, and a numeric column for each input.
        y : ndarray
            The target of each row, with no NaN.

        Returns
        -------
        Fit
            What was trained and chosen.
        """

    @abstractmethod
    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Predict the target of each row.

        Parameters
        ----------
        inputs : DataFrame
            Rows with the columns of the fit.

        Returns
        -------
        DataFrame
            A row for each of `inputs`, in order, with the column `forecast`. A model with its own
            uncertainty adds `sd`, `lo_80`, `hi_80`, `lo_95` and `hi_95`.
        """


class StoredRegressor(Regressor[S], Stored):
    """A regressor that is saved as `model.json`, beside the files of its weights."""

    #: The columns that the fitted model reads, in order.
    inputs: list[str]
    #: The format that it writes. It reads every earlier one too.
    stored_format = 1

    def save(self, folder: Path) -> None:
        """Replace `folder`, atomically, with the model's settings, input names and weights."""
        description = {
            "class": type(self).__name__,
            "settings": self.settings.model_dump(),
            "seed": self.seed,
            "inputs": self.inputs,
        }
        with replace_atomically(folder) as draft:
            write_json(description, draft / _DESCRIPTION_FILE, self.stored_format)
            self._save_weights(draft)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Return the fitted model in `folder`, which this same class must have saved."""
        description = read_json(folder / _DESCRIPTION_FILE, cls.stored_format, oldest=1)
        saved_class = description["class"]
        if saved_class != cls.__name__:
            raise PrevisioError(f"{folder} holds a {saved_class}. Load it with that class.")
        model = cls(cls.schema.model_validate(description["settings"]), description["seed"])
        model.inputs = description["inputs"]
        with explain_read_errors(folder):
            model._load_weights(folder)
        return model

    @abstractmethod
    def _save_weights(self, folder: Path) -> None:
        """Write what the fit has learnt into the existing `folder`."""

    @abstractmethod
    def _load_weights(self, folder: Path) -> None:
        """Read what `_save_weights` wrote. `settings` and `inputs` are already set."""


def summarise_as_normal(members: Floats) -> pd.DataFrame:
    """Summarise predictions (members x rows) as `forecast`, `sd` and normal interval bounds.

    A bound is the members' mean, plus or minus a normal quantile times their standard deviation.
    """
    table = _tabulate_mean_and_sd(members)
    for level in LEVELS:
        half_width = NormalDist().inv_cdf(0.5 + level / 200) * table["sd"]
        low, high = name_bound_columns(level)
        table[low] = table["forecast"] - half_width
        table[high] = table["forecast"] + half_width
    return table


def summarise_by_percentiles(members: Floats) -> pd.DataFrame:
    """Summarise predictions (members x rows) as their mean `forecast`, `sd` and interval bounds.

    The bounds are the members' empirical percentiles: `lo_95` is the 2.5th, `hi_95` the 97.5th.
    """
    table = _tabulate_mean_and_sd(members)
    for level in LEVELS:
        low, high = name_bound_columns(level)
        table[low], table[high] = np.percentile(members, [50 - level / 2, 50 + level / 2], axis=0)
    return table


def _tabulate_mean_and_sd(members: Floats) -> pd.DataFrame:
    """Return the mean `forecast` and the `sd` over the members, from members x rows."""
    return pd.DataFrame(
        {"forecast": members.mean(axis=0, dtype=float), "sd": members.std(axis=0, dtype=float)}
    )
