"""The interface of a model that turns rows of inputs into a target.

Intervals from the disagreement of many predictions, given as members x rows.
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
from previsio.runtime.files import atomic, read_json, reading, write_json
from previsio.runtime.settings import Settings
from previsio.series.forecast import LEVELS, bound_columns

S = TypeVar("S", bound=Settings)
_DESCRIPTION = "model.json"


@dataclass(frozen=True)
class Fit:
    """What a fit did: its size, the choices it made, and its loss curves."""

    effort: Mapping[str, float]
    chosen: dict[str, Any] = field(default_factory=dict)
    curves: Curves = field(default_factory=dict)
    #: Each point of its grid search, with the error that it had.
    grid: list[Trial] = field(default_factory=list)


class Regressor(Model[S], ABC):
    #: Whether it can learn from, and predict, a row in which an input is NaN.
    takes_missing_inputs = False
    #: Trees grow a quarter faster where alike rows lie together: by series, then by time of day.
    wants_rows_grouped = False
    #: Whether a fit must give its loss curves, which take time.
    gives_curves = True

    @abstractmethod
    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit: ...

    @abstractmethod
    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """`forecast` for each row; with an uncertainty, also `sd` and the interval bounds."""


class StoredRegressor(Regressor[S], Stored):
    """Kept as `model.json`, beside its weights."""

    #: The columns that the fitted model reads, in order.
    inputs: list[str]
    #: The format that it writes. It reads every earlier one too.
    stored_format = 1

    def save(self, folder: Path) -> None:
        description = {
            "class": type(self).__name__,
            "settings": self.settings.model_dump(),
            "seed": self.seed,
            "inputs": self.inputs,
        }
        with atomic(folder) as draft:
            write_json(description, draft / _DESCRIPTION, self.stored_format)
            self._save_weights(draft)

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(folder / _DESCRIPTION, cls.stored_format, oldest=1)
        if stored["class"] != cls.__name__:
            raise PrevisioError(f"{folder} holds a {stored['class']}. Load it with that class.")
        model = cls(cls.schema.model_validate(stored["settings"]), stored["seed"])
        model.inputs = stored["inputs"]
        with reading(folder):
            model._load_weights(folder)
        return model

    @abstractmethod
    def _save_weights(self, folder: Path) -> None: ...

    @abstractmethod
    def _load_weights(self, folder: Path) -> None: ...


def normal_spread(members: Floats) -> pd.DataFrame:
    """The mean, plus and minus the normal quantile times the deviation."""
    table = _mean_and_deviation(members)
    for level in LEVELS:
        reach = NormalDist().inv_cdf(0.5 + level / 200) * table["sd"]
        low, high = bound_columns(level)
        table[low], table[high] = table["forecast"] - reach, table["forecast"] + reach
    return table


def percentile_spread(members: Floats) -> pd.DataFrame:
    """The mean, between the members' own percentiles."""
    table = _mean_and_deviation(members)
    for level in LEVELS:
        low, high = bound_columns(level)
        table[low], table[high] = np.percentile(members, [50 - level / 2, 50 + level / 2], axis=0)
    return table


def _mean_and_deviation(members: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {"forecast": members.mean(axis=0, dtype=float), "sd": members.std(axis=0, dtype=float)}
    )
